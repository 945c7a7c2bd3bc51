"""Time used against the budget given."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from analysis.figures import scales
from analysis.figures.canvas import Key, Panel, heading, mark, note_inside
from analysis.figures.style import GREY, INK
from analysis.limits import OVERRUN
from analysis.wording import SECONDS


def timed(rows: pd.DataFrame) -> pd.DataFrame:
    """The entries that have both a budget and a measured time."""
    return rows[rows["budget"].notna() & (rows["decision_time_mean"] > 0) & (rows["unit"] == SECONDS)]


def time_used_panel(rows: pd.DataFrame) -> Panel:
    return Panel(partial(_draw, rows))


def _draw(everything: pd.DataFrame, ax: Axes, key: Key) -> None:
    key.say(
        "Points are the mean time of a decision; whiskers reach the slowest one. A mean above the dashed line, at "
        f"{OVERRUN}, misses the budget. Planners are shifted sideways to tell them apart."
    )
    rows = timed(everything)
    budgets = np.sort(rows["budget"].unique())
    room = min(0.6 * np.diff(np.log(budgets)).min(initial=np.inf), 1.2)
    curves = rows.groupby("curve", sort=False)
    shift = np.exp(room * ((curves.ngroup() + 0.5) / curves.ngroups - 0.5))
    used = rows["decision_time_mean"] / rows["budget"]
    rows = rows.assign(
        x=rows["budget"] * shift, used=used, most=np.fmax(rows["decision_time_max"] / rows["budget"], used)
    )
    ax.set(xscale="log", yscale="log")
    ax.set_xlim(scales.budget_axis(ax.xaxis, rows["x"], budgets))
    low, high = min(0.5, used.min() / 1.3), max(2, used.max() * 1.5, min(rows["most"].max() * 1.1, 5))
    steps = (1, 2, 5) if high / low < 150 else (1,)
    ticks = [step * 10.0**power for power in range(-9, 9) for step in steps if low <= step * 10.0**power <= high]
    ax.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.set_ylim(low, high)
    ax.minorticks_off()
    ax.axhline(1, color=GREY, linewidth=0.6, zorder=1)
    ax.axhline(OVERRUN, color=INK, linewidth=0.8, linestyle="--", zorder=1)
    ax.vlines(rows["x"], rows["used"], rows["most"], [key.use(curve).colour for curve in rows["curve"]], linewidth=0.8)
    for curve, points in rows.groupby("curve", sort=False):
        ax.plot(points["x"].to_numpy(), points["used"].to_numpy(), **key.styles[curve].line(linestyle="none"))
    for row in rows.itertuples():
        mark(ax, key, row, (row.x, row.used))
    untimed = everything[everything["budget"].notna()].drop(rows.index)
    if len(untimed):
        note_inside(ax, ["No time recorded: " + ", ".join(dict.fromkeys(untimed["name"] + untimed["marks"]))])
        key.marks.update("".join(untimed["marks"]))
    heading(ax, rows["setting"].iloc[0], rows["episodes"])
    ax.set(xlabel="Budget per decision", ylabel="Time used / budget")
