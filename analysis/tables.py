"""The report's tables: full precision for CSV, and rounded and in words for people."""

import json
import math
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from analysis import aggregates, contests, summary, wording
from analysis.identity import setting_name
from analysis.limits import OVERRUN
from analysis.results import BUDGETED, MARKS, Results
from analysis.valuation import ADJUSTED

Compared = list[tuple[contests.Contest, list[dict[str, Any]]]]  # each contest with its differences
# What fits in a cell. The CSV files hold everything.
_MOST_SEEDS, _MOST_CAUSES, _CAUSE_LENGTH, _VERSION_LENGTH = 8, 3, 300, 12
# Headings that mean something to the page or to LaTeX, and that a planner's column must not take.
_RESERVED = ("Budget", "Domain", "From", "To", "Notes", "Error", "Verdict", "Controllers ahead")


class Table(NamedTuple):
    name: str  # of its files
    title: str
    data: pd.DataFrame
    shown: pd.DataFrame
    caption: str
    group: str = "Domain"  # the column of `shown` that becomes subheadings, if it is there
    key: tuple[str, ...] = ()  # sentences that the table needs where it stands alone, and that the page has elsewhere
    repeated: tuple[str, ...] = ()  # if there are any, the table may be cut into blocks that each start with them
    bold: frozenset[tuple[int, str]] = frozenset()  # cells of `shown`, by row and column

    @property
    def note(self) -> str:
        """What stands below the table in a file of its own."""
        return " ".join([self.caption, *self.key])

    def blocks(self, most: int) -> list[pd.DataFrame]:
        """`shown`, in blocks of about equal width that have at most `most` columns besides the repeated ones."""
        if not self.repeated:
            return [self.shown]
        repeated = [name for name in self.shown if name in self.repeated]
        others = self.shown.columns.drop(repeated)
        parts = np.array_split(others.to_numpy(), max(1, math.ceil(len(others) / most)))
        return [self.shown[[*repeated, *part]] for part in parts]


def make_table(name: str, title: str, data: pd.DataFrame, rows: list[dict[str, str]], caption: str) -> Table:
    """A table without its empty columns, whose key explains the marks and the adjusted returns in it."""
    shown = pd.DataFrame(rows, dtype=object)
    shown = shown.loc[:, ~shown.isin(["", wording.NOTHING]).all()]
    text = "".join(map(str, shown.to_numpy().ravel()))
    key = [f"{mark} {meaning}." for mark, meaning in MARKS.items() if mark in text]
    if "adjusted" in data and data["adjusted"].any():
        key.insert(0, ADJUSTED)
    return Table(name, title, data, shown, caption, key=tuple(key))


def planner_heading(curve: str) -> str:
    return curve + " (planner)" * (curve in _RESERVED)


def _budget(contest: contests.Contest) -> str:
    if pd.isna(contest.budget):
        return "no limit" + " on steps" * (contest.unit == wording.STEPS)
    return wording.budget(contest.budget, contest.unit)


def where(entry: Any) -> str:
    """An entry's setting, and how its return differs from a plain sum of rewards."""
    return entry.setting + ", discounted" * (entry.metric == "discounted") + ", adjusted" * bool(entry.adjusted)


def winners(compared: Compared) -> tuple[Table, list[str]]:
    """The table of winners, and the sentences that open the report."""
    verdicts = [contests.verdict(contest, pairs) for contest, pairs in compared]
    rows = [
        {
            "Domain": where(contest.entrants[0]),
            "Budget": _budget(contest),
            "Best planner": contest.title(row["ours"]) if row["ours"] else wording.NOTHING,
            "Return": wording.estimate(row["mean"], row["margin"]),
            "n": str(row["n"]),
            "Verdict": row["verdict"],
            "Runner-up": row["runner_up"],
            "Lead (95%)": wording.interval(row["ci_low"], row["ci_high"]),
            "p (Holm)": wording.p_value(row["p_holm"]),
            "Controllers ahead": row["controllers_ahead"],
            "Notes": "; ".join(filter(None, [_doubt(row), row["notes"]])),
        }
        for (contest, _), row in zip(compared, verdicts, strict=True)
    ]
    caption = (
        "Mean return ± its 95% t interval over n seeds. A win is clear if it holds against every rival in paired "
        "t-tests at 5%, Holm-corrected over all pairs at that domain and budget. It must also hold if the "
        "winner's failed episodes had the worst return seen. The lead and p are against the runner-up. "
        "Controllers do not search, and compete only where fewer than two planners do."
    )
    return make_table("winners", "Who won where", contests.winners_table(verdicts), rows, caption), _headline(verdicts)


