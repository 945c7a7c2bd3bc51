"""Fitting units of work into the time that is left."""

import statistics
from collections.abc import Callable, Sequence

_PACKED = 0.7  # of the time that is left, so much is filled before the clock is read again
_RISE, _FALL = 0.5, 0.3  # the weight of a new timing: a cost rises quickly and falls slowly, as overruns are worse
_STALL = 2.0  # no timing counts as more than this many times what was expected, so one stall is not believed
_DOUBT = 0.8  # of a cost that is kept when its unit has not run in a whole decision
_LEAST_SECONDS = 1e-8
_WARM_UP_RUNS, _WARM_UP_SECONDS = 7, 0.2  # what takes longer than all these is timed well enough by one run


def typical_seconds(timings: Callable[[], list[float]]) -> list[float]:
    """The median of each of the `timings` in a few runs, after a first that may compile."""
    timings()
    runs = [timings()]
    while len(runs) < _WARM_UP_RUNS and sum(map(sum, runs)) < _WARM_UP_SECONDS:
        runs.append(timings())
    return [statistics.median(seconds) for seconds in zip(*runs, strict=True)]


class Costs:
    """The seconds of one call of a program, and of each kind of unit that it can be asked for."""

    def __init__(self, call: float, units: Sequence[float]) -> None:
        self.call = call
        self.units = self._first = [max(cost, _LEAST_SECONDS) for cost in units]

    def of(self, counts: Sequence[int]) -> float:
        return self.call + sum(count * cost for count, cost in zip(counts, self.units, strict=True))

    def scaled(self, factors: Sequence[float]) -> "Costs":
        """A first guess for units that are so many times as large."""
        costs = Costs(self.call, self._first)
        costs.units = [factor * cost for factor, cost in zip(factors, self.units, strict=True)]
        return costs

    def fitting(self, wanted: Sequence[int], seconds: float) -> list[int]:
        """The longest start of the `wanted` counts that is safe to run in these `seconds`. It may be all zeros."""
        counts, free = [0] * len(wanted), _PACKED * (seconds - self.call)
        for kind, (count, cost) in enumerate(zip(wanted, self.units, strict=True)):
            just_one = count > 0 and not any(counts) and self.call + cost <= seconds
            counts[kind] = max(min(count, int(free / cost)), int(just_one))
            free -= counts[kind] * cost
            if counts[kind] < count:
                break
        return counts

    def learn(self, counts: Sequence[int], seconds: float) -> None:
        """From a call for these `counts` that took these `seconds`."""
        if any(counts):
            ratio = min(seconds / self.of(counts), _STALL)
            factor = 1 + (_RISE if ratio > 1 else _FALL) * (ratio - 1)
            learned = zip(counts, self.units, strict=True)
            self.units = [max(factor * cost, _LEAST_SECONDS) if count else cost for count, cost in learned]

    def doubt(self) -> None:
        """A unit that seems too long to fit is never timed again, so a cost above the first one must not last."""
        self.units = [max(_DOUBT * cost, min(cost, first)) for cost, first in zip(self.units, self._first, strict=True)]

    def forget(self) -> None:
        """Late decisions are cheaper, so each episode starts from the first costs."""
        self.units = self._first
