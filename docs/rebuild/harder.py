"""The block of the harder problems, in results.md."""

from collections.abc import Callable

from docs.rebuild import settings
from docs.rebuild.episodes import USUAL_BUDGET, WINS, Setting, load
from docs.rebuild.markdown import code, listed, table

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


def _harder() -> str:
    data, rows = load("harder"), []
    planners = ["gss", *_RIVALS]
    for setting in _HARDER:
        rows.append([setting.title, *(data.marked_estimate(setting, name) for name in planners)])
    wins = [f"`{name}` on {data.tally(_HARDER, 'gss', name, USUAL_BUDGET)[WINS]}" for name in _RIVALS]
    returns = table([f"Return at {USUAL_BUDGET:g} s", *code(planners)], rows)
    return f"{returns}\n`gss` beats {listed(wins)} of these. {data.origin()}"


BLOCKS: dict[str, Callable[[], str]] = {"harder": _harder}
