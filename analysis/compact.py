"""The table for a paper: domain settings by planners, with the best in bold."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from analysis import contests, wording
from analysis.results import CONTROLLER, Results
from analysis.tables import Compared, Table, make_table, planner_heading

_COLUMNS = [
    *("domain", "params", "setting", "budget", "planner", "backend", "variant", "planner_budget"),
    *("metric", "adjusted", "n", "mean", "margin", "bold", "notes", "unit"),
]


def table(results: Results, compared: Compared) -> Table:
    """A row for each contest, by rising budget, and a column for each planner that enters one."""
    entries = results.briefly_named().entries
    entered = entries.loc[sorted(_entered(entries, compared))]
    curves = entered.assign(last=entered["role"] == CONTROLLER).sort_values(["last", "curve"])["curve"].unique()
    headings = entered["curve"].map(planner_heading).to_dict()
    empty = dict.fromkeys(map(planner_heading, curves), wording.NOTHING)

    rows: list[dict[str, str]] = []
    records, bold = [], set()
    for contest, pairs in sorted(compared, key=lambda held: (held[0].unit, np.nan_to_num(held[0].budget, nan=np.inf))):
        leaders = {entry.Index for entry in contests.leaders(contest, pairs)}
        bold |= {(len(rows), headings[index]) for index in leaders}
        rows.append(_row(contest, headings, empty))
        for entry in contest.entrants:
            own = {"budget": contest.budget, "planner_budget": entry.budget, "bold": entry.Index in leaders}
            records.append(entry._asdict() | own)
    made = make_table("compact", "Returns", pd.DataFrame(records, columns=_COLUMNS), rows, _caption(entered))
    return made._replace(group="Budget", repeated=("Budget", "Domain"), bold=frozenset(bold))


def _entered(entries: pd.DataFrame, compared: Compared) -> set[int]:
    """The entries to show. A controller of some settings only would make a column of dashes, unless it competes."""
    everywhere = entries.groupby("curve")["setting"].transform("nunique") == entries["setting"].nunique()
    wanted = everywhere | (entries["role"] != CONTROLLER)
    competing = {entry.Index for contest, _ in compared for entry in contest.eligible}
    return competing | {entry.Index for contest, _ in compared for entry in contest.entrants if wanted[entry.Index]}


def _row(contest: contests.Contest, headings: Mapping[Any, str], empty: dict[str, str]) -> dict[str, str]:
    cells = {
        headings[entry.Index]: wording.brief_estimate(entry.mean, entry.margin)
        + contests.other_budget(contest.budget, entry)
        + entry.marks
        for entry in contest.entrants
        if entry.Index in headings
    }
    budget = wording.per_decision(contest.budget, contest.unit)
    return {"Budget": budget, "Domain": contest.entrants[0].setting} | empty | cells


def _caption(entries: pd.DataFrame) -> str:
    seeds = " to ".join(dict.fromkeys(f"{n:,}" for n in (min(entries["n"], default=0), max(entries["n"], default=0))))
    sentences = [
        f"Mean return ± its 95% t interval (n = {seeds}). Bold: the best planner that can win, and those that a paired "
        "t-test at 5%, Holm-corrected within the row, cannot tell from it."
    ]
    if (entries["role"] == CONTROLLER).any():
        sentences.append("Controllers compete only where fewer than two planners do.")
    for word, applies in (("discounted", entries["metric"] == "discounted"), ("adjusted", entries["adjusted"])):
        if applies.all():
            sentences.append(f"Returns are {word}.")
        elif applies.mean() > 1 / 2:
            sentences.append(f"Returns are {word}, except on {'; '.join(entries.loc[~applies, 'setting'].unique())}.")
        elif applies.any():
            sentences.append(f"Returns are {word} on {'; '.join(entries.loc[applies, 'setting'].unique())}.")
    return " ".join(sentences)
