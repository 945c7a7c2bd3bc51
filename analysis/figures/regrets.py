"""Regret on a logarithmic axis, against the budget or against a parameter such as the problem's size.

That axis has no place for zero. So a marker stands only at a regret's true value, and the others are listed in words.
"""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from analysis import wording
from analysis.columns import BEST_KNOWN_KINDS
from analysis.figures import scales, sweeps
from analysis.figures.canvas import (
    BARS,
    FADED_SIZE,
    NAME_LENGTH,
    Key,
    Panel,
    draw_level,
    heading,
    mark,
    note_inside,
    short_title,
)
from analysis.figures.style import FAINT
from analysis.results import BUDGETED, CONTROLLER, FIXED

# A controller's regret is listed, and does not stretch the axis, if it is this many times below every planner's.
_FAR_BELOW = 30.0
_LOG_SPAN = 4.0  # the ratio of a parameter's values from which its axis is logarithmic too
_MARGIN = 1.5  # the factor between the outermost values and the ends of the axis
_LONGEST_BAR = 5.0  # the axis reaches down to a regret near zero, but only this factor below the top of its bar
_HOW_TO_READ = (
    "Lower is better. A hollow point cannot be told from zero, so its bar runs off the foot of the axis. "
    "A regret at or below zero has no point, and is listed."
)


def has_budgets(rows: pd.DataFrame) -> bool:
    """Whether some entry of a setting has both a regret and a time to be drawn at."""
    return bool((rows["role"].isin([BUDGETED, FIXED]) & rows["regret"].notna()).any())


def budget_panel(rows: pd.DataFrame) -> Panel:
    """One setting's regrets against the budget."""
    return Panel(partial(_draw_budgets, rows))


def sweep_panel(rows: pd.DataFrame, parameter: str, title: str) -> Panel:
    """Regrets against a parameter, each from the best known return of its own setting."""
    return Panel(partial(_draw_sweep, rows, parameter, title))


def sweep_panels(entries: pd.DataFrame) -> list[Panel]:
    """A panel for each sweep of a parameter among the entries that have a best known return."""
    return [sweep_panel(rows, name, title) for name, title, rows in sweeps.find(entries[entries["best_known"].notna()])]


def _draw_budgets(rows: pd.DataFrame, ax: Axes, key: Key) -> None:
    placed = rows["role"].isin([BUDGETED, FIXED])
    rows = rows.assign(x=rows["size"].where(placed), strength=1.0, path=rows["curve"], place="")
    ax.set_xscale("log")
    fixed, unit = (rows["role"] == FIXED).any(), rows["unit"].iloc[0]
    ticks = None if fixed else np.sort(rows["budget"].dropna().unique())
    ax.set_xlim(scales.budget_axis(ax.xaxis, rows["x"].dropna(), ticks, unit))
    _draw_regrets(rows, ax, key)
    if fixed:
        key.say("A planner of fixed size stands at what it was measured to take.")
    if not placed.all():
        key.say("Level lines are planners without a budget.")
    heading(ax, rows["setting"].iloc[0], rows.loc[rows["n"] > 0, "n"])
    ax.set_xlabel("Budget per decision" + ", in simulator steps" * (unit == wording.STEPS))


def _draw_sweep(rows: pd.DataFrame, parameter: str, title: str, ax: Axes, key: Key) -> None:
    _draw_regrets(sweeps.lay_out(rows, parameter, title, ax, key, _LOG_SPAN), ax, key)


def _draw_regrets(rows: pd.DataFrame, ax: Axes, key: Key) -> None:
    """Entries at `x`, or as level lines where that is NaN. Those of one `path` are joined, at their `strength`."""
    key.say(f"{BARS} {_HOW_TO_READ}")
    key.marks.update("".join(rows["marks"]))
    error = rows["margin"].fillna(0)
    rows = rows.assign(low=rows["regret"] - error, high=rows["regret"] + error)
    low, high = _range(rows)
    level = (rows["role"] == CONTROLLER) | rows["x"].isna()
    rows["shown"] = (rows["regret"] >= low) & ~(level & (rows["low"] <= 0))

    strip = note_inside(ax, _remarks(rows[~rows["shown"]]))
    ax.set_yscale("log")
    ax.set_ylim(low / (high / low) ** (strip / (1 - strip)), high)
    ticks = [tick for tick in scales.log_ticks(low, high) if low <= tick <= high]
    ax.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.minorticks_off()
    ax.grid(axis="y", color=FAINT)
    ax.set_axisbelow(True)
    ax.set_ylabel(_label(rows))

    for _, points in rows[rows["x"].notna()].sort_values(["strength", "x"]).groupby("path", sort=False):
        _draw_path(points, ax, key, low)
    levels = rows[rows["x"].isna() & rows["shown"]]
    for place, row in enumerate(levels.itertuples()):
        draw_level(ax, key, row, (place + 1) / (len(levels) + 1), row.regret, (row.low, row.high))


