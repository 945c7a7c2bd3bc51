"""How often the report's intervals cover the true mean, on returns whose law is known."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import stats

import analysis
from analysis import statistics
from docs.measure.records import Figure

Interval = Callable[[np.ndarray], tuple[float, float]]
SEEDS, _TRIALS = (5, 20, 100, 500), 1000


class Law(NamedTuple):
    draw: Callable[[np.random.Generator, int], np.ndarray]
    mean: float


def landings(crash_rate: float) -> Law:
    """Returns like Lunar Lander's."""
    return Law(lambda rng, n: np.where(rng.random(n) < crash_rate, -1000, rng.normal(75, 3, n)), 75 - 1075 * crash_rate)


NORMAL = Law(lambda rng, n: rng.normal(48, 2, n), 48)
SKEWED = Law(lambda rng, n: -rng.exponential(4, n), -4)
_LAWS = {
    "Normal": NORMAL,
    "Exponential": SKEWED,
    "Near 75, but −1000 in 5% of episodes": landings(0.05),
    "The same in 1%": landings(0.01),
}


def coverage(law: Law, n: int, interval: Interval = analysis.bootstrap_interval, trials: int = 400) -> float:
    rng = np.random.default_rng(10_000)
    intervals = (interval(law.draw(rng, n)) for _ in range(trials))
    return float(np.mean([low <= law.mean <= high for low, high in intervals]))


def _student(sample: np.ndarray) -> tuple[float, float]:
    margin = statistics.margin(stats.sem(sample), len(sample))
    return sample.mean() - margin, sample.mean() + margin


def measure() -> Iterator[Figure]:
    for title, law in _LAWS.items():
        for n in SEEDS:
            yield Figure(title, f"bootstrap, {n}", coverage(law, n, trials=_TRIALS))
            yield Figure(title, f"student, {n}", coverage(law, n, _student, _TRIALS))
