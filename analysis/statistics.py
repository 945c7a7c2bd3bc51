"""Statistics of plain samples."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from analysis.errors import InputError

_RESAMPLES = 1999
_MOST_RESAMPLED = 200  # values; beyond, resampling is slow and its closed form as good


class Difference(NamedTuple):
    """A difference of means, with what a t-test needs."""

    mean: float
    se: float
    freedom: float


def _sample(values: ArrayLike) -> np.ndarray:
    sample = np.asarray(values, float)
    if sample.ndim != 1 or not np.isfinite(sample).all():
        raise InputError("A sample must be a flat list of finite numbers. Leave out failed episodes first.")
    return sample


def _is_constant(sample: np.ndarray) -> bool:
    return bool(np.ptp(sample) <= 1e-12 * np.abs(sample).max())


def bootstrap_interval(values: ArrayLike, confidence: float = 0.95, seed: int = 0) -> tuple[float, float]:
    """An interval for the mean: at each end, the wider of the BCa bootstrap and Student's t. NaN below two values.

    The bootstrap follows skew, such as rare crashes, but is too narrow on few seeds, where t is right.
    Neither can allow for a disaster that the sample does not contain.
    """
    from scipy import special, stats

    if not 0 < confidence < 1:
        raise InputError(f"`confidence` must lie between 0 and 1, such as 0.95, not {confidence!r}.")
    sample = np.sort(_sample(values))
    n = len(sample)
    if n < 2:
        return np.nan, np.nan
    mean, spread = sample.mean(), sample.std(ddof=1)
    if _is_constant(sample):
        return float(mean), float(mean)
    half = special.stdtrit(n - 1, (1 + confidence) / 2) / np.sqrt(n)
    standard = (sample - mean) / spread
    if n <= _MOST_RESAMPLED:
        rng = np.random.default_rng(seed)
        found = stats.bootstrap((standard,), np.mean, n_resamples=_RESAMPLES, confidence_level=confidence, rng=rng)
        low, high = found.confidence_interval
    else:  # the approximate bootstrap confidence (ABC) interval: BCa in closed form
        acceleration = (standard**3).sum() / (6 * (n - 1) ** 1.5)
        z = acceleration + special.ndtri((1 + confidence) / 2) * np.array([-1, 1])
        low, high = z / (1 - np.minimum(acceleration * z, 0.5)) ** 2 * np.sqrt(n - 1) / n
    return float(mean + spread * np.fmin(low, -half)), float(mean + spread * np.fmax(high, half))


def wilson_interval(successes: int, trials: int) -> tuple[float, float]:
    """Wilson's 95% interval for a rate. Unlike a t interval, it is not empty when no trial or every trial succeeds."""
    from scipy import stats

    low, high = stats.binomtest(successes, trials).proportion_ci(method="wilson")
    return float(low), float(high)


def margin(se: Any, n: Any) -> Any:
    """Half of Student's 95% interval for a mean of `n` values with the standard error `se`. NaN below two values."""
    from scipy import special

    return se * special.stdtrit(n - 1, 0.975)


def paired_difference(differences: np.ndarray) -> Difference:
    """From one difference per seed."""
    n = len(differences)
    if n < 2:
        return Difference(differences[0] if n else np.nan, np.nan, np.nan)
    return Difference(differences.mean(), 0.0 if _is_constant(differences) else differences.std(ddof=1) / n**0.5, n - 1)


def unpaired_difference(first: np.ndarray, second: np.ndarray) -> Difference:
    """From independent samples of at least two values each, as in Welch's test."""
    sizes = np.array([len(first), len(second)])
    variances = np.array([paired_difference(sample).se ** 2 for sample in (first, second)])
    total = variances.sum()
    freedom = total**2 / (variances**2 / (sizes - 1)).sum() if total else sizes.min() - 1
    return Difference(first.mean() - second.mean(), total**0.5, freedom)


def p_value(difference: Difference) -> float:
    """The two-sided t-test. Where every seed gives the same difference, t is undefined: the sign test stands in."""
    from scipy import special

    mean, se, freedom = difference
    if se == 0:
        return 1.0 if mean == 0 else 0.5**freedom
    return float(2 * special.stdtr(freedom, -abs(mean) / se))


def holm(p_values: ArrayLike) -> np.ndarray:
    """Holm's correction of a family of p-values. A NaN stays NaN, and does not count as a test."""
    p = np.asarray(p_values, float)
    if p.ndim != 1 or ((p < 0) | (p > 1)).any():
        raise InputError("`p_values` must be a flat list of numbers between 0 and 1.")
    order = np.argsort(p)[: np.count_nonzero(~np.isnan(p))]
    corrected = np.full(len(p), np.nan)
    corrected[order] = np.minimum(1, np.maximum.accumulate(p[order] * np.arange(len(order), 0, -1)))
    return corrected


def probability_of_improvement(first: ArrayLike, second: ArrayLike) -> float:
    """The chance that a random return of `first` beats a random one of `second`. A tie counts half."""
    from scipy import stats

    ours, theirs = _sample(first), _sample(second)
    if not len(ours) or not len(theirs):
        return np.nan
    return float(stats.mannwhitneyu(ours, theirs, method="asymptotic").statistic / (len(ours) * len(theirs)))


def interquartile_mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The mean of the middle half, by weight, of sorted `values` [n]. `weights` [..., n] sum to one.

    Each end loses the weight of n // 4 average values, so equal weights give SciPy's `trim_mean(values, 0.25)`.
    """
    cut = len(values) // 4 / len(values)
    middle = np.diff(np.cumsum(weights, axis=-1).clip(cut, 1 - cut), prepend=cut, axis=-1)
    return (middle * values).sum(axis=-1) / (1 - 2 * cut)