def _range(rows: pd.DataFrame) -> tuple[float, float]:
    """A range for the regrets that are clearly above zero, and for the upper parts of the planners' other bars."""
    clear, controller = rows["low"] > 0, rows["role"] == CONTROLLER
    planners = np.maximum(rows["regret"], rows["high"] / _LONGEST_BAR)[~controller & (rows["high"] > 0)]
    controllers = rows.loc[controller & clear, "regret"]
    values = pd.concat([planners, controllers[~(controllers < planners.min() / _FAR_BELOW)]])
    if values.empty:
        return 1 / _MARGIN, _MARGIN
    return values.min() / _MARGIN, rows.loc[values.index, "high"].max() * _MARGIN


def _draw_path(points: pd.DataFrame, ax: Axes, key: Key, floor: float) -> None:
    first = points.iloc[0]
    controller, strength = first["role"] == CONTROLLER, first["strength"]
    bars = points[(points["shown"] | (not controller)) & (points["high"] > floor) & (points["se"] > 0)]
    if bars.empty and not points["shown"].any():
        return
    style = key.use(first["curve"], controller)
    line = style.line(marker="none", alpha=strength, linewidth=0.9 if controller or strength < 1 else 1.4)
    ax.plot(points["x"].to_numpy(), points["regret"].where(points["shown"]).to_numpy(), **line)
    ax.vlines(bars["x"], bars["low"].clip(lower=floor), bars["high"], [(style.colour, strength)], linewidth=0.9)
    shown = points[points["shown"]]
    for look, own in ((style.line, shown[shown["low"] > 0]), (style.hollow, shown[shown["low"] <= 0])):
        if len(own):
            marker = look(linestyle="none", alpha=strength, zorder=2.5 + strength)
            marker["markersize"] *= 1 if strength == 1 else FADED_SIZE
            ax.plot(own["x"].to_numpy(), own["regret"].to_numpy(), **marker)
    for row in shown.itertuples():
        mark(ax, key, row, (row.x, row.regret))


def _remarks(unshown: pd.DataFrame) -> list[str]:
    """The entries that have no marker, in words. Where a path has several, it gives their range."""
    listed = []
    for _, rows in unshown[unshown["n"] > 0].groupby("path", sort=False):
        first = next(rows.itertuples())
        if len(rows) == 1:
            text = f"{short_title(first)}{first.place}: {wording.estimate(first.regret, first.margin)}"
        else:
            first = first._replace(marks="".join(dict.fromkeys("".join(rows["marks"]))))
            name = short_title(first) if first.place else first.curve[:NAME_LENGTH] + first.marks
            extremes = rows["regret"].agg(["min", "max"])
            ends = " to ".join(dict.fromkeys(wording.number(end, rows["margin"].max()) for end in extremes))
            text = f"{name}, {len(rows)} points: {ends}"
        listed.append(text)
    failed = dict.fromkeys(short_title(row) + row.place for row in unshown[unshown["n"] == 0].itertuples())
    remarks = {"Near or below zero: ": listed, "Every episode failed: ": list(failed)}
    return [start + "; ".join(items) for start, items in remarks.items() if items]


def _label(rows: pd.DataFrame) -> str:
    kinds = " or ".join(BEST_KNOWN_KINDS[kind] for kind in rows["best_known_kind"].unique())
    adjusted = rows["adjusted"]
    basis = "adjusted" if adjusted.all() else "partly adjusted" if adjusted.any() else "raw"
    return f"Regret against {kinds} ({basis})"
