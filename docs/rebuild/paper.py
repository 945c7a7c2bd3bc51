"""The blocks that set our results beside the paper's, in paper.md."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import pandas as pd
from scipy import stats

from analysis import contests, statistics, wording
from docs.rebuild import settings
from docs.rebuild.episodes import ROOT, UNDECIDED, USUAL_BUDGET, Setting, load
from docs.rebuild.markdown import bold, table
from docs.rebuild.settings import LUNAR, REACHER

_TREES = "dpw", "vpw"
_CHOICES = {
    "chosen": "Width 512, depth 2, shared rollout noise and the direct sample",
    "few-at-root": "8 candidates at the root, in place of 2,048 (DDI) or 32 (storage)",
    "deep": "Width 20 and depth 50, which is as many nodes",
    "other-fraction": "A top fraction of 0.95 in place of 0.1 (DDI), or 0.1 in place of 1 (storage)",
    "own-noise": "Each state draws its own rollout noise",
    "no-direct-sample": "No direct sample",
    "guide": "The guide alone",
}


class _Row(NamedTuple):
    title: str
    setting: Setting
    planner: str  # our label
    published: str  # a query of the paper's tables
    budget: float = USUAL_BUDGET


def _tree(title: str, setting: Setting, name: str, budget: float, where: str = "") -> _Row:
    query = f"planner == '{name.upper()}' and seconds == {budget}{where}"
    return _Row(f"{name.upper()}{title}", setting, name, query, budget)


def published() -> pd.DataFrame:
    """The paper's three tables of results."""
    return pd.read_csv(ROOT / "tests" / "data" / "paper_results.csv").fillna({"config": ""})


def _beside_the_paper(shown: Sequence[_Row]) -> str:
    tables, rows = published(), []
    for row in shown:
        ours = load("paper").entry(row.setting, row.planner, row.budget)
        (theirs,) = tables[tables["domain"] == row.setting.domain].query(row.published).itertuples()
        first = ours.mean, ours.se * ours.n**0.5, ours.n
        second = theirs.mean_return, theirs.standard_error * theirs.seeds**0.5, theirs.seeds
        differs = stats.ttest_ind_from_stats(*first, *second, equal_var=False).pvalue < contests.LEVEL
        their_margin = float(statistics.margin(theirs.standard_error, theirs.seeds))
        estimates = wording.estimate(ours.mean, ours.margin), wording.estimate(theirs.mean_return, their_margin)
        rows.append([row.title, ours.n, bold(estimates[0], differs), estimates[1]])
    return table([f"{ours.metric.capitalize()} return", "Seeds", "Ours", "The paper"], rows)


def _ddi() -> str:
    rows = [
        _Row(f"GSS, α = {alpha:g}", settings.ddi(alpha), "gss-paper", f"planner == 'GSS' and params == 'alpha={alpha}'")
        for alpha in (0.0, 0.9, 1.5)
    ]
    rows += [
        _tree(f" at 0.01 s, α = {alpha:g}", settings.ddi(alpha), name, 0.01, f" and params == 'alpha={alpha}'")
        for name in _TREES
        for alpha in (0.0, 0.3, 0.6, 0.9, 1.2, 1.5)
    ]
    return _beside_the_paper(rows)


def _lunar() -> str:
    sizes = "xs", "small", "medium"
    rows = [_Row(f"GSS {size}", LUNAR, f"gss-{size}", f"config.str.startswith('{size} ')") for size in sizes]
    rows += [_tree(f" at {budget} s", LUNAR, name, budget) for name in _TREES for budget in (0.01, 0.1)]
    return _beside_the_paper(rows)


def _reacher() -> str:
    rows = [
        _Row(f"GSS ({width}, {count})", REACHER, f"gss-{width}x{count}", f"config == 'width={width} actions={count}'")
        for width, count in ((256, 24), (512, 48))
    ]
    return _beside_the_paper([*rows, _Row("PD, the guide", REACHER, "guide", "planner == 'PD'")])


def _choices() -> str:
    data, shown = load("paper-choices"), [settings.DDI, Setting("Storage", "storage")]

    def cell(setting: Setting, label: str) -> str:
        differs = label != "chosen" and data.verdict(setting, "chosen", label) != UNDECIDED
        return bold(data.estimate(setting, label), differs)

    rows = [[title, *(cell(setting, label) for setting in shown)] for label, title in _CHOICES.items()]
    return table(["Return", *(setting.title for setting in shown)], rows)


BLOCKS: dict[str, Callable[[], str]] = {
    "paper-ddi": _ddi,
    "paper-lunar": _lunar,
    "paper-reacher": _reacher,
    "paper-choices": _choices,
}
