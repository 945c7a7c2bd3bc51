"""The blocks of today's `gss`, in results.md."""

from collections.abc import Callable

import pandas as pd

from analysis import gaps
from docs.rebuild import settings
from docs.rebuild.episodes import LOSES, USUAL_BUDGET, WINS, Setting, load
from docs.rebuild.headline import BUDGETS, mean_shares
from docs.rebuild.markdown import bold, code, listed, percent, table

_RIVALS = "gss-graph", "cem", "policy-gradient"
_HARDER = [
    Setting("Unstable linear system", "unstable-linear", {"layout": 0}),
    Setting("A second one", "unstable-linear", {"layout": 7}),
    Setting("Flight among pillars", "pillars", {"layout": 0}),
    Setting("A second one", "pillars", {"layout": 7}),
    Setting("Dam with thresholds", "dam", {"bonus": 3.0}),
    Setting("A second one", "dam", {"bonus": 5.0}),
    Setting("Risky strait", "strait", {"width": 1.6}),
    Setting("A second one", "strait", {"width": 2.6}),
    settings.LONG_WAY,
]


def _best_other(setting: Setting) -> str:
    """Of the headline's tuned rivals and `gss-graph`, the one with the largest share at the usual budget."""
    shares = pd.concat([setting.among(gaps.shares_of(load(name).results)) for name in ("headline", "graphs")])
    others = shares[(shares["budget"] == USUAL_BUDGET) & (shares["planner"] != "gss")]
    best = others.iloc[others["share"].argmax()]
    return f"{percent(best['share'], best['margin'])}, `{best['planner']}`"


def _shares() -> str:
    data = load("race")
    own, means = gaps.shares_of(data.results), mean_shares(data)
    budgets = BUDGETS[:2]

    def row(setting: Setting) -> list[str]:
        found = setting.among(own).set_index(["planner", "budget"])
        shares = [percent(*found.loc[("gss", budget), ["share", "margin"]]) for budget in budgets]
        missed = [" †" * bool(data.entry(setting, "gss", budget).missed_budget) for budget in budgets]
        return [setting.title, *map(str.__add__, shares, missed), _best_other(setting)]

    mean = [bold(percent(*means.loc[("gss", budget), ["share", "margin"]]), True) for budget in budgets]
    header = ["Gap closed, in %", *(f"`gss`, {budget:g} s" for budget in budgets), "The best other, 0.01 s"]
    return "\n".join([table(header, [*map(row, settings.HEADLINE), ["**Mean**", *mean, ""]]), data.origin()])


def _harder() -> str:
    data, rows = load("harder"), []
    for setting in _HARDER:
        rivals = [bold(data.estimate(setting, name), data.verdict(setting, "gss", name) == LOSES) for name in _RIVALS]
        rows.append([setting.title, data.estimate(setting, "gss"), *rivals])
    wins = [f"`{name}` on {sum(data.verdict(setting, 'gss', name) == WINS for setting in _HARDER)}" for name in _RIVALS]
    returns = table([f"Return at {USUAL_BUDGET:g} s", *code(["gss", *_RIVALS])], rows)
    return f"{returns}\n`gss` beats {listed(wins)} of these. {data.origin()}"


BLOCKS: dict[str, Callable[[], str]] = {"race": _shares, "harder": _harder}
