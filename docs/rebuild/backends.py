"""The blocks of julia.md."""

from collections.abc import Callable
from itertools import product
from statistics import median

from analysis import contests, statistics, wording
from docs.rebuild import settings
from docs.rebuild.episodes import USUAL_BUDGET, Episodes, Setting, load
from docs.rebuild.markdown import code, table, two_figures

_ROWS = list(product([settings.ddi(0.9), settings.LUNAR], ["dpw", "vpw"]))
_BACKENDS = "julia", "native"


def _returns() -> str:
    data, rows = load("backends"), []
    for setting, planner in _ROWS:
        julia, native = (f"{planner}-{backend}-fixed" for backend in _BACKENDS)
        paired = data.comparison(setting, julia, native)
        difference = wording.estimate(paired.difference, float(statistics.margin(paired.se, paired.n)))
        estimates = [data.estimate(setting, label) for label in (julia, native)]
        rows.append([setting.title, f"`{planner}`", *estimates, difference])
    return table(["Domain", "Planner", *code(_BACKENDS), "Paired difference"], rows)


def _steps_a_second(data: Episodes, setting: Setting, label: str) -> float:
    entry = data.entry(setting, label)
    return float(entry.work_mean / entry.decision_time_mean)


def _rates() -> str:
    data, rows, misses = load("backends"), [], []
    for setting, planner in _ROWS:
        rows.append([setting.title, f"`{planner}`"])
        for backend in _BACKENDS:
            entry = data.entry(setting, f"{planner}-{backend}")
            rows[-1].append(two_figures(entry.iterations_mean / entry.decision_time_mean))
            misses.append(abs(entry.decision_time_mean / USUAL_BUDGET - 1))
    note = f"Every planner's mean decision time was within {max(misses):.1%} of the budget."
    return "\n".join([table(["Domain", "Planner", *code(_BACKENDS)], rows), note, data.origin()])


def _on_the_headline() -> str:
    data, rows = load("headline-backends", backends_apart=True), []
    for planner in ("dpw", "vpw", "uct"):
        julia, native = (f"{planner}-{backend}" for backend in _BACKENDS)
        paired = [data.comparison(setting, native, julia) for setting in settings.CORE]
        leads = [row.difference > 0 for row in paired if row.p < contests.LEVEL]
        counts = leads.count(True), len(paired) - len(leads), leads.count(False)
        ratios = [
            _steps_a_second(data, setting, native) / _steps_a_second(data, setting, julia) for setting in settings.CORE
        ]
        spread = (f"{two_figures(summary(ratios))}×" for summary in (min, median, max))
        rows.append([f"`{planner}`", " / ".join(map(str, counts)), *spread])
    header = ["Planner", "`native` wins / undecided / loses", "Its speed against `julia`: least", "Median", "Most"]
    return "\n".join([table(header, rows), data.origin()])


BLOCKS: dict[str, Callable[[], str]] = {
    "backends-returns": _returns,
    "backends-rates": _rates,
    "backends-headline": _on_the_headline,
}
