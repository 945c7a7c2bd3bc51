"""Fitting units of work into the time that is left."""

from collections.abc import Callable, Sequence

import numpy as np

_PACKED = 0.75  # of the time that is left, so much is filled before the clock is read again
_LEARNING = 0.5  # the weight of a new timing
_STALL = 2.0  # no timing counts as more than this many times what was expected, so one stall is not believed
_DOUBT = 0.8  # of a cost that is kept when its unit has not fitted into a whole decision
_LEAST_SECONDS = 1e-8
_WARM_UP_RUNS, _WARM_UP_SECONDS = 4, 0.5


def least_seconds(timings: Callable[[], list[float]]) -> list[float]:
    """The least of each of the `timings` in a few runs, of which the first may compile."""
    runs: list[list[float]] = []
    while len(runs) < _WARM_UP_RUNS and sum(map(sum, runs[1:])) < _WARM_UP_SECONDS:
        runs.append(timings())
    return np.min(runs, axis=0).tolist()


class Costs:
    """The seconds of one call of a program, and of each kind of unit that it can be asked for."""

    def __init__(self, call: float, units: Sequence[float], least: Sequence[float] | None = None) -> None:
        self.call = call
        self.units = [max(cost, _LEAST_SECONDS) for cost in units]
        self._least = least or self.units

    def of(self, counts: Sequence[int]) -> float:
        return self.call + sum(count * cost for count, cost in zip(counts, self.units, strict=True))

    def scaled(self, factors: Sequence[float]) -> "Costs":
        """A first guess for units that are so many times as large."""
        return Costs(self.call, [factor * cost for factor, cost in zip(factors, self.units, strict=True)], self._least)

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
        factor = 1 + _LEARNING * (min(seconds / self.of(counts), _STALL) - 1)
        self.units = [factor * cost if count else cost for count, cost in zip(counts, self.units, strict=True)]

    def doubt(self) -> None:
        """A unit that seems too long to fit is never timed again, so a cost above the first one must not last."""
        self.units = [max(_DOUBT * cost, min(cost, least)) for cost, least in zip(self.units, self._least, strict=True)]
