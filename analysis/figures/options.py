"""Mean return against an option of a planner. A suite's sweep labels its points as in `mine[depth=5]`."""

import json
import re
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from analysis import columns, wording
from analysis.figures import curves, sweeps
from analysis.figures.canvas import BARS, LIMIT, Key, Panel
from analysis.figures.style import styles_of

_SWEPT_LABEL = re.compile(r"(.+?)\[(\w+=.*)\]")


def panels(rows: pd.DataFrame) -> dict[str, Panel]:
    """A panel for each option that is swept among one setting's entries."""
    points = {row.Index: point for row in rows.itertuples() if (point := _point(row.planner))}
    found = {}
    for option in dict.fromkeys(name for _, values in points.values() for name in values):
        own = {index: point for index, point in points.items() if option in point[1]}
        if len({json.dumps(values[option]) for _, values in own.values()}) > 1:
            swept = pd.DataFrame([_on_a_curve(rows.loc[index], option, *point) for index, point in own.items()])
            found[option] = Panel(partial(_draw, swept, rows.drop(list(points)), option))
    return found


def _point(label: str) -> tuple[str, dict[str, Any]] | None:
    """The planner's own label, and the values of its swept options."""
    match = _SWEPT_LABEL.fullmatch(label)
    return (match[1], json.loads(columns.settings_as_json(match[2]))) if match else None


def _on_a_curve(entry: pd.Series, option: str, label: str, values: dict[str, Any]) -> dict[Any, Any]:
    """The entry with the option in place of the domain's parameters, and named for its other swept options."""
    family = wording.swept_label(label, {name: value for name, value in values.items() if name != option})
    name = family + entry["name"].removeprefix(entry["planner"])
    return entry.to_dict() | {
        "params": json.dumps({option: values[option]}),
        "family": family,
        "name": name,
        "curve": name,
    }


def _draw(swept: pd.DataFrame, others: pd.DataFrame, option: str, ax: Axes, key: Key) -> None:
    key.say(BARS)
    for curve, style in styles_of(swept).items():
        key.styles.setdefault(curve, style)
    rows = sweeps.lay_out(swept, option, swept["setting"].iloc[0], ax, key, curves.LOG_SPAN)
    if len(others):
        key.say("Level lines are the other planners, each at its largest budget or size.")
        levels = others.sort_values("size").drop_duplicates("curve", keep="last")
        rows = pd.concat([rows, levels.assign(x=np.nan, strength=1.0, path=levels["curve"])], ignore_index=True)
    if np.isfinite(limit := rows["best_known"].iloc[0]):
        ax.axhline(limit, **LIMIT, zorder=1)
        key.limit = True
    curves.draw_returns(rows, ax, key)
