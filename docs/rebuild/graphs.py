"""The blocks of the two planners that are a graph alone, in results.md."""

from collections.abc import Callable
from itertools import product
from statistics import median

from analysis import wording
from docs.measure.records import Measurement
from docs.rebuild import settings
from docs.rebuild.episodes import LOSES, load, record
from docs.rebuild.headline import BUDGETS, GRAPHS, OPTIMISERS, TREES
from docs.rebuild.markdown import listed, table, two_figures

_READINGS = (
    "Each gain is on 20 paired seeds. The episodes are in [data/reacher-readings.csv](data/reacher-readings.csv)."
)
_STAGES = "picking it", "its edges", "the backward pass"


def _records() -> str:
    data, entries = load("headline"), list(product(GRAPHS, BUDGETS))
    rows = [
        [f"`{rival}`", *(record(data.tally(settings.HEADLINE, planner, rival, budget)) for planner, budget in entries)]
        for rival in [*TREES, *OPTIMISERS]
    ]
    return table(["Against", *(f"`{planner}`, {budget:g} s" for planner, budget in entries)], rows)


def _conduct() -> str:
    data, rows, played = load("headline"), [], settings.HEADLINE
    for planner, budget in product(["gss", *GRAPHS], BUDGETS):
        below = [setting.title for setting in played if data.verdict(setting, planner, "guide", budget) == LOSES]
        used = [data.entry(setting, planner, budget).decision_time_mean / budget for setting in played]
        usage = ", ".join(f"{summary(used):.0%}" for summary in (min, median, max))
        rows.append([f"`{planner}`, {budget:g} s", listed(below) or "None", usage])
    return table(["Planner", "Loses to its guide on", "Budget used: least, median, most"], rows)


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
    "graphs-records": _records,
    "graphs-conduct": _conduct,
    "graphs-speed": _speed,
    "reacher-readings": _reacher,
}
