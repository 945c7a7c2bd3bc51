"""The blocks of domains.md."""

from collections.abc import Callable

import gss
from analysis import wording
from analysis.results import organise
from docs.measure import lost_sales
from docs.measure.records import Figure, Measurement
from docs.rebuild import settings
from docs.rebuild.episodes import best_known, load
from docs.rebuild.markdown import fixed, table

_SOLVED = [
    *(settings.SWING, settings.max_call(5), settings.LOST_SALES, settings.SUPPLY_CHAIN),
    *(settings.FIXED_COST, settings.DUAL_SOURCING, settings.PUDDLES, settings.NOISY_CAR),
    *(settings.HILL_CAR, settings.MOUNTAIN_CAR, settings.storage(1), settings.storage(8)),
]
# By assets, from Becker, Cheridito and Jentzen (2019).
_PUBLISHED_MAX_CALL = {
    2: "13.902",
    3: "18.69",
    5: "26.14 to 26.17",
    10: "38.30 to 38.37",
    20: "51.55 to 51.80",
    50: "69.56 to 69.95",
}
_FEEDBACK = {
    "optimum": "Optimum, by dynamic programming",
    "open loop": "The best open-loop plan, planned again at every step",
    "guide": "The guide",
}


def _ddi() -> str:
    data = Measurement("ddi")
    titles = {name: "Upper bound" if name == "upper bound" else f"`{name}`" for name in data.quantities}
    rows = [[title, *(fixed(data[alpha, name].value, 3) for alpha in data.subjects)] for name, title in titles.items()]
    largest = max(figure.se for figure in data.figures if figure.se > 0)
    return "\n".join([table(["α", *data.subjects], rows), f"The largest standard error is {largest:.1g}."])


def _reacher() -> str:
    errors, times = Measurement("reacher"), Measurement("speed-reacher")
    nanoseconds, slower = times.value("a transition in closed form"), times.value("against MJX")

    def error(model: str, of: str, kind: str = "largest") -> str:
        return f"{errors[model, f'{kind} in {of}'].value:.0e}".replace("e-0", "e-")

    parts = "positions", "speeds"
    closed = [f"{error('closed-form', of)} (median {error('closed-form', of, 'median')})" for of in parts]
    rows = [
        ['`"closed-form"` (default)', f"{nanoseconds:.0f} ns", *closed, "yes"],
        ['`"mjx"`', f"{nanoseconds * slower / 1e3:.1f} µs", *(error("mjx", of) for of in parts), "no"],
    ]
    header = ["`model`", "A transition", "Largest error in positions", "In speeds (rad/s)", "DPW and VPW"]
    return "\n".join([table(header, rows), f"Times are from one core of an {times.hardware}."])


def _return(figure: Figure) -> str:
    return wording.estimate(figure.value, figure.se) if figure.se > 0 else fixed(figure.value, 2)


def _feedback() -> str:
    cliff, storage = Measurement("windy-cliff"), Measurement("storage")
    rows = [[title, *(_return(data[name, "return"]) for data in (cliff, storage))] for name, title in _FEEDBACK.items()]
    coarse, fine = (fixed(cliff["optimum", grid].value, 3) for grid in ("coarse grid", "fine grid"))
    apart = abs(storage["optimum", "coarse grid"].value - storage["optimum", "return"].value)
    grids = (
        f"The cliff's optimum is extrapolated from two grids, which give {coarse} and {fine}. Storage's two grids "
        f"differ by {apart:.1g}."
    )
    return "\n".join([table(["", "Windy cliff", "Storage"], rows), grids])


def _max_call() -> str:
    ours = [f"{gss.domains.load('max-call', assets=assets).best_known:.2f}" for assets in _PUBLISHED_MAX_CALL]
    rows = [["Becker, Cheridito and Jentzen (2019)", *_PUBLISHED_MAX_CALL.values()], ["`best_known`", *ours]]
    return table(["`assets`", *map(str, _PUBLISHED_MAX_CALL)], rows)


def _lost_sales() -> str:
    data = Measurement("lost-sales")

    def cell(subject: str) -> str:
        return f"{data[subject, 'episode'].value:.2f} ({data[subject, 'step'].value:.2f})"

    rows = [
        [penalty, *(cell(lost_sales.subject(penalty, lead_time)) for lead_time in lost_sales.LEAD_TIMES)]
        for penalty in lost_sales.PENALTIES
    ]
    first, *later = map(str, lost_sales.LEAD_TIMES)
    return table(["`penalty`", f"`lead_time` {first}", *later], rows)


def _references() -> str:
    data, rows = load("references"), []
    raw = organise(data.frame, raw=True).entries
    for setting in _SOLVED:
        rows.append([setting.title, best_known(data.entry(setting, "reference"))])
        for name in ("reference", "guide"):
            (entry,) = setting.among(raw[raw["planner"] == name]).itertuples()
            rows[-1] += [wording.estimate(entry.mean, entry.margin), data.estimate(setting, name)]
    header = ["Problem", "Best known", "`reference`, raw", "`reference`, adjusted", "`guide`, raw", "`guide`, adjusted"]
    return table(header, rows)


BLOCKS: dict[str, Callable[[], str]] = {
    "ddi": _ddi,
    "reacher": _reacher,
    "feedback": _feedback,
    "max-call": _max_call,
    "lost-sales": _lost_sales,
    "references": _references,
}
