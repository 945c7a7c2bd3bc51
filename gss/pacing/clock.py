"""The clock that planners read. It is the wall clock, unless a budget of simulator steps has replaced it."""

import contextlib
import contextvars
import dataclasses
import time
from collections.abc import Iterator

FINISH = 0.97  # the share of a budget of time that planners aim to use
STEP_SECONDS = 2.0**-23  # that a step counts as: about what one takes in a small domain, with the work around it


@dataclasses.dataclass
class StepClock:
    """Only simulator steps move it, so a planner that it paces repeats itself exactly.

    Work comes in lumps, so what one decision leaves over, or overspends, goes to the next.
    """

    seconds: float = 0.0
    deadline: float = 0.0  # of the latest decision


_step_clock: contextvars.ContextVar[StepClock | None] = contextvars.ContextVar("step_clock", default=None)


@contextlib.contextmanager
def counting(clock: StepClock) -> Iterator[None]:
    """In here, planners read this `clock`. One must be built under the kind of clock that it will plan under."""
    token = _step_clock.set(clock)
    try:
        yield
    finally:
        _step_clock.reset(token)


def now() -> float:
    clock = _step_clock.get()
    return time.perf_counter() if clock is None else clock.seconds


def spend(steps: float) -> None:
    """Say that so many simulator steps were taken."""
    if clock := _step_clock.get():
        clock.seconds += STEP_SECONDS * steps


def deadline_after(seconds: float, finish: float = FINISH) -> float:
    """When a decision that starts now, with a budget of `seconds`, should end. Ask once for each decision."""
    clock = _step_clock.get()
    if clock is None:
        return time.perf_counter() + finish * seconds
    clock.deadline += seconds
    return clock.deadline


def time_left(deadline: float) -> float:
    return deadline - now()
