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
_MOST_IDLE = 0.8  # of the time of a call for one step, that is put down to the call itself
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
        self, function: Callable[..., tuple[Carry, Array]], *constants: Any, identity: str | None = None
    ) -> None:
        self.compiled, self._constants = compiling.program(function, identity), constants
        self.seconds = self._first_seconds = self._usual = self.quickest = 1.0
        self._call_seconds = 0.0  # of a call, besides those of its steps
        self._has_run = False

    def run(
        self, carry: Carry, state: np.ndarray, steps_left: int, count: int, *flags: int, given: tuple[Any, ...] = ()
    ) -> tuple[Carry, np.ndarray]:
        """Take `count` steps, and learn from how long they took. What is `given` follows the constants."""
        carry, report, seconds = self._timed(carry, state, np.array([steps_left, count, *flags], np.int32), given)
        if count:
            ratio = min(seconds / self.cost(count), _STALL)
            self.seconds *= 1 + (_RISE if ratio > 1 else _FALL) * (ratio - 1)
            self._has_run = True
        return carry, report

    def warm_up(
        self,
        carry: Carry,
        state: np.ndarray,
        steps_left: int,
        *flags: int,
        given: tuple[Any, ...] = (),
        keeps: bool = True,
    ) -> Carry:
        """Compile the program, and time single steps. If it `keeps` its carry, each goes on from the last."""
        times: tuple[list[float], list[float]] = [], []  # of no step, and of one
        for _ in range(1 + _WARM_UP_RUNS):
            for count, timings in enumerate(times):
                after, _, seconds = self._timed(carry, state, np.array([steps_left, count, *flags], np.int32), given)
                timings.append(seconds)
            carry = after if keeps else carry
            if sum(times[1][1:]) > _WARM_UP_SECONDS:
                break
        idle, busy = (statistics.median(timings[1:]) for timings in times)
        self._call_seconds = min(idle, _MOST_IDLE * busy)
        self.seconds = self._first_seconds = self._usual = busy - self._call_seconds
        self.quickest = min(times[1])
        return after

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

    def cost(self, count: int) -> float:
        """The seconds of a call for so many steps."""
        return self._call_seconds + count * self.seconds

    def steps_in(self, seconds: float) -> int:
        """How many steps to take in so many `seconds`, before reading the clock again; 0 if none fits."""
        fitting = (seconds - self._call_seconds) / self.seconds
        return 0 if fitting < 1 else max(1, int(_BATCH_SHARE * fitting))

    def _timed(
        self, carry: Carry, state: np.ndarray, flags: np.ndarray, given: tuple[Any, ...]
    ) -> tuple[Carry, np.ndarray, float]:
        began = now()
        after, report = self.compiled(carry, state, flags, *self._constants, *given)
        report = np.asarray(report)
        return after, report, now() - began


def now() -> float:
    return time.perf_counter()


def deadline_after(seconds: float) -> float:
    """When a decision that starts now, with a budget of `seconds`, should end."""
    return now() + FINISH * seconds


def time_left(deadline: float) -> float:
    return deadline - now()
