"""The blocks of the headline comparison, in results.md and the README."""

import functools
from collections.abc import Callable, Sequence

import pandas as pd

from analysis import gaps, wording
from docs.rebuild import settings
from docs.rebuild.episodes import LOSES, USUAL_BUDGET, WINS, Episodes, Setting, best_known, load, record
from docs.rebuild.markdown import code, listed, table

BUDGETS = (0.002, USUAL_BUDGET, 0.05)
GRAPHS = ["gss-graph", "gss-paper"]
TREES = ["dpw", "vpw", "uct", "sparse-sampling"]
OPTIMISERS = ["cem", "mppi", "policy-gradient"]
_OTHERS = ["kr-uct", "voot", "vg-uct", "poly-hoot", "cmcgs"]
_RIVALS = [*GRAPHS, *OPTIMISERS, *TREES]


@functools.cache
def league() -> pd.DataFrame:
    """The report's league table, for the planners that have a budget."""
    return gaps.league(load("headline").results).query("planner in @_RIVALS or planner == 'gss'")


def _standings() -> str:
    data, rows = load("headline"), []
    for row in league().query("budget == @USUAL_BUDGET").itertuples():
        records = [""] * len(BUDGETS)
        if row.planner != "gss":
            records = [record(data.tally(settings.HEADLINE, "gss", row.planner, budget)) for budget in BUDGETS]
        mean = wording.estimate(100 * row.share, 100 * row.margin)
        rows.append([f"`{row.planner}`", f"{mean}%", f"{row.median:.1%}", *records])
    first, *later = (f"{budget:g} s" for budget in BUDGETS)
    header = ["Planner", f"Gap closed at {USUAL_BUDGET:g} s: mean", "Median"]
    header.append(f"`gss` wins / undecided / loses, at {first}")
    return table([*header, *(f"At {budget}" for budget in later)], rows)


def _in_words(chosen: Sequence[Setting]) -> str:
    """Some of the headline's settings, by the shorter of two lists."""
    others = [setting.title for setting in settings.HEADLINE if setting not in chosen]
    if not others:
        return "All"
    if len(others) < len(chosen):
        return f"All but {listed(others)}"
    return listed([setting.title for setting in chosen]) or "None"


def _wins_and_losses() -> str:
    data, rows = load("headline"), []

    def verdicts(setting: Setting, planner: str, rivals: Sequence[str]) -> set[str]:
        return {data.verdict(setting, planner, rival) for rival in rivals}

    for planner in ["gss", *GRAPHS]:
        won = [setting for setting in settings.HEADLINE if verdicts(setting, planner, TREES + OPTIMISERS) == {WINS}]
        lost = [
            [setting for setting in settings.HEADLINE if LOSES in verdicts(setting, planner, rivals)]
            for rivals in (TREES, OPTIMISERS)
        ]
        rows.append([f"`{planner}`", *map(_in_words, [won, *lost])])
    header = [
        f"At {USUAL_BUDGET:g} s",
        "Beats every rival without a graph on",
        "Loses to a tree search on",
        "Loses to CEM, MPPI or the policy gradient on",
    ]
    return table(header, rows)


def _returns(data: Episodes, shown: Sequence[Setting], planners: Sequence[str], with_best_known: bool = False) -> str:
    rows = []
    for setting in shown:
        best = [best_known(data.entry(setting, "gss"))] * with_best_known
        rows.append([setting.title, *best, *(data.marked_estimate(setting, planner) for planner in planners)])
    return table(["Domain", *["Best known"] * with_best_known, *code(planners)], rows)


def _losses() -> str:
    data = load("headline")

    def winners(setting: Setting, budget: float) -> str:
        better = [rival for rival in _RIVALS if data.verdict(setting, "gss", rival, budget) == LOSES]
        leads = {rival: -data.comparison(setting, "gss", rival, budget).difference for rival in better}
        ranked = sorted(better, key=leads.__getitem__, reverse=True)
        return ", ".join(f"`{rival}` ({wording.rough(leads[rival])})" for rival in ranked)

    rows = [[setting.title, *(winners(setting, budget) for budget in BUDGETS)] for setting in settings.HEADLINE]
    return table(["Domain", *(f"At {budget:g} s" for budget in BUDGETS)], rows)


def _all_returns() -> str:
    data, shown = load("headline"), settings.HEADLINE
    graphs = _returns(data, shown, ["gss", *GRAPHS, "guide"], with_best_known=True)
    return "\n".join([graphs, _returns(data, shown, OPTIMISERS), _returns(data, shown, TREES)])


def _other_rivals() -> str:
    data = load("rivals")
    records = [[f"`{rival}`", record(data.tally(settings.CORE, "gss", rival, USUAL_BUDGET))] for rival in _OTHERS]
    standings = table(["Against", "`gss` wins / undecided / loses"], records)
    return "\n".join([_returns(data, settings.CORE, ["gss", *_OTHERS]), standings, data.origin()])


BLOCKS: dict[str, Callable[[], str]] = {
    "readme": lambda: "\n".join([_standings(), _wins_and_losses()]),
    "standings": _standings,
    "returns": _all_returns,
    "losses": _losses,
    "rivals": _other_rivals,
    "headline-episodes": lambda: load("headline").origin(),
}
