"""The three GSS planners against MCTS.jl on the paper's domains: the README's first figure, and its blocks."""

from collections import Counter
from collections.abc import Callable
from functools import partial

import pandas as pd
from matplotlib.axes import Axes

from analysis import wording
from analysis.figures import scales
from analysis.figures.canvas import BARS, LIMIT, Key, Panel, draw_level, heading, mark, return_label
from analysis.figures.style import FAINT
from docs.rebuild import paper, settings
from docs.rebuild.episodes import WINS, Setting, load, record
from docs.rebuild.markdown import bold, code, listed, table

DATA = "paper-budgets"
_BUDGETS = 0.01, 0.1, 1.0
_SETTINGS = settings.DDI, settings.LUNAR, settings.REACHER
_OURS, _TREES = ("gss", "gss-graph", "gss-paper"), ("dpw", "vpw")
_PUBLISHED_AS = {"GSS": "gss-paper", "DPW": "dpw", "VPW": "vpw"}
_LOWEST_SHOWN = {"lunar-lander": 60.0}  # below it are only crashes, which would flatten the rest
_HEADROOM = 0.1  # above the best known return, as a share of the range below it
_GUIDES_NAME_AT = 0.88  # of the way across a panel, past our longest budget


def panels(entries: pd.DataFrame) -> list[Panel]:
    return [Panel(partial(_draw, setting, setting.among(entries))) for setting in _SETTINGS]


def _draw(setting: Setting, entries: pd.DataFrame, ax: Axes, key: Key) -> None:
    key.say(BARS)
    key.say("Filled: ours, on one core. Hollow: the paper's means, with its GSS on a GPU and its trees' own constants.")
    ours = entries.dropna(subset="budget").sort_values("budget")
    for planner, rows in ours.groupby("planner"):
        ax.errorbar(rows["budget"], rows["mean"], rows["margin"], elinewidth=0.9, **key.use(str(planner)).line())
    for row in ours.itertuples():
        mark(ax, key, row, (row.budget, row.mean))
    theirs = _published(setting)
    _draw_published(theirs, ax, key)
    best = ours["best_known"].iloc[0]
    ax.axhline(best, **LIMIT, zorder=1)
    key.limit = True
    if (lowest := _LOWEST_SHOWN.get(setting.domain)) is not None:
        ax.set_ylim(lowest, best + _HEADROOM * (best - lowest))
        for row in theirs[theirs["mean_return"] < lowest].itertuples():
            mean = wording.rough(row.mean_return)
            key.say(f"On {setting.title}, the paper's {row.planner} has {mean} at {row.seconds:.2g} s.")
    (guide,) = entries[entries["planner"] == "guide"].itertuples()
    if guide.mean > ax.get_ylim()[0]:
        draw_level(ax, key, guide, _GUIDES_NAME_AT, guide.mean, band=(guide.mean, guide.mean))
        key.say("The guide is left out where it is far below.")
    ax.set_xscale("log")
    ax.set_xlim(scales.budget_axis(ax.xaxis, pd.concat([ours["budget"], theirs["seconds"].dropna()])))
    ax.grid(axis="y", color=FAINT)
    ax.set(xlabel="Time per decision", ylabel=return_label(ours))
    heading(ax, setting.title, ours["n"])


def _published(setting: Setting) -> pd.DataFrame:
    rows = paper.published()
    params = ",".join(f"{name}={value}" for name, value in (setting.params or {}).items())
    on_setting = (rows["domain"] == setting.domain) & (rows["params"].fillna("") == params)
    return rows[on_setting & rows["planner"].isin(_PUBLISHED_AS)]


def _draw_published(published: pd.DataFrame, ax: Axes, key: Key) -> None:
    for name, rows in published.groupby("planner"):
        style = key.styles[_PUBLISHED_AS[str(name)]]
        if rows["seconds"].isna().all():
            ax.axhline(rows["mean_return"].item(), linewidth=0.9, **style.line(marker="none", linestyle=":"))
            key.say("The dotted line is the paper's GSS where it gives no time.")
        else:
            ax.plot(rows["seconds"], rows["mean_return"], **style.hollow(linestyle="none"))


def _records() -> str:
    data = load(DATA)

    def cell(planner: str, setting: Setting) -> str:
        return record(Counter(data.verdict(setting, planner, tree, budget) for tree in _TREES for budget in _BUDGETS))

    rows = [[f"`{planner}`", *(cell(planner, setting) for setting in _SETTINGS)] for planner in _OURS]
    return table(["Wins / undecided / losses", *(setting.title for setting in _SETTINGS)], rows)


def _returns() -> str:
    data = load(DATA)

    def cell(setting: Setting, planner: str, budget: float) -> str:
        beats_both = planner in _OURS and all(data.verdict(setting, planner, tree, budget) == WINS for tree in _TREES)
        return bold(data.estimate(setting, planner, budget), beats_both)

    planners = *_OURS, *_TREES
    rows = [
        [f"{setting.title}, {budget:g} s", *(cell(setting, planner, budget) for planner in planners)]
        for setting in _SETTINGS
        for budget in _BUDGETS
    ]
    guides = listed([f"{data.estimate(setting, 'guide')} on {setting.title}" for setting in _SETTINGS])
    return "\n".join([table(["Return", *code(planners)], rows), f"The guides earn {guides}.", data.origin()])


BLOCKS: dict[str, Callable[[], str]] = {"paper-records": _records, "paper-budgets": _returns}
