"""Sweeps: the settings of a domain that differ in one parameter, and an axis of that parameter."""

import json
import math
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from analysis import wording
from analysis.figures.canvas import Key, heading
from analysis.figures.fitting import slant_if_crowded
from analysis.figures.style import plain
from analysis.identity import setting_name

_MOST_TICKS = 8  # up to this many values, each has a tick of its own
_LABEL_LENGTH = 14  # characters
_FAINTEST, _FADING = 0.2, 0.4  # the opacity of lower budgets starts at the first, and rises by up to the second


def swept_parameters(rows: pd.DataFrame) -> list[str]:
    """The parameters that vary among one domain's entries: numeric ones first, then by their number of values."""
    settings = [json.loads(text) for text in rows["params"].unique()]
    values = {name: [one[name] for one in settings if name in one] for one in settings for name in one}
    counts = {name: len(set(map(json.dumps, found))) for name, found in values.items()}
    return sorted((name for name in counts if counts[name] > 1), key=lambda n: (not _numeric(values[n]), -counts[n]))


def _numeric(values: Any) -> bool:
    """Whether all have a place on an axis of numbers, which infinity has not."""
    return all(type(value) is int or (type(value) is float and math.isfinite(value)) for value in values)


def groups(rows: pd.DataFrame, parameter: str) -> list[tuple[str, pd.DataFrame]]:
    """One domain's entries in groups that differ in `parameter` alone, each under its title."""
    titles = {}
    for row in rows.drop_duplicates("setting").itertuples():
        params = json.loads(row.params)
        others = {name: value for name, value in params.items() if name != parameter}
        title = setting_name(row.domain, others, row.edition)
        titles[row.setting] = title if parameter in params else f"{title}, default {parameter}"
    return list(rows.groupby(rows["setting"].map(titles), sort=False))


def find(entries: pd.DataFrame) -> list[tuple[str, str, pd.DataFrame]]:
    """Every sweep over several settings, as its parameter, its title and its entries."""
    return [
        (name, title, group)
        for _, rows in entries.groupby("domain")
        for name in swept_parameters(rows)
        for title, group in groups(rows, name)
        if group["setting"].nunique() > 1
    ]


def lay_out(rows: pd.DataFrame, parameter: str, title: str, ax: Axes, key: Key, log_span: float) -> pd.DataFrame:
    """Make `parameter` the x axis, logarithmic if its values span a ratio of `log_span`, and head the panel.

    Returns the entries with their `x`, the same in words as `place`, the `path` that joins them and its `strength`.
    """
    values = {text: json.loads(text)[parameter] for text in rows["params"].unique()}
    numeric = _numeric(values.values())
    places = values if numeric else {text: index for index, text in enumerate(values)}
    labels = {text: f"{value:g}".replace("-", "−") if numeric else str(value) for text, value in values.items()}
    path = rows["name"] + rows["budget"].map(repr).astype(str)
    size = rows["size"].fillna(0).groupby(path).transform("mean").groupby(rows["curve"])
    rank, top = size.rank(method="dense"), size.transform("nunique")
    strength = (_FAINTEST + _FADING * rank / top).where(rank < top, 1.0)
    if (strength < 1).any():
        key.say("In a sweep, each planner's largest budget or size is in full colour, and lower ones are faded.")
    spots = sorted(places.values())
    if numeric and spots[0] > 0 and spots[-1] >= log_span * spots[0]:
        ax.set_xscale("log")
        ax.minorticks_off()
    if len(spots) <= _MOST_TICKS or not numeric:
        ax.set_xticks(list(places.values()), [plain(label, _LABEL_LENGTH) for label in labels.values()])
    if not numeric:
        slant_if_crowded(ax)
    ax.update_datalim([(spot, 1) for spot in spots], updatey=False)
    ends = rows["budget"].agg(["min", "max"]).dropna()
    budgets = " to ".join(dict.fromkeys(wording.budget(end, rows["unit"].iloc[0]) for end in ends))
    heading(ax, title, rows.loc[rows["n"] > 0, "n"], f"; {budgets} per decision" if budgets else "")
    ax.set_xlabel(plain(parameter))
    place = rows["params"].map({text: f", {parameter} = {label}" for text, label in labels.items()})
    return rows.assign(x=rows["params"].map(places).astype(float), place=place, strength=strength, path=path)
