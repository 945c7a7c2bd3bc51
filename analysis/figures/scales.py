"""Axes that stay readable: a range that one very bad planner cannot flatten, and times in words."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axis import Axis
from matplotlib.ticker import FixedLocator, FuncFormatter, NullLocator

from analysis import wording
from analysis.results import CONTROLLER

# A mean goes below the scale if its gap to the rest is this many times their range.
_CONTROLLER_GAP, _PLANNER_GAP = 1.2, 3.0
# The ticks in each decade of a logarithmic axis that spans fewer than so many decades.
_TICKS_IN_A_DECADE = {0.7: (1, 1.5, 2, 3, 5, 7), 1.6: (1, 2, 5), 2.6: (1, 3), np.inf: (1,)}
_MOST_DECADES = 6  # that each have a tick
_MOST_TICKS = 5  # that a caller may choose


def on_scale(entries: Sequence[Any], means: np.ndarray, errors: np.ndarray, limit: float = np.nan) -> np.ndarray:
    """Which means set the range. Any controller may lie far below it, and so may up to a third of the planners."""
    order = np.argsort(-means)
    ranked = [entries[index] for index in order]
    planners = {entry.curve for entry in entries if entry.role != CONTROLLER}
    for kept in range(2, len(means)):
        lowest = means[order[kept - 1]]
        span = np.fmax(means[order[0]], limit) - lowest + 2 * np.median(np.nan_to_num(errors[order[:kept]]))
        lost = planners & {entry.curve for entry in ranked[kept:]}
        may_lose = min(max(1, len(planners) // 3), len(planners) - 1, len({e.curve for e in ranked[:kept]}) - 1)
        gap = _PLANNER_GAP if lost else _CONTROLLER_GAP
        if span > 0 and lowest - means[order[kept]] > gap * span and len(lost) <= max(0, may_lose):
            return means >= lowest
    return np.ones(len(means), bool)


def view(means: np.ndarray, lows: np.ndarray, highs: np.ndarray, *include: float) -> tuple[float, float]:
    """A range around `means` and `include`, which cuts only the error bars that are far longer than the rest."""
    points = np.array([value for value in (*means, *include) if np.isfinite(value)] or [0.0])
    lows, highs = np.fmin(lows, means), np.fmax(highs, means)
    reach = 0.35 * np.ptp(points) + 1.5 * (np.median(highs - lows) if len(means) else 0)
    low = max(lows.min(initial=points.min()), points.min() - reach)
    high = min(highs.max(initial=points.max()), points.max() + reach)
    margin = 0.07 * (high - low) or 0.05 * abs(high) or 1.0
    return low - margin, high + margin


def log_ticks(low: float, high: float) -> list[float]:
    """A few round numbers for a logarithmic axis. Some lie just outside the range."""
    decades = np.log10(high / low)
    steps = next(steps for span, steps in _TICKS_IN_A_DECADE.items() if decades < span)
    powers = range(int(np.floor(np.log10(low))), int(np.log10(high)) + 1, 1 + int(decades / _MOST_DECADES))
    return [step * 10.0**power for power in powers for step in steps]


def budget_axis(axis: Axis, times: pd.Series, ticks: Any = None, unit: str = wording.SECONDS) -> tuple[float, float]:
    """Label a logarithmic axis of `times`, or of steps, in words, and return a range for it."""
    stretch = max(1.35, (times.max() / times.min()) ** 0.08)
    low, high = times.min() / stretch, times.max() * stretch
    if ticks is None or len(ticks) > _MOST_TICKS:
        ticks = log_ticks(low, high)
    axis.set_major_locator(FixedLocator(ticks))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(
        FuncFormatter(lambda value, _: _steps(value) if unit == wording.STEPS else wording.seconds(value))
    )
    return low, high


def _steps(count: float) -> str:
    """Such as "30k"."""
    scale, letter = (1e6, "M") if count >= 1e6 else (1e3, "k") if count >= 1e3 else (1, "")
    return f"{count / scale:.4g}{letter}"
