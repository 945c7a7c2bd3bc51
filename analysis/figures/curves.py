"""Mean return against measured time or steps, and against a swept parameter."""

from functools import partial

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from analysis import wording
from analysis.contests import title_at
from analysis.figures import scales, spreads, sweeps
from analysis.figures.canvas import (
    BARS,
    FADED_SIZE,
    LIMIT,
    NAME_LENGTH,
    Key,
    Panel,
    draw_level,
    heading,
    mark,
    note_inside,
    return_label,
)
from analysis.figures.style import FAINT
from analysis.results import BUDGETED, CONTROLLER, FIXED

STEPS_LABEL = "Simulator steps per decision"
LOG_SPAN = 50.0  # the ratio of a parameter's values from which its axis is logarithmic


def time_panel(rows: pd.DataFrame) -> Panel:
    """One setting's returns against time; side by side, if no planner has a time to be drawn at."""
    if not (rows["role"].isin([BUDGETED, FIXED]) & (rows["n"] > 0)).any():
        return spreads.means_panel(rows)
    return Panel(partial(_draw_time, rows))


def _draw_time(rows: pd.DataFrame, ax: Axes, key: Key) -> None:
    key.say(BARS)
    measured, unit = rows["cost"].where(rows["cost"] > 0), rows["unit"].iloc[0]
    placed = rows["role"].isin([BUDGETED, FIXED])
    rows = rows.assign(x=measured.fillna(rows["budget"]).where(placed), strength=1.0, path=rows["curve"])
    drawn = rows[placed & (rows["n"] > 0)]
    if measured[drawn.index].isna().any():
        key.say(f"A planner whose {'work' if unit == wording.STEPS else 'time'} was not recorded stands at its budget.")
    if (rows.loc[placed, "family"] != rows.loc[placed, "planner"]).any():
        key.say("A planner's fixed sizes are joined as one curve.")
    if not placed.all():
        key.say("Level lines are planners without a budget.")
    ax.set_xscale("log")
    ax.set_xlim(scales.budget_axis(ax.xaxis, drawn["x"].fillna(1e-6), unit=unit))
    if np.isfinite(limit := rows["best_known"].iloc[0]):
        ax.axhline(limit, **LIMIT, zorder=1)
        key.limit = True
    draw_returns(rows, ax, key)
    heading(ax, rows["setting"].iloc[0], rows.loc[rows["n"] > 0, "n"])
    timed = "Measured time per decision" if measured[drawn.index].notna().any() else "Budget per decision"
    ax.set_xlabel(STEPS_LABEL if unit == wording.STEPS else timed)


def domain_panels(rows: pd.DataFrame) -> list[Panel]:
    """One domain's returns: against its swept parameter if it has one, else against time."""
    parameters = sweeps.swept_parameters(rows)
    groups = sweeps.groups(rows, parameters[0]) if parameters else list(rows.groupby("setting", sort=False))
    return [
        sweep_panel(group, parameters[0], title) if group["setting"].nunique() > 1 else time_panel(group)
        for title, group in groups
    ]


def sweep_panel(rows: pd.DataFrame, parameter: str, title: str) -> Panel:
    return Panel(partial(_draw_sweep, rows, parameter, title))


def _draw_sweep(rows: pd.DataFrame, parameter: str, title: str, ax: Axes, key: Key) -> None:
    key.say(BARS)
    rows = sweeps.lay_out(rows, parameter, title, ax, key, LOG_SPAN)
    limits = rows.drop_duplicates("x").sort_values("x")
    if limits["best_known"].notna().any():
        ax.plot(limits["x"], limits["best_known"], **LIMIT, marker="_", markersize=9, markeredgewidth=3, zorder=1)
        key.limit = True
    draw_returns(rows, ax, key)