def _doubt(row: dict[str, Any]) -> str:
    """Why a win is not clear, where the runner-up is not the reason."""
    return f"not separated from {row['not_separated_from']}" * bool(
        row["p_holm"] < contests.LEVEL and row["not_separated_from"]
    )


def _headline(verdicts: list[dict[str, Any]]) -> list[str]:
    decided = [row for row in verdicts if row["ours"] and row["verdict"] != contests.ALONE]
    if not decided:
        return ["There is no winner: no two planners finish their episodes on one domain within one budget."]
    sentences = []
    for curve, led in Counter(row["ours"].curve for row in decided).most_common():
        own = [row for row in decided if row["ours"].curve == curve]
        clear = sum(row["verdict"] == contests.CLEAR for row in own)
        where = f"on {own[0]['setting']}" if len(decided) == 1 else f"in {led} of {len(decided)} contests"
        surely = "clearly" if clear == led else f"clearly in {clear}" if clear else "but not clearly"
        failed = " Some of its episodes failed, and are not in its mean." * any(row["ours"].failures for row in own)
        domains = ", ".join(dict.fromkeys(row["domain"] for row in own))
        where += f" (on {domains})" if domains and len(decided) > 1 else ""
        sentences.append(f"{curve} has the best mean return {where}, {surely}.{failed}")
    if behind := sum(bool(row["controllers_ahead"]) for row in decided):
        sentences.append(f"In {wording.count(behind, 'contest')}, a controller that does not search scores more still.")
    return sentences


def naming_cells(entry: Any) -> dict[str, str]:
    """The cells with which an entry's row starts."""
    return {
        "Domain": where(entry),
        "Planner": entry.name + entry.marks,
        "Budget": wording.budget(entry.budget, entry.unit),
        "n": str(entry.n),
    }


def means(results: Results) -> Table:
    data = summary.summary_of(results)
    rows = [
        {
            **naming_cells(entry),
            "Return": wording.estimate(entry.mean, entry.margin),
            "95% interval": wording.interval(low, high),
            "Time": wording.seconds(entry.decision_time_mean),
            "Steps": f"{entry.cost:,.0f}" if entry.unit == wording.STEPS and entry.cost >= 0 else wording.NOTHING,
            "Overruns": wording.percent(entry.overrun_rate) if entry.role == BUDGETED else wording.NOTHING,
            "Failed": str(entry.failures),
            "Notes": entry.notes,
        }
        for entry, low, high in zip(results.entries.itertuples(), data["ci_low"], data["ci_high"], strict=True)
    ]
    caption = (
        "Mean return ± its 95% t interval over the n episodes that finished, with a bootstrap interval. Time is the "
        f"measured mean per decision; overruns are the share of decisions above {OVERRUN} budgets."
    )
    caption += " Steps are the simulator's, likewise." * bool((data["unit"] == wording.STEPS).any())
    return make_table("summary", "Every result", data, rows, caption)


def differences(compared: Compared) -> Table:
    rows = [
        {
            "Domain": where(pair["ours"]),
            "Budget": _budget(contest),
            "Planner": contest.title(pair["ours"]),
            "Rival": contest.title(pair["theirs"]),
            "n": f"{pair['n']}" + ("" if pair["paired"] else " unpaired"),
            "Difference": wording.number(pair["difference"], (pair["ci_high"] - pair["ci_low"]) / 2),
            "95% interval": wording.interval(pair["ci_low"], pair["ci_high"]),
            "p (Holm)": wording.p_value(pair["p_holm"]),
            "P(improvement)": wording.percent(pair["probability_of_improvement"]),
            "Seeds won": wording.percent(pair["seeds_won"]),
        }
        for contest, pairs in compared
        for pair in pairs
    ]
    caption = (
        "The best planner's return less each rival's, on the n seeds that both finished, with a bootstrap interval. "
        "P(improvement) is the chance that a random episode of the planner beats a random one of the rival."
    )
    data = contests.comparison_table([pair for _, pairs in compared for pair in pairs])
    return make_table("differences", "Paired differences", data, rows, caption)


