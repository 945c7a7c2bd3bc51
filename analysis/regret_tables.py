"""The report's tables of how far each planner is from the best known return."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from analysis import contests, gaps, summary, wording
from analysis.columns import BEST_KNOWN_KINDS
from analysis.results import CONTROLLER, Results
from analysis.tables import Table, make_table, naming_cells, planner_heading, where

_REGRET = [
    *summary.WHERE,
    *("planner", "backend", "variant", "budget", "metric", "adjusted", "n", "regret", "se", "ci_low", "ci_high"),
    *("best_known", "best_known_kind", "notes", "unit"),
]
_CAVEATS = {
    "best-found": "The optimum may be above a best found return, so the true regret may be larger.",
    "upper-bound": "The optimum may be below an upper bound, so the true regret may be smaller.",
    "": "A best known return is one whose rows do not say whether it is the optimum.",
}
_WHO_ENTERS = "Each planner enters with its largest budget or size that fits."


def regret(results: Results, means: pd.DataFrame) -> Table:
    """`means` is the summary of `results`, whose intervals serve here too."""
    limit = means["best_known"]
    data = means.assign(ci_low=limit - means["ci_high"], ci_high=limit - means["ci_low"]).loc[limit.notna(), _REGRET]
    rows = [
        {
            **naming_cells(entry),
            "Regret": wording.estimate(entry.regret, entry.margin),
            "95% interval": wording.interval(low, high),
            "Against": _limit(entry),
        }
        for entry, low, high in zip(
            results.entries.loc[data.index].itertuples(), data["ci_low"], data["ci_high"], strict=True
        )
    ]
    caption = (
        "The figure under Against less the mean return, ± its 95% t interval over the n episodes that finished. "
        "That figure is taken as exact. A regret can fall below zero by chance, or where the figure is not the optimum."
    )
    return _with_caveats(make_table("regret", "Regret", data, rows, caption))


def gap_closed(results: Results) -> Table:
    """For each budget, a row for each domain setting and a column for each planner that would enter its contest."""
    shares = gaps.shares_of(results)
    rows: list[dict[str, str]] = []
    if len(shares):
        curves = shares.assign(last=shares["role"] == CONTROLLER).sort_values(["last", "curve"])["curve"].unique()
        rows = [_gap_row(budget, entrants, list(curves)) for budget, entrants in gaps.line_ups(results)]
    caption = (
        "The share of the way from the mean return under From (0%) to the figure under To (100%), ± its 95% t "
        "interval. The gap starts at the guide, which acts at random in a domain that has none, or else at random "
        "actions."
    )
    data = shares.reindex(columns=gaps.COLUMNS)
    table = make_table("gap-closed", "Share of the gap closed", data, rows, caption)
    table = table._replace(group="Budget", repeated=("Budget", "Domain"), key=(_WHO_ENTERS, *table.key))
    return _with_caveats(table)


def league(results: Results) -> Table:
    data = gaps.league(results)
    rows = [
        {
            "Budget": wording.per_decision(row.budget, row.unit),
            "Rank": str(row.rank),
            "Planner": row.name + row.marks,
            "Mean": f"{wording.estimate(100 * row.share, 100 * row.margin)}%",
            "Median": f"{wording.number(100 * row.median, 100 * row.margin)}%",
            "Settings": str(row.settings),
        }
        for row in data.itertuples()
    ]
    caption = (
        "The share of the gap from the guide to the best known return, over the domain settings that have one. The "
        "mean's 95% interval takes the settings as independent. Only a planner that enters on all of them is ranked."
    )
    return make_table("league", "League", data.drop(columns="marks"), rows, caption)._replace(group="Budget")


def standings(league: pd.DataFrame, planners: Collection[str]) -> list[str]:
    """A sentence on each row that these `planners` have in the data of a `league`."""
    sizes = league.groupby(["unit", "budget"], dropna=False)["rank"].transform("size")
    return [
        f"{row.planner} closes {wording.estimate(100 * row.share, 100 * row.margin)}% of the gap, and ranks {row.rank} "
        f"of {size} ({wording.per_decision(row.budget, row.unit).lower()}, {wording.count(row.settings, 'setting')})."
        for row, size in zip(league.itertuples(), sizes, strict=True)
        if row.planner in planners
    ]


def _gap_row(budget: float, entrants: list[Any], curves: list[str]) -> dict[str, str]:
    first, cells = entrants[0], {entry.curve: _share(entry, budget) for entry in entrants}
    return {
        "Budget": wording.per_decision(budget, first.unit),
        "Domain": where(first),
        "From": f"{first.baseline} {wording.number(first.baseline_mean)}" if first.baseline else wording.NOTHING,
        "To": _limit(first),
        **{planner_heading(curve): cells.get(curve, wording.NOTHING) for curve in curves},
        "Notes": first.remark,
    }


def _share(entry: Any, budget: float) -> str:
    if np.isnan(entry.share):
        return wording.NOTHING + entry.marks * (not entry.obstacle)
    other = contests.other_budget(budget, entry)
    return f"{wording.estimate(100 * entry.share, 100 * entry.margin)}%{other}{entry.marks}"


def _limit(entry: Any) -> str:
    return f"{BEST_KNOWN_KINDS[entry.best_known_kind]} {entry.best_known:g}".replace("-", "−")


def _with_caveats(table: Table) -> Table:
    return table._replace(key=(*caveats(table.data), *table.key))


def caveats(data: pd.DataFrame) -> list[str]:
    """What the kinds of best known return in `data` leave open."""
    return [caveat for kind, caveat in _CAVEATS.items() if (data["best_known_kind"] == kind).any()]
