"""Mean return against measured time, and against a swept parameter."""

import json
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from analysis import wording
from analysis.contests import title_at
from analysis.figures import scales, spreads
from analysis.figures.canvas import BARS, LIMIT, NAME_LENGTH, Key, Panel, heading, mark, note_inside, return_label
from analysis.figures.style import FAINT, plain
from analysis.identity import setting_name
from analysis.results import BUDGETED, CONTROLLER, FIXED


def time_panel(rows: pd.DataFrame) -> Panel:
    """One setting's returns against time; side by side, if no planner has a time to be drawn at."""
    if not (rows["role"].isin([BUDGETED, FIXED]) & (rows["n"] > 0)).any():
        return spreads.means_panel(rows)
    return Panel(partial(_draw_time, rows))


def _draw_time(rows: pd.DataFrame, ax: Axes, key: Key) -> None:
    key.say(BARS)
    measured = rows["decision_time_mean"].where(rows["decision_time_mean"] > 0)
    placed = rows["role"].isin([BUDGETED, FIXED])
    rows = rows.assign(x=measured.fillna(rows["budget"]).where(placed), strength=1.0, path=rows["curve"])
    drawn = rows[placed & (rows["n"] > 0)]
    if measured[drawn.index].isna().any():
        key.say("A planner whose time was not recorded stands at its budget.")
    if (rows.loc[placed, "family"] != rows.loc[placed, "planner"]).any():
        key.say("A planner's fixed sizes are joined as one curve.")
    if not placed.all():
        key.say("Level lines are planners without a budget.")
    ax.set_xscale("log")
    ax.set_xlim(scales.time_axis(ax.xaxis, drawn["x"].fillna(1e-6)))
    if np.isfinite(limit := rows["best_known"].iloc[0]):
        ax.axhline(limit, **LIMIT, zorder=1)
        key.limit = True
    _draw_returns(rows, ax, key)
    heading(ax, rows["setting"].iloc[0], rows.loc[rows["n"] > 0, "n"])
    ax.set_xlabel("Measured time per decision" if measured[drawn.index].notna().any() else "Budget per decision")


def swept_parameters(rows: pd.DataFrame) -> list[str]:
    """The parameters that vary among one domain's entries: numeric ones first, then by their number of values."""
    settings = [json.loads(text) for text in rows["params"].unique()]
    values = {name: [one[name] for one in settings if name in one] for one in settings for name in one}
    counts = {name: len(set(map(json.dumps, found))) for name, found in values.items()}
    return sorted((name for name in counts if counts[name] > 1), key=lambda n: (not _numeric(values[n]), -counts[n]))


def _numeric(values: Any) -> bool:
    return all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)


def sweeps(rows: pd.DataFrame, parameter: str) -> list[tuple[str, pd.DataFrame]]:
    """One domain's entries in groups that differ in `parameter` alone, each under its title."""
    titles = {}
    for row in rows.drop_duplicates("setting").itertuples():
        params = json.loads(row.params)
        others = {name: value for name, value in params.items() if name != parameter}
        title = setting_name(row.domain, others, row.edition)
        titles[row.setting] = title if parameter in params else f"{title}, default {parameter}"
    return list(rows.groupby(rows["setting"].map(titles), sort=False))


def domain_panels(rows: pd.DataFrame) -> list[Panel]:
    """One domain's returns: against its swept parameter if it has one, else against time."""
    parameters = swept_parameters(rows)
    groups = sweeps(rows, parameters[0]) if parameters else list(rows.groupby("setting", sort=False))
    return [
        sweep_panel(group, parameters[0], title) if group["setting"].nunique() > 1 else time_panel(group)
        for title, group in groups
    ]


def sweep_panel(rows: pd.DataFrame, parameter: str, title: str) -> Panel:
    return Panel(partial(_draw_sweep, rows, parameter, title))


