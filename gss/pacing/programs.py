"""A compiled program that repeats a pure step, and knows what that costs."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gss.compiler import compiling
from gss.pacing.clock import now, spend
from gss.pacing.costs import Costs, typical_seconds
from gss.sampling import random

_MOST_IDLE = 0.8  # of the time of a call for one step, that is put down to the call itself
_MOST_STEPS = 2**30  # of a call
_NEXT_KEY = 1000  # the stream that a key is renewed from, far from those that steps split off

Step = Callable[[Any, Array], tuple[Any, Array]]  # from (memory, key) to (memory, simulator steps)


def first_key(seed: int) -> Array:
    """A raw key, which is quicker to pass than a typed one."""
    return jax.device_put(np.random.SeedSequence(seed).generate_state(2))


class Carry(NamedTuple):
    """What stays on the device between calls."""

    memory: Any  # the planner's own
    key: Array  # raw

    @staticmethod
    def first(memory: Any, seed: int) -> "Carry":
        return Carry(memory, first_key(seed))

    def repeat(self, count: Array | int, step: Step) -> tuple["Carry", Array]:
        """After `count` times a `step`, and the sum of their simulator steps."""
        return self.repeat_while(lambda taken, work: taken < count, step)[:2]

    def repeat_while(self, goes_on: Callable[[Array, Array], Array], step: Step) -> tuple["Carry", Array, Array]:
        """The same, for as long as it `goes_on` with the steps taken and their work. Gives the steps taken last."""

        def advance(before: tuple[Carry, Array, Array]) -> tuple[Carry, Array, Array]:
            (memory, key), total, taken = before
            memory, work = step(memory, key)
            return Carry(memory, jax.random.key_data(random.fold(key, _NEXT_KEY))), total + work, taken + 1

        first = self, jnp.zeros(()), jnp.int32(0)
        return lax.while_loop(lambda so_far: goes_on(so_far[2], so_far[1]), advance, first)


class TimedProgram:
    """A compiled function of (carry, state, flags, *given) -> (carry, report), and what one of its steps costs.

    `flags` holds the steps left, the number of steps to take, and the caller's own. The report is one array, since
    each transfer to the host costs microseconds. It ends with the simulator steps that were taken. A function that
    `may_stop_early` reports, just before those, how many of its own steps it took.
    """

    def __init__(
        self, function: Callable[..., tuple[Any, Array]], identity: str | None = None, may_stop_early: bool = False
    ) -> None:
        self._compiled = compiling.program(function, identity, compiling.LITTLE_EFFORT)
        self._costs = Costs(0.0, [1.0])
        self._may_stop_early = may_stop_early
        self._work_per_second = 0.0  # in its latest call that took a step
        self._has_run = False

    def run(
        self, carry: Any, state: np.ndarray, steps_left: int, count: int, *flags: int, given: tuple[Any, ...] = ()
    ) -> tuple[Any, np.ndarray]:
        """Take `count` steps, and learn from how long they took."""
        began = now()
        carry, report = self._compiled(carry, state, np.array([steps_left, count, *flags], np.int32), *given)
        report = np.asarray(report)
        work, taken = float(report[-1]), int(report[-2]) if self._may_stop_early else count
        spend(work)
        seconds = now() - began
        self._costs.learn([taken], seconds)
        if taken and seconds > self._costs.call:
            self._work_per_second = work / (seconds - self._costs.call)
        self._has_run |= taken > 0
        return carry, report

    def warm_up(
        self, carry: Any, state: np.ndarray, steps_left: int, *flags: int, given: tuple[Any, ...] = (), count: int = 1
    ) -> None:
        """Compile the program, and time calls of no step and of `count`."""

        def seconds(steps: int) -> float:
            began = now()
            self.run(carry, state, steps_left, steps, *flags, given=given)
            return now() - began

        idle, busy = typical_seconds(lambda: [seconds(0), seconds(count)])
        call = min(idle, _MOST_IDLE * busy)
        self._costs = Costs(call, [(busy - call) / count])

    def start_episode(self) -> None:
        self._costs.forget()
        self._has_run = False

    def end_decision(self) -> None:
        if not self._has_run:
            self._costs.doubt()
        self._has_run = False

    def cost(self, count: int) -> float:
        """The seconds of a call for so many steps."""
        return self._costs.of([count])

    def most_steps(self, seconds: float) -> int:
        """How many steps take so many `seconds`, besides the call."""
        return int(seconds / self._costs.units[0])

    def work_in(self, seconds: float) -> int:
        """How many simulator steps take so many `seconds`, besides the call."""
        return int(min(self._work_per_second * seconds, _MOST_STEPS))

    def steps_in(self, seconds: float) -> int:
        """How many steps to take in so many `seconds`, before reading the clock again; 0 if none fits."""
        return self._costs.fitting([_MOST_STEPS], seconds)[0]
