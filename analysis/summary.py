"""A row for each planner, budget and domain setting, and the budget that each planner needs."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from analysis.errors import InputError
from analysis.results import CONTROLLER, Results, organise
from analysis.statistics import bootstrap_interval
from analysis.wording import STEPS

WHERE = ["domain", "params", "setting"]
_SUMMARY = [
    *WHERE,
    *("planner", "backend", "variant", "budget", "metric", "n", "mean", "se", "ci_low", "ci_high", "best_known"),
    *("episodes", "failures", "failure_rate", "decision_time_mean", "decision_time_max", "overrun_rate"),
    *("missed_budget", "disturbed", "work_mean", "iterations_mean", "hardware", "notes"),
    *("adjusted", "best_known_kind", "regret", "unit"),
]
_NEEDS = [*WHERE, "planner", "backend", "variant", "metric", "target", "reached", "budget", "decision_time_mean"]
_BUDGETS = ["budget", "planner_budget", "rival_budget"]
SHOWN_ONLY = ["name", "marks", "margin"]  # columns of `needs_of` for the report
NEAR_BEST = 0.02


def with_step_budgets(table: pd.DataFrame) -> pd.DataFrame:
    """Without its column `unit`. As among episodes, a `budget` is then in seconds, and a `step_budget` in steps."""
    if "unit" not in table:
        return table
    counted = table["unit"] == STEPS
    for name in table.columns.intersection(_BUDGETS):
        amounts = table[name].astype(float)
        table = table.assign(
            **{name: amounts.mask(counted), name.replace("budget", "step_budget"): amounts.where(counted)}
        )
    return table.drop(columns="unit")


def with_notes(table: pd.DataFrame, results: Results, *more: str) -> pd.DataFrame:
    """A public table: plainly indexed, with the notes on its data in `attrs["notes"]`."""
    table = with_step_budgets(table).reset_index(drop=True)
    table.attrs["notes"] = [*results.notes, *more]
    return table


def summarize(frame: pd.DataFrame, metric: str | None = None, *, seed: int = 0, raw: bool = False) -> pd.DataFrame:
    """A row for each domain setting, planner, backend and budget.

    `mean`, `se` (one standard error) and the 95% interval `ci_low` to `ci_high` are over the `n` episodes that
    finished. `notes` says in words what is wrong with a row. `metric` is "undiscounted", "discounted", or None for
    each domain's own; `seed` seeds the bootstrap.

    Returns are `adjusted` on a setting where every finished episode has an `adjusted_return`, unless `raw` is set.
    `regret` is `best_known` less `mean`, and has the same standard error.
    """
    results = organise(frame, metric, raw)
    return with_notes(summary_of(results, seed), results)


def summary_of(results: Results, seed: int = 0) -> pd.DataFrame:
    ends = [bootstrap_interval(results.returns[entry], seed=seed) for entry in results.entries.index]
    low, high = np.reshape(ends, (-1, 2)).T
    return results.entries.assign(ci_low=low, ci_high=high).reindex(columns=_SUMMARY)


def budget_to_reach(
    frame: pd.DataFrame,
    target: float | Mapping[str, float] | None = None,
    metric: str | None = None,
    *,
    raw: bool = False,
) -> pd.DataFrame:
    """For each planner and setting, the smallest budget or fixed size tried whose mean return reaches `target`.

    `target` is a return, a mapping from domains or settings to returns, or None for within 2% of the best planner's
    mean. Nothing is interpolated, and a budget does not count if it was missed or many episodes failed. `surely` says
    whether the whole 95% t interval reaches the target. A planner that never does has `reached` false, and shows its
    best `mean`.
    """
    results = organise(frame, metric, raw)
    return with_notes(needs_of(results, target).drop(columns=SHOWN_ONLY), results)


def needs_of(results: Results, target: float | Mapping[str, float] | None = None) -> pd.DataFrame:
    found = []
    if isinstance(target, Mapping) and len(results.entries):
        known = dict.fromkeys([*results.entries["domain"], *results.entries["setting"]])
        if unknown := [name for name in target if name not in known]:
            raise InputError(f"`target` names {unknown[0]!r}, which is not among: {', '.join(known)}.")
    for rows in (rows for part in results.apart().values() for rows in part.settings()):
        counts = ~(rows["missed_budget"] | rows["unreliable"])
        if isinstance(target, Mapping):
            level = target.get(rows["setting"].iloc[0], target.get(rows["domain"].iloc[0]))
            if level is None:
                continue
        elif target is None:
            planners = rows[(rows["role"] != CONTROLLER) & counts]
            best = (planners if len(planners) else rows)["mean"].max()
            level = best - NEAR_BEST * abs(best)
        else:
            level = target
        reached = (rows["mean"] >= level) & counts
        rows = rows.assign(target=level, reached=reached, surely=reached & (rows["mean"] - rows["margin"] >= level))
        preferred = rows.assign(rank=rows["size"].where(reached, -rows["mean"]))
        chosen = preferred.sort_values(["reached", "rank"], ascending=[False, True]).drop_duplicates("curve")
        found.append(rows[rows.index.isin(chosen.index)])
    table = pd.concat(found) if found else pd.DataFrame()
    table = table.reindex(columns=[*_NEEDS, "n", "mean", "se", "surely", "notes", "adjusted", "unit", *SHOWN_ONLY])
    for name in ("budget", "decision_time_mean"):
        table[name] = table[name].where(table["reached"].astype(bool))
    return table