def _draw_sweep(rows: pd.DataFrame, parameter: str, title: str, ax: Axes, key: Key) -> None:
    key.say(BARS)
    values = {text: json.loads(text)[parameter] for text in rows["params"].unique()}
    numeric = _numeric(values.values())
    places = values if numeric else {text: index for index, text in enumerate(values)}
    path = rows["name"] + rows["budget"].map(repr).astype(str)
    size = rows["size"].fillna(0).groupby(path).transform("mean").groupby(rows["curve"])
    rank, top = size.rank(method="dense"), size.transform("nunique")
    strength = (0.2 + 0.4 * rank / top).where(rank < top, 1.0)
    rows = rows.assign(x=rows["params"].map(places).astype(float), strength=strength, path=path)
    if (strength < 1).any():
        key.say("In a sweep, each planner's largest budget or size is in full colour, and lower ones are faded.")
    spots = sorted(places.values())
    if numeric and spots[0] > 0 and spots[-1] >= 50 * spots[0]:
        ax.set_xscale("log")
        ax.minorticks_off()
    if len(spots) <= 8 or not numeric:
        labels = [f"{value:g}".replace("-", "−") if numeric else plain(value, 14) for value in values.values()]
        ax.set_xticks(list(places.values()), labels)
    limits = rows.drop_duplicates("x").sort_values("x")
    if limits["best_known"].notna().any():
        ax.plot(limits["x"], limits["best_known"], **LIMIT, marker="_", markersize=9, markeredgewidth=3, zorder=1)
        key.limit = True
    ax.update_datalim([(spot, 1) for spot in spots], updatey=False)
    _draw_returns(rows, ax, key)
    budgets = " to ".join(dict.fromkeys(map(wording.seconds, rows["budget"].agg(["min", "max"]).dropna())))
    heading(ax, title, rows.loc[rows["n"] > 0, "n"], f"; {budgets} per decision" if budgets else "")
    ax.set_xlabel(plain(parameter))


def _draw_returns(rows: pd.DataFrame, ax: Axes, key: Key) -> None:
    """Entries at `x`, or as level lines where that is NaN. Those of one `path` are joined, at their `strength`."""
    ax.set_ylabel(return_label(rows["metric"].iloc[0]))
    key.marks.update("".join(rows["marks"]))
    failed = rows[rows["n"] == 0]
    rows = rows[rows["n"] > 0].assign(error=2 * rows["se"])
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

    _draw_lines(rows[rows["x"].notna()], ax, key, low, kept[rows["x"].notna()])
    levels = rows[rows["x"].isna() & kept]
    for place, row in enumerate(levels.itertuples()):
        style, spot = key.use(row.curve, level=True), 0.04 + 0.92 * (place + 0.5) / len(levels)
        y, across = row.mean, ax.get_yaxis_transform()
        ax.plot([0, spot, 1], [y] * 3, transform=across, markevery=[1], linewidth=0.9, zorder=2.6, **style.line())
        if row.error > 0:
            ax.axhspan(row.mean - row.error, row.mean + row.error, color=style.colour, alpha=0.08, linewidth=0)
        mark(ax, key, row, (spot, y), across)
    ax.grid(axis="y", color=FAINT)
    ax.set_axisbelow(True)


def _draw_lines(rows: pd.DataFrame, ax: Axes, key: Key, floor: float, kept: np.ndarray) -> None:
    if rows.empty:
        return
    merit = rows.groupby("path")["mean"].transform("mean").where(rows["role"] != CONTROLLER, -np.inf)
    rows = rows.assign(y=rows["mean"].where(kept, floor), kept=kept, merit=merit)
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
        look["markersize"] *= 1 if strength == 1 else 0.65
        ax.plot(points["x"].to_numpy(), points["y"].to_numpy(), **look)
    bars = rows[rows["kept"] & (rows["error"] > 0)]
    if len(bars):
        colours = [(key.styles[row.curve].colour, row.strength) for row in bars.itertuples()]
        ax.vlines(bars["x"], bars["mean"] - bars["error"], bars["mean"] + bars["error"], colours, linewidth=0.9)
    for row in rows[rows["marks"] != ""].itertuples():
        mark(ax, key, row, (row.x, row.y))


def _off_scale(rows: pd.DataFrame) -> str:
    listed = []
    for curve, group in rows.sort_values("mean", ascending=False).groupby("curve", sort=False):
        ends = dict.fromkeys(wording.rough(mean) for mean in group["mean"].iloc[[-1, 0]])
        marks = "".join(dict.fromkeys("".join(group["marks"])))
        listed.append(f"{curve[:NAME_LENGTH]}{marks} {' to '.join(ends)}".replace(" ", "\u00a0"))
    return "Below the scale: " + "; ".join(listed)