def across_domains(scored: list[aggregates.Scores]) -> Table:
    data = aggregates.interquartile_table(scored)
    rows = [
        {
            "Planner": row.name + row.marks,
            "Budget": wording.budget(row.budget, row.unit),
            "Episodes": f"{row.episodes:,}",
            "Interquartile mean": wording.number(row.iqm, (row.ci_high - row.ci_low) / 2),
            "95% interval": wording.interval(row.ci_low, row.ci_high),
        }
        for row in data.dropna(subset="iqm").itertuples()
    ]
    caption = f"The mean of the middle half of the scores. {aggregates.NORMALISATION}"
    if any(one.facts["adjusted"] for one in scored):
        caption += f" {aggregates.ON_ADJUSTED}"
    if partial := ", ".join(data.loc[data["iqm"].isna(), "name"].unique()):
        caption += f" Left out where they did not run on every setting: {partial}."
    return make_table("across-domains", "Across domains", data.drop(columns=["name", "marks"]), rows, caption)


def budgets_needed(results: Results) -> Table:
    data = summary.needs_of(results)
    rows = [
        {
            "Domain": where(row),
            "Target": wording.number(row.target),
            "Planner": row.name + row.marks,
            "Reached": "surely" if row.surely else "on average" if row.reached else "no",
            "Budget": wording.budget(row.budget, row.unit),
            "Time": wording.seconds(row.decision_time_mean),
            "Return": wording.estimate(row.mean, row.margin),
            "n": str(row.n),
        }
        for row in data.itertuples()
    ]
    caption = (
        f"The smallest budget tried and kept at which the mean return comes within {summary.NEAR_BEST:.0%} of the best "
        "planner's; surely, if all of its 95% t interval does. A planner that never does shows its best return."
    )
    return make_table("budget-needed", "Budget needed", data.drop(columns=summary.SHOWN_ONLY), rows, caption)


def failures(results: Results) -> Table:
    failed = results.episodes[results.episodes["status"] != "ok"]
    facts = ["setting", "planner", "backend", "variant", "budget", "step_budget"]
    data = failed.reindex(columns=[*facts[:-1], "seed", "status", "error", facts[-1]])
    rows = []
    for _, group in data.groupby([*facts, "status"], dropna=False, sort=False):
        first, causes = group.iloc[0], group["error"].unique()
        rows.append(
            {
                "Domain": first["setting"],
                "Planner": wording.planner_name(first["planner"], first["backend"], first["variant"]),
                "Budget": wording.budget(first["step_budget"], wording.STEPS)
                if first["step_budget"] > 0
                else wording.seconds(first["budget"]),
                "Status": first["status"],
                "Episodes": str(len(group)),
                "Seeds": ", ".join(map(str, group["seed"].iloc[:_MOST_SEEDS])) + ", …" * (len(group) > _MOST_SEEDS),
                "Error": "; ".join(cause[:_CAUSE_LENGTH] for cause in causes[:_MOST_CAUSES])
                + "; …" * (len(causes) > _MOST_CAUSES),
            }
        )
    return make_table(
        "failures", "Failures", data, rows, "The CSV file lists each failed episode with its whole message."
    )


def superseded(results: Results) -> Table:
    key = ["domain", "params", "planner", "backend", "domain_version", "planner_version"]
    data = results.superseded.groupby(key, as_index=False).size().rename(columns={"size": "episodes"})
    rows = [
        {
            "Domain": setting_name(row.domain, json.loads(row.params)),
            "Planner": wording.planner_name(row.planner, row.backend),
            "Domain version": row.domain_version[:_VERSION_LENGTH],
            "Planner version": row.planner_version[:_VERSION_LENGTH],
            "Episodes": str(row.episodes),
        }
        for row in data.itertuples()
    ]
    caption = "These episodes ran before a change of code or options. No other table or figure includes them."
    return make_table("superseded", "Superseded episodes", data, rows, caption)
