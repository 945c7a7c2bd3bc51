"""The share of the gap from the guide to the best known return that each planner closes."""

from typing import Any

import numpy as np
import pandas as pd

from analysis import contests, statistics
from analysis.results import MARKS, Results, organise
from analysis.summary import WHERE, with_notes

_BASELINES = ("guide", "random")  # the first of these that has results
# A ratio is far from normal once its denominator is this few standard errors from zero.
_LEAST_GAP_IN_ERRORS = 4.0
# Of the best known return, which is seldom given to more than four figures. A smaller gap may be its rounding.
_LEAST_RELATIVE_GAP = 5e-4
COLUMNS = [
    *WHERE,
    *("planner", "backend", "variant", "budget", "metric", "adjusted", "n", "share", "se"),
    *("baseline", "baseline_mean", "best_known", "best_known_kind", "notes", "unit"),
]
_LEAGUE = ["planner", "backend", "variant", "name", "budget", "rank", "share", "margin", "median", "settings", "unit"]


def gap_closed(frame: pd.DataFrame, metric: str | None = None, *, raw: bool = False) -> pd.DataFrame:
    """A row for each planner and budget on each domain setting that has a best known return.

    `share` is 0 at the mean return of the `baseline`, which is the planner `guide` or else `random`, and 1 at
    `best_known`. Its standard error `se` allows for the baseline's own error and for shared seeds, and takes
    `best_known` as exact. Where there is no baseline, or no clear gap, `share` is NaN and `notes` says why.
    `metric` and `raw` are as for `summarize`.
    """
    results = organise(frame, metric, raw)
    return with_notes(shares_of(results).reindex(columns=COLUMNS), results)


def shares_of(results: Results) -> pd.DataFrame:
    """The entries that have a best known return, less the baselines, with their shares and any `obstacle` to one."""
    found = [_shares(results, rows) for rows in results.settings() if rows["best_known"].notna().all()]
    return pd.concat(found) if found else pd.DataFrame()


def line_ups(results: Results) -> list[tuple[float, list[Any]]]:
    """By rising budget, the rows of `shares_of` that would enter each contest."""
    found = [
        line_up
        for shares in map(shares_of, results.apart().values())
        for _, rows in (shares.groupby("setting", sort=False) if len(shares) else ())
        for line_up in contests.line_ups(rows.itertuples()).items()
    ]
    return sorted(found, key=lambda line_up: (line_up[1][0].unit, np.nan_to_num(line_up[0], nan=np.inf)))


def league(results: Results) -> pd.DataFrame:
    """At each budget, the planners' mean and median shares over all settings that have a gap, best first."""
    entered = [entry._asdict() | {"budget": budget} for budget, entrants in line_ups(results) for entry in entrants]
    shares = pd.DataFrame([entry for entry in entered if not np.isnan(entry["share"])])
    rows = []
    for _, at_budget in shares.groupby(["unit", "budget"], dropna=False, sort=False) if len(shares) else ():
        count = at_budget["setting"].nunique()
        means = [_mean_share(own) for _, own in at_budget.groupby("curve") if len(own) == count]
        rows += [mean | {"rank": rank} for rank, mean in enumerate(sorted(means, key=lambda mean: -mean["share"]), 1)]
    return pd.DataFrame(rows, columns=[*_LEAGUE, "marks"])


def _mean_share(rows: pd.DataFrame) -> dict[Any, Any]:
    """Of one planner's settings, which are taken as independent."""
    return rows.iloc[0].to_dict() | {
        "name": rows["curve"].iloc[0],
        "share": rows["share"].mean(),
        "margin": statistics.margin(np.linalg.norm(rows["se"]) / len(rows), rows["n"].min()),
        "median": rows["share"].median(),
        "settings": len(rows),
        "marks": "".join(mark for mark in MARKS if mark in "".join(rows["marks"])),
    }


def _shares(results: Results, rows: pd.DataFrame) -> pd.DataFrame:
    baseline = _baseline(rows)
    obstacle = _obstacle(baseline)
    rows = rows.assign(share=np.nan, se=np.nan, margin=np.nan, baseline="", baseline_mean=np.nan, obstacle=obstacle)
    remark = obstacle
    if baseline is not None:
        rows = rows.drop(baseline.Index).assign(baseline=baseline.planner, baseline_mean=baseline.mean)
        if baseline.failures:
            remark = remark or f"{baseline.failures} of {baseline.episodes} episodes of {baseline.planner} failed"
    if not obstacle:
        gap = baseline.best_known - baseline.mean
        rows["share"] = (rows["mean"] - baseline.mean) / gap
        floor = _influence(results.returns[baseline.Index])
        rows["se"] = [
            _standard_error(_influence(results.returns[entry]), floor, share) / gap
            for entry, share in rows["share"].items()
        ]
        rows["margin"] = statistics.margin(rows["se"], rows["n"].clip(upper=baseline.n))
    return rows.assign(remark=remark, notes=["; ".join(filter(None, [remark, notes])) for notes in rows["notes"]])


def _baseline(rows: pd.DataFrame) -> Any:
    """The entry that the gap starts from, or None. Of several variants, it is the one with the most seeds."""
    kinds = rows["kind"].mask(rows["kind"] == "", rows["planner"].str.casefold())
    for kind in _BASELINES:
        if candidates := list(rows[(kinds == kind) & (rows["n"] > 0)].itertuples()):
            return max(candidates, key=lambda entry: entry.n)
    return None


def _obstacle(baseline: Any) -> str:
    """Why no share can be given; empty if one can."""
    if baseline is None:
        return "no gap to close: run the planner guide or random too"
    least = np.fmax(
        np.fmax(_LEAST_GAP_IN_ERRORS * baseline.se, baseline.margin), _LEAST_RELATIVE_GAP * abs(baseline.best_known)
    )
    if baseline.best_known - baseline.mean <= least:
        return f"no clear gap between {baseline.planner} and the best known return"
    return ""


def _influence(returns: pd.Series) -> pd.Series:
    """Each seed's part in the error of a mean, so that the squares add up to its variance. NaN for one seed."""
    n = len(returns)
    return (returns - returns.mean()) / (np.sqrt(n * (n - 1)) if n > 1 else np.nan)


def _standard_error(planner: pd.Series, baseline: pd.Series, share: float) -> float:
    """The delta method, times the gap. The nearer a planner is to the top, the less the baseline's error matters."""
    if planner.empty or planner.isna().any() or baseline.isna().any():
        return np.nan
    return float(np.linalg.norm(planner.sub((1 - share) * baseline, fill_value=0)))