def draw_returns(rows: pd.DataFrame, ax: Axes, key: Key) -> None:
    """Entries at `x`, or as level lines where that is NaN. Those of one `path` are joined, at their `strength`."""
    ax.set_ylabel(return_label(rows))
    key.marks.update("".join(rows["marks"]))
    failed = rows[rows["n"] == 0]
    rows = rows[rows["n"] > 0].assign(error=rows["margin"])
    means, errors, limit = rows["mean"].to_numpy(), rows["error"].to_numpy(), rows["best_known"].max()
    kept = scales.on_scale(list(rows.itertuples()), means, errors, limit)
    low, high = scales.view(means[kept], (means - errors)[kept], (means + errors)[kept], limit)

    # What cannot be drawn is listed in a strip at the foot of the panel.
    remarks = [_off_scale(rows[~kept])] * (not kept.all())
    if len(failed):
        remarks.append(
            "Every episode failed: " + ", ".join(dict.fromkeys(title_at(np.nan, row) for row in failed.itertuples()))
        )
    strip = note_inside(ax, remarks)
    ax.set_ylim(low - (high - low) * strip / (1 - strip), high)
    ticks = MaxNLocator(7, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high)
    ax.set_yticks([tick for tick in ticks if low + (high - low) * 0.02 <= tick <= high])

    _draw_lines(rows[rows["x"].notna()], ax, key, kept[rows["x"].notna()])
    levels = rows[rows["x"].isna() & kept]
    for place, row in enumerate(levels.itertuples()):
        draw_level(
            ax, key, row, (place + 1) / (len(levels) + 1), row.mean, (row.mean - row.error, row.mean + row.error)
        )
    ax.grid(axis="y", color=FAINT)
    ax.set_axisbelow(True)


def _draw_lines(rows: pd.DataFrame, ax: Axes, key: Key, kept: np.ndarray) -> None:
    if rows.empty:
        return
    merit = rows.groupby("path")["mean"].transform("mean").where(rows["role"] != CONTROLLER, -np.inf)
    rows = rows.assign(y=rows["mean"].where(kept), kept=kept, merit=merit)
    rows = rows.sort_values(["strength", "merit", "x"], kind="stable")  # the best is drawn last, on top
    paths = dict(list(rows.groupby("path", sort=False)))
    before = len(ax.lines)
    sns.lineplot(rows, x="x", y="mean", hue="path", hue_order=list(paths), estimator=None, legend=False, ax=ax)
    for line, points in zip(ax.lines[before:], paths.values(), strict=True):
        first = points.iloc[0]
        style, strength = key.use(first["curve"], first["role"] == CONTROLLER), first["strength"]
        thin = strength < 1 or first["role"] == CONTROLLER
        line.set(**style.line(marker="none"), alpha=strength, linewidth=0.9 if thin else 1.4)
        look = style.line(linestyle="none", alpha=strength, zorder=2.5 + strength)
        look["markersize"] *= 1 if strength == 1 else FADED_SIZE
        ax.plot(points["x"].to_numpy(), points["y"].to_numpy(), **look)
    bars = rows[rows["kept"] & (rows["error"] > 0)]
    if len(bars):
        colours = [(key.styles[row.curve].colour, row.strength) for row in bars.itertuples()]
        ax.vlines(bars["x"], bars["mean"] - bars["error"], bars["mean"] + bars["error"], colours, linewidth=0.9)
    for row in rows[rows["kept"] & (rows["marks"] != "")].itertuples():
        mark(ax, key, row, (row.x, row.y))


def _off_scale(rows: pd.DataFrame) -> str:
    listed = []
    for curve, group in rows.sort_values("mean", ascending=False).groupby("curve", sort=False):
        ends = dict.fromkeys(wording.rough(mean) for mean in group["mean"].iloc[[-1, 0]])
        marks = "".join(dict.fromkeys("".join(group["marks"])))
        listed.append(f"{curve[:NAME_LENGTH]}{marks} {' to '.join(ends)}".replace(" ", "\u00a0"))
    return "Below the scale: " + "; ".join(listed)
