"""Axes that stay readable: a range that one very bad planner cannot flatten, and times in words."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axis import Axis
from matplotlib.ticker import FixedLocator, FuncFormatter, NullLocator

from analysis import wording

_GAP = 1.2  # a mean is off the scale if its gap to the rest is this many times their range


def on_scale(means: np.ndarray, errors: np.ndarray, expendable: np.ndarray, limit: float = np.nan) -> np.ndarray:
    """Which means set the range. Any that are `expendable`, and a third of the rest, may lie far below it."""
    order = np.argsort(-means)
    top = np.fmax(means[order[0]], limit) if len(means) else 0.0
    spare = len(means) // 2 if expendable.all() else np.count_nonzero(~expendable) // 3
    for kept in range(2, len(means)):
        lowest, below = means[order[kept - 1]], order[kept:]
        span = top - lowest + 2 * np.median(np.nan_to_num(errors[order[:kept]]))
        lost = len(below) if expendable.all() else np.count_nonzero(~expendable[below])
        if span > 0 and lowest - means[below[0]] > _GAP * span and lost <= spare:
            return means >= lowest
    return np.ones(len(means), bool)


def view(means: np.ndarray, lows: np.ndarray, highs: np.ndarray, *include: float) -> tuple[float, float]:
    """A range around `means` and `include`, which cuts only the error bars that are far longer than the rest."""
    points = np.array([value for value in (*means, *include) if np.isfinite(value)] or [0.0])
    lows, highs = np.fmin(lows, means), np.fmax(highs, means)
    reach = 0.6 * np.ptp(points) + 1.5 * (np.median(highs - lows) if len(means) else 0)
    low = max(lows.min(initial=points.min()), points.min() - reach)
    high = min(highs.max(initial=points.max()), points.max() + reach)
    margin = 0.07 * (high - low) or 0.05 * abs(high) or 1.0
    return low - margin, high + margin


def time_axis(axis: Axis, times: pd.Series, ticks: Any = None) -> tuple[float, float]:
    """Label a logarithmic axis of `times` in words, and return a range for it."""
    stretch = max(1.35, (times.max() / times.min()) ** 0.08)
    low, high = times.min() / stretch, times.max() * stretch
    if ticks is None or len(ticks) > 5:
        decades = np.log10(high / low)
        steps = (
            (1, 1.5, 2, 3, 5, 7) if decades < 0.7 else (1, 2, 5) if decades < 1.6 else (1, 3) if decades < 2.6 else (1,)
        )
        powers = range(int(np.floor(np.log10(low))), int(np.log10(high)) + 1, 1 + int(decades / 6))
        ticks = [step * 10.0**power for power in powers for step in steps]
    axis.set_major_locator(FixedLocator(ticks))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: wording.seconds(value)))
    return low, high
