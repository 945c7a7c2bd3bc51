"""The blocks of julia.md."""

from collections.abc import Callable
from itertools import product

from analysis import statistics, wording
from docs.rebuild import settings
from docs.rebuild.episodes import USUAL_BUDGET, load
from docs.rebuild.markdown import code, table, two_figures

_ROWS = list(product([settings.ddi(0.9), settings.LUNAR], ["dpw", "vpw"]))
_BACKENDS = "julia", "native"


def _returns() -> str:
    data, rows = load("backends", labels_apart=True), []
    for setting, planner in _ROWS:
        julia, native = (f"{planner}-{backend}-fixed" for backend in _BACKENDS)
        paired = data.comparison(setting, julia, native)
        difference = wording.estimate(paired.difference, float(statistics.margin(paired.se, paired.n)))
        estimates = [data.estimate(setting, label) for label in (julia, native)]
        rows.append([setting.title, f"`{planner}`", *estimates, difference])
    return table(["Domain", "Planner", *code(_BACKENDS), "Paired difference"], rows)


def _rates() -> str:
    data, rows, misses = load("backends", labels_apart=True), [], []
    for setting, planner in _ROWS:
        rows.append([setting.title, f"`{planner}`"])
        for backend in _BACKENDS:
            means = data.rows(setting, f"{planner}-{backend}")[["iterations_mean", "decision_time_mean"]].mean()
            rows[-1].append(two_figures(means["iterations_mean"] / means["decision_time_mean"]))
            misses.append(abs(means["decision_time_mean"] / USUAL_BUDGET - 1))
    note = f"The mean decision time that is furthest from the budget is {max(misses):.1%} from it."
    method = f"Measured on an {data.hardware()}. {data.health()}"
    return "\n".join([table(["Domain", "Planner", *code(_BACKENDS)], rows), note, method])


BLOCKS: dict[str, Callable[[], str]] = {"backends-returns": _returns, "backends-rates": _rates}
