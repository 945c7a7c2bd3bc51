"""What came of the episodes besides their return: each domain's outcomes, and their length."""

from typing import Any

import numpy as np
import pandas as pd

from analysis import columns, schema, statistics, wording
from analysis.results import Results, organise
from analysis.summary import WHERE, with_notes
from analysis.tables import Table, make_table, naming_cells

LENGTH = "episode length"
_COLUMNS = [*WHERE, "planner", "backend", "variant", "budget", "outcome", "n", "mean", "ci_low", "ci_high", "unit"]


def summarize_outcomes(frame: pd.DataFrame, *, seed: int = 0) -> pd.DataFrame:
    """A row for each domain setting, planner, budget and `outcome`, of which "episode length" is one.

    `mean` is over the `n` finished episodes that have the outcome. For one that is only ever true or false it is a
    rate, and `ci_low` to `ci_high` is Wilson's 95% interval. Otherwise that is `bootstrap_interval` with this `seed`.
    """
    results = organise(frame)
    return with_notes(pd.DataFrame(_summaries(results, seed), columns=_COLUMNS), results)


def table(results: Results) -> Table:
    """Without the settings that have no outcome, and whose episodes are all equally long."""
    finished = results.episodes[results.episodes["status"] == "ok"]
    lengths = finished.reindex(columns=["setting", "steps"]).groupby("setting")["steps"].nunique()
    summaries = _summaries(results, 0)
    telling = {*lengths.index[lengths > 1], *(one["setting"] for one in summaries if one["outcome"] != LENGTH)}
    summaries = [one for one in summaries if one["setting"] in telling]
    rows = [
        naming_cells(one["entry"]) | {"Domain": f"{one['setting']}: {one['outcome']}", "n": str(one["n"])} | _cells(one)
        for one in summaries
    ]
    caption = (
        "Over the n episodes that finished. A rate has Wilson's interval, which holds for rare events too. Any other "
        "mean has a bootstrap interval."
    )
    return make_table("outcomes", "Outcomes", pd.DataFrame(summaries, columns=_COLUMNS), rows, caption)


def _cells(summary: dict[str, Any]) -> dict[str, str]:
    mean, low, high = summary["mean"], summary["ci_low"], summary["ci_high"]
    if summary["is_rate"]:
        return {"Mean": wording.percent(mean), "95% interval": f"{wording.percent(low)} to {wording.percent(high)}"}
    return {"Mean": wording.number(mean, (high - low) / 2), "95% interval": wording.interval(low, high)}


def _summaries(results: Results, seed: int) -> list[dict[str, Any]]:
    finished = results.episodes[results.episodes["status"] == "ok"]
    names = {column: column.removeprefix(schema.OUTCOME) for column in columns.outcomes_of(finished)}
    found = []
    for rows in results.settings():
        episodes = finished[finished["entry"].isin(rows.index)]
        for column, name in (names | {"steps": LENGTH}).items():
            known = episodes[episodes[column].notna()]
            is_rate = column != "steps" and bool(known[column].isin([0, 1]).all())
            samples = {entry: values.to_numpy() for entry, values in known.groupby("entry")[column]}
            found += [
                entry._asdict() | {"entry": entry, "outcome": name} | _estimate(samples[entry.Index], is_rate, seed)
                for entry in rows.itertuples()
                if entry.Index in samples
            ]
    return found


def _estimate(values: np.ndarray, is_rate: bool, seed: int) -> dict[str, Any]:
    if is_rate:
        low, high = statistics.wilson_interval(int(values.sum()), len(values))
    else:
        low, high = statistics.bootstrap_interval(values, seed=seed)
    return {"is_rate": is_rate, "n": len(values), "mean": values.mean(), "ci_low": low, "ci_high": high}
