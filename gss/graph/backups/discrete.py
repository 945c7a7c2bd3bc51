"""Telling from simulated states which coordinates take discrete values, as a clock, a counter or a flag does."""

import numpy as np

_ROUNDING = 1e-4  # of a typical step: values that are closer count as the same
_LEAST_RECURRING = 0.9  # of the values seen. The rest are the rare ones, such as the clock late in the longest episode
_MOST_LONE_DRAWS = 1e-3  # of the draws of the noise. With more, some of it is continuous


def spacing(values: np.ndarray, episodes: np.ndarray, draws: np.ndarray, step: float) -> float:
    """How far apart a coordinate's values lie, up to a `step`, or 0 if it is continuous.

    It is discrete if its values are whole numbers, or come again in other episodes.

    Args:
        values: Its values [count] in a pilot run.
        episodes: The episode [count] of each.
        draws: Its values [any] after many draws of the noise from a few states.
        step: How far it typically moves in a step.
    """
    draws = draws[np.isfinite(draws)]
    if (values % 1 == 0).all() and (draws % 1 == 0).all():
        return float(np.diff(np.unique(np.append(values, draws))).min(initial=step))
    unit = _ROUNDING * step
    levels = np.round(values / unit)
    seen, in_episodes = np.unique(np.unique(np.stack([levels, episodes]), axis=1)[0], return_counts=True)
    recurring = seen[in_episodes > 1]
    lone_draws = (np.unique(draws, return_counts=True)[1] == 1).sum()
    if np.isin(levels, recurring).mean() < _LEAST_RECURRING or lone_draws > _MOST_LONE_DRAWS * len(draws):
        return 0.0
    gaps = np.diff(recurring)
    return float((unit * gaps[gaps > 1]).min(initial=step))  # a gap of 1 is one value that rounded both ways
