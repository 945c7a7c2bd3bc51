"""Running pure steps against the clock. Nothing else in a planner reads it."""

import statistics
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gss.compiler import compiling
from gss.sampling import random

FINISH = 0.97  # the share of a budget that planners aim to use
_RISE, _FALL = 0.5, 0.25  # the weight of a new timing: a cost rises quickly and falls slowly, as overruns are worse
_STALL = 2.0  # no timing counts as more than this many times the cost, so one stall is not believed
_DOUBT = 0.8  # of a cost that is kept for each decision in which its step has not run
_BATCH_SHARE = 0.7  # of the steps that seem to fit, this many run before the clock is read again
_WARM_UP_RUNS, _WARM_UP_SECONDS = 8, 0.2  # a step that takes longer than all these is timed well enough by one run
_NEXT_KEY = 1000  # the stream that a key is renewed from, far from those that steps split off


class Carry(NamedTuple):
    """What stays on the device between calls."""

    memory: Any  # the planner's own
    key: Array  # raw, which is quicker to pass than a typed one
    work: Array  # simulator steps in this decision

    @staticmethod
    def first(memory: Any, seed: int) -> "Carry":
        key = np.random.SeedSequence(seed).generate_state(2)
        return Carry(memory, *jax.device_put((key, np.zeros((), jnp.result_type(float)))))

    def repeat(self, count: Array | int, step: Callable[[Any, Array], tuple[Any, Array]]) -> "Carry":
        """After `count` times a `step` of (memory, key) that gives the next memory and its simulator steps."""

        def advance(_: Array, carry: Carry) -> Carry:
            memory, work = step(carry.memory, carry.key)
            return Carry(memory, jax.random.key_data(random.fold(carry.key, _NEXT_KEY)), carry.work + work)

        return lax.fori_loop(0, count, advance, self)


class TimedProgram:
    """A compiled function of (carry, state, flags, *constants) -> (carry, report), and what one of its steps costs.

    `flags` holds the steps left, the number of steps to take, and the caller's own. The report is one array, since
    each transfer to the host costs microseconds.
    """

    def __init__(
        self,
        function: Callable[..., tuple[Carry, Array]],
        *constants: Any,
        merge: Callable[[Any, Any], Any] = lambda old, new: new,
        identity: str | None = None,
    ) -> None:
        self.compiled, self._constants = compiling.program(function, identity), constants
        self._merge = merge
        self.seconds = self._first_seconds = self._usual = self.quickest = 1.0
        self._has_run = False

    def run(
        self, carry: Carry, state: np.ndarray, steps_left: int, count: int, *flags: int
    ) -> tuple[Carry, np.ndarray]:
        """Take `count` steps, and learn from how long they took."""
        carry, report, seconds = self._timed(carry, state, np.array([steps_left, count, *flags], np.int32))
        each, self._has_run = seconds / count if count else self.seconds, self._has_run or count > 0
        self.seconds += (_RISE if each > self.seconds else _FALL) * (min(each, _STALL * self.seconds) - self.seconds)
        return carry, report

    def warm_up(self, carry: Carry, state: np.ndarray, steps_left: int, *flags: int) -> Carry:
        """Compile the program, and time single steps."""
        times = []
        for _ in range(1 + _WARM_UP_RUNS):
            carry, _, seconds = self._timed(carry, state, np.array([steps_left, 1, *flags], np.int32))
            times.append(seconds)
            if sum(times[1:]) > _WARM_UP_SECONDS:
                break
        self.seconds = self._first_seconds = self._usual = statistics.median(times[1:])
        self.quickest = min(times)
        return carry

    def start_episode(self) -> None:
        """Late decisions are cheaper, so an episode starts from what the last one's first cost."""
        self.seconds = self._first_seconds

    def end_decision(self, first: bool = False) -> None:
        """A step that seems too long to fit is never timed again, so a cost above the warm-up's must not last."""
        if not self._has_run:
            self.seconds = max(_DOUBT * self.seconds, min(self.seconds, self._usual))
        if first:
            self._first_seconds = min(self.seconds, self._usual)
        self._has_run = False

    def steps_before(self, deadline: float) -> int:
        """How many steps to take before reading the clock again; 0 once none fits."""
        fitting = time_left(deadline) / self.seconds
        return 0 if fitting < 1 else max(1, int(_BATCH_SHARE * fitting))

    def _timed(self, carry: Carry, state: np.ndarray, flags: np.ndarray) -> tuple[Carry, np.ndarray, float]:
        began = time.perf_counter()
        after, report = self.compiled(carry, state, flags, *self._constants)
        report = np.asarray(report)
        return after._replace(memory=self._merge(carry.memory, after.memory)), report, time.perf_counter() - began


def deadline_after(seconds: float) -> float:
    """When a decision that starts now, with a budget of `seconds`, should end."""
    return time.perf_counter() + FINISH * seconds


def time_left(deadline: float) -> float:
    return deadline - time.perf_counter()
