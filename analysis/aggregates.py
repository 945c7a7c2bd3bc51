"""One score across domains: interquartile means and performance profiles (Agarwal et al., NeurIPS 2021).

The interquartile mean of n scores leaves out the lowest and the highest ⌊n/4⌋, as SciPy's `trim_mean` and rliable do.
Where episodes weigh unequally, it leaves out that share of the weight. Its interval comes from a Bayesian bootstrap of
each domain's seeds. That is too narrow when seeds are few, so it is widened.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from analysis import statistics
from analysis.results import MARKS, Results, organise
from analysis.summary import with_notes

NORMALISATION = (
    "A score is 0 at the lowest mean return of any planner on that domain setting, and 1 at the best known return, or "
    "at the highest mean where none above the lowest is known. A failed episode scores 0. Domains weigh equally, and "
    "so do the settings of a domain."
)
ON_ADJUSTED = "Scores are of adjusted returns, on the settings that have them."
_WHO = ["planner", "backend", "variant", "budget"]


class Scores(NamedTuple):
    """The episodes of one planner at one budget, across all settings."""

    facts: dict[str, Any]
    values: np.ndarray  # [n], sorted; empty if the planner did not run on every setting
    setting: np.ndarray  # [n], an index into `shares`
    draw: np.ndarray  # [n], equal for episodes with the same domain and seed, which share their noise
    shares: np.ndarray  # the weight of each setting

    def weights(self, multipliers: np.ndarray | None = None) -> np.ndarray:
        """Each episode's weight [..., n], from a weight [..., n] within its setting."""
        raw = np.ones(len(self.values)) if multipliers is None else multipliers
        totals = raw @ np.eye(len(self.shares))[self.setting]
        return raw * (self.shares / totals)[..., self.setting]

    def resampled(self, seed: int) -> Iterator[np.ndarray]:
        """Batches of weights [batch, n] from the Bayesian bootstrap of seeds, which never empties a setting."""
        rng, batch = np.random.default_rng(seed), max(1, 100_000 // len(self.values))
        resamples = 1999 if len(self.values) <= 500 else 299  # a large sample's interval is narrow, and slow
        for done in range(0, resamples, batch):
            draws = rng.standard_exponential((min(batch, resamples - done), self.draw.max() + 1))
            yield self.weights(draws[:, self.draw])

    def above(self, thresholds: np.ndarray) -> np.ndarray:
        """The share of episodes, by weight, that score more than each threshold."""
        return self.weights() @ (self.values[:, None] > thresholds)

    def standard_error(self, thresholds: np.ndarray) -> np.ndarray:
        """That of `above`, allowing for seeds that settings share. NaN if a setting has one seed."""
        if self.facts["fewest"] < 2:
            return np.full(len(thresholds), np.nan)
        beaten = pd.DataFrame(self.values[:, None] > thresholds)
        sizes = np.bincount(self.setting)[self.setting]
        weights = self.weights() * np.sqrt(sizes / (sizes - 1))
        residuals = (beaten - beaten.groupby(self.setting).transform("mean")).mul(weights, axis=0)
        return np.sqrt((residuals.groupby(self.draw).sum().to_numpy() ** 2).sum(0))


def scores(results: Results) -> list[Scores]:
    """Normalised scores. A setting on which all planners have the same mean has no scale, and is left out."""
    return [one for part in results.apart().values() for one in _scores_in_one_unit(part)]


def _scores_in_one_unit(results: Results) -> list[Scores]:
    if results.entries.empty:
        return []
    entries = results.entries
    means = entries.groupby("setting")["mean"]
    low = means.transform("min")
    span = entries["best_known"].where(entries["best_known"] > low, means.transform("max")) - low
    entries = entries.assign(low=low, span=span)[span > 0]
    settings = entries.drop_duplicates("setting")
    shares = 1 / settings.groupby("domain")["setting"].transform("size").to_numpy() / settings["domain"].nunique()
    position = pd.Series(range(len(settings)), settings["setting"])
    episodes = results.episodes[["entry", "value", "domain", "seed"]].join(entries[["low", "span", "setting"]], "entry")
    episodes = episodes.assign(
        score=((episodes["value"] - episodes["low"]) / episodes["span"]).fillna(0),
        setting=episodes["setting"].map(position),
        draw=episodes.assign(seed=episodes["seed"].astype(str)).groupby(["domain", "seed"]).ngroup(),
    )[["entry", "score", "setting", "draw"]].sort_values(["score", "draw"])
    found = []
    for _, rows in entries.groupby(_WHO, dropna=False, sort=False):
        whole = len(rows) == len(settings)
        marks = "".join(mark for mark in MARKS if mark in "".join(rows["marks"]))
        notes = [MARKS[mark] for mark in marks] + (["one seed: no interval"] if rows["episodes"].min() < 2 else [])
        facts = {
            **rows.sort_values("size").iloc[-1][
                [*_WHO, "name", "curve", "role", "size", "unit"]
            ],  # where it is slowest
            **{"settings": len(rows), "episodes": rows["episodes"].sum(), "failures": rows["failures"].sum()},
            **{"fewest": rows["episodes"].min(), "most": rows["episodes"].max(), "marks": marks},
            **{"missed_budget": rows["missed_budget"].any(), "adjusted": rows["adjusted"].any()},
            "notes": "; ".join(notes) if whole else f"ran on {len(rows)} of {len(settings)} settings: no score",
        }
        own = episodes[episodes["entry"].isin(rows.index if whole else [])]
        draw = np.unique(own["draw"], return_inverse=True)[1]
        found.append(Scores(facts, own["score"].to_numpy(), own["setting"].to_numpy(int), draw, shares))
    return found


def interquartile_means(
    frame: pd.DataFrame, metric: str | None = None, *, seed: int = 0, raw: bool = False
) -> pd.DataFrame:
    """The mean of the middle half of each planner's normalised scores at each budget, with a 95% bootstrap interval.

    Only a planner that ran on every setting gets one. The last of `attrs["notes"]` states the normalisation.
    """
    results = organise(frame, metric, raw)
    table = interquartile_table(scores(results), seed)
    return with_notes(table.drop(columns=["name", "marks"]), results, NORMALISATION)


def interquartile_table(scored: list[Scores], seed: int = 0) -> pd.DataFrame:
    rows = []
    for one in scored:
        row = dict(one.facts)
        if len(one.values):
            row["iqm"] = float(statistics.interquartile_mean(one.values, one.weights()))
        if len(one.values) and row["fewest"] > 1:
            draws = [statistics.interquartile_mean(one.values, weights) for weights in one.resampled(seed)]
            row["ci_low"], row["ci_high"] = np.quantile(np.concatenate(draws), _tails(row["fewest"]))
        rows.append(row)
    names = [*_WHO, "settings", "episodes", "failures", "missed_budget", "iqm", "ci_low", "ci_high", "notes", "unit"]
    table = pd.DataFrame(rows, columns=[*names, "name", "marks"])
    return table.sort_values(["unit", "iqm"], ascending=[True, False], kind="stable")


def _tails(n: int) -> list[float]:
    """The quantiles for a 95% interval, moved out by as much as the Bayesian bootstrap of `n` seeds is too narrow."""
    from scipy import special

    tail = special.ndtr(special.stdtrit(n - 1, 0.025) * np.sqrt((n + 1) / (n - 1)))
    return [tail, 1 - tail]


def performance_profiles(
    frame: pd.DataFrame, thresholds: ArrayLike | None = None, metric: str | None = None, *, raw: bool = False
) -> pd.DataFrame:
    """For each planner and budget, the `share` of episodes whose normalised score is above each `threshold`.

    Only a planner that ran on every setting has one. The last of `attrs["notes"]` states the normalisation.
    """
    results = organise(frame, metric, raw)
    levels = np.linspace(0, 1, 101) if thresholds is None else np.asarray(thresholds, float).ravel()
    rows = [
        {**one.facts, "threshold": threshold, "share": share}
        for one in scores(results)
        if len(one.values)
        for threshold, share in zip(levels, one.above(levels), strict=True)
    ]
    table = pd.DataFrame(rows, columns=[*_WHO, "threshold", "share", "notes"])
    return with_notes(table, results, NORMALISATION)
