"""The blocks of the two planners that are a graph alone, in results.md."""

from collections.abc import Callable

from analysis import gaps, wording
from docs.measure.records import Measurement
from docs.rebuild import settings
from docs.rebuild.episodes import LOSES, USUAL_BUDGET, WINS, Setting, best_known, load
from docs.rebuild.headline import BUDGETS, mean_shares
from docs.rebuild.markdown import bold, code, listed, percent, table, two_figures

_ENTRIES = [*(("gss-graph", budget) for budget in BUDGETS), *(("gss-paper", budget) for budget in BUDGETS[1:])]
_TREES = "dpw", "vpw"
_OTHERS = [
    settings.storage(3),
    settings.max_call(2),
    settings.LONG_WAY,
    *(settings.FIXED_COST, settings.DUAL_SOURCING, settings.PUDDLES),
]
_MATCHED_GUIDE = settings.ddi(0.0)  # all but optimal, so there is no gap to share
_READINGS = (
    "Each gain is on 20 paired seeds. The episodes are in [data/reacher-readings.csv](data/reacher-readings.csv)."
)
_STAGES = "picking it", "its edges", "the backward pass"


def _shares() -> str:
    data = load("graphs")
    shares = gaps.shares_of(data.results)

    def row(setting: Setting) -> list[str]:
        own = setting.among(shares).set_index(["planner", "budget"])
        return [setting.title, *(percent(*own.loc[entry, ["share", "margin"]]) for entry in _ENTRIES)]

    means = mean_shares(data)
    mean = [
        "**Mean of these 13**",
        *(bold(percent(*means.loc[entry, ["share", "margin"]]), True) for entry in _ENTRIES),
    ]
    header = ["Gap closed, in %", *(f"`{planner}`, {budget:g} s" for planner, budget in _ENTRIES)]
    return table(header, [*map(row, settings.HEADLINE), mean, *map(row, _OTHERS)])


def _against_trees() -> str:
    data, rows = load("graphs"), []
    for setting in settings.HEADLINE:
        trees = [
            bold(data.estimate(setting, tree), data.verdict(setting, "gss-graph", tree) == LOSES) for tree in _TREES
        ]
        rows.append(
            [setting.title, best_known(data.entry(setting, "guide")), data.estimate(setting, "gss-graph"), *trees]
        )
    wins = [sum(data.verdict(s, "gss-graph", tree) == WINS for s in settings.HEADLINE) for tree in _TREES]
    summary = listed([f"`{tree}` on {count}" for tree, count in zip(_TREES, wins, strict=True)])
    returns = table([f"Return at {USUAL_BUDGET:g} s", "Best known", *code(["gss-graph", *_TREES])], rows)
    return f"{returns}\n`gss-graph` beats {summary} of these settings."


def _conduct() -> str:
    data, rows = load("graphs"), []
    played = [*settings.HEADLINE, *_OTHERS, _MATCHED_GUIDE]
    for planner, budget in _ENTRIES:
        below = [setting.title for setting in played if data.verdict(setting, planner, "guide", budget) == LOSES]
        used = sorted(100 * data.entry(setting, planner, budget).decision_time_mean / budget for setting in played)
        usage = f"{used[0]:.0f}%, {used[len(used) // 2]:.0f}%, {used[-1]:.0f}%"
        rows.append([f"`{planner}`, {budget:g} s", listed(below) if below else "None", usage])
    header = [f"On all {len(played)} settings", "Below its guide on", "Budget used: least, median, most"]
    return "\n".join([table(header, rows), data.origin()])


def _speed() -> str:
    data = Measurement("speed-graph")
    rows = [
        [
            subject.partition(":")[0],
            two_figures(data.value(subject)),
            *(two_figures(data[subject, f"of which {stage}"].value) for stage in _STAGES),
        ]
        for subject in data.subjects
    ]
    header = ["Microseconds for each node", "In all", *(stage.capitalize() for stage in _STAGES)]
    return "\n".join([table(header, rows), f"Measured on an {data.hardware}."])


def _reacher() -> str:
    data, rows = load("reacher-readings"), []
    states = {"mixture": "Jittered by the smoothing", "stratified": "The simulator's own"}
    for label in dict.fromkeys(data.frame.sort_values("planner")["planner"]):
        if label != "guide":
            proposal, tau, width = label.split("-")
            found = data.comparison(settings.REACHER, label, "guide")
            gain = wording.estimate(found.difference, (found.ci_high - found.ci_low) / 2)
            rows.append([int(width), states[proposal], f"A {tau}", gain])
    return "\n".join([table(["Width", "A layer's states", "τ is", "Gain over the guide"], sorted(rows)), _READINGS])


BLOCKS: dict[str, Callable[[], str]] = {
    "graphs-shares": _shares,
    "graphs-trees": _against_trees,
    "graphs-conduct": _conduct,
    "graphs-speed": _speed,
    "reacher-readings": _reacher,
}
