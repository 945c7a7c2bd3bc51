"""The blocks of today's `gss`, in results.md."""

from collections.abc import Callable

from analysis import gaps
from docs.rebuild import settings
from docs.rebuild.episodes import LOSES, USUAL_BUDGET, WINS, Setting, load
from docs.rebuild.headline import BUDGETS, mean_shares
from docs.rebuild.markdown import bold, code, listed, percent, table

_BUDGETS = BUDGETS[:2]
_BESIDE_THE_RACE = "gss-graph", "cem", "mppi", "policy-gradient"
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


def _row(setting: Setting) -> list[str]:
    data = load("race")
    shares = setting.among(gaps.shares_of(data.results)).set_index(["planner", "budget"])

    def cell(planner: str, budget: float) -> str:
        missed = " †" if data.entry(setting, planner, budget).missed_budget else ""
        return percent(*shares.loc[(planner, budget), ["share", "margin"]]) + missed

    best = max(_BESIDE_THE_RACE, key=lambda planner: data.entry(setting, planner).mean)
    beats_gss = data.verdict(setting, "gss", best) == LOSES
    own = [cell("gss", budget) for budget in _BUDGETS]
    return [setting.title, *own, bold(cell(best, USUAL_BUDGET), beats_gss), f"`{best}`"]


def _shares() -> str:
    data = load("race")
    means = mean_shares(data)
    own = [percent(*means.loc[("gss", budget), ["share", "margin"]]) for budget in _BUDGETS]
    others = [f"`{name}` {percent(*means.loc[(name, USUAL_BUDGET), ['share', 'margin']])}" for name in _BESIDE_THE_RACE]
    header = [
        "Gap closed, in %",
        *(f"`gss`, {budget:g} s" for budget in _BUDGETS),
        "The best other, 0.01 s",
        "Which is",
    ]
    shares = table(header, [*map(_row, settings.HEADLINE), ["Mean", *own, "", ""]])
    return f"{shares}\nThe others' means are {listed(others)}. {data.origin()}"


def _harder() -> str:
    data, rows = load("harder"), []
    for setting in _HARDER:
        rivals = [bold(data.estimate(setting, name), data.verdict(setting, "gss", name) == LOSES) for name in _RIVALS]
        rows.append([setting.title, data.estimate(setting, "gss"), *rivals])
    wins = [f"`{name}` on {sum(data.verdict(setting, 'gss', name) == WINS for setting in _HARDER)}" for name in _RIVALS]
    returns = table([f"Return at {USUAL_BUDGET:g} s", *code(["gss", *_RIVALS])], rows)
    return f"{returns}\n`gss` beats {listed(wins)} of these. {data.origin()}"


BLOCKS: dict[str, Callable[[], str]] = {"race": _shares, "harder": _harder}
