"""Panels, and the two ways to show them: one on a caller's axes, or many on a sheet with one legend."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import matplotlib as mpl
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.patheffects import Stroke, withStroke
from matplotlib.transforms import ScaledTranslation

from analysis.contests import title_at
from analysis.figures.fitting import POINTS_IN_AN_INCH, fit, size_in_inches, wrapped
from analysis.figures.style import GREY, INK, SMALL, TINY, Style, plain, points, users_theme
from analysis.results import MARKS

LIMIT: dict[str, Any] = {"color": "#b4bbc2", "linewidth": 3.0}  # the line of the best known return
BARS = "Points are means; bars and bands are 95% t intervals."
NAME_LENGTH = 36
FADED_SIZE = 0.65  # of a marker at a lower budget, as a share of the usual
_CHARACTER = 0.063  # inches across, at 8 points
_PANEL_WIDTH = 2.95  # inches
_NARROW = 5.0  # inches; a figure up to this wide has no room for a legend at its side
_LEADING = 1.25  # from one line to the next, in sizes of the type
_BELOW_THE_AXIS = 3.8  # the room for the ticks and label of the x axis, likewise
_TITLE_LENGTH, _TITLE_LINES = 200, 2


@dataclasses.dataclass
class Key:
    """What the panels drew, for the legend and the words below it."""

    styles: dict[str, Style]
    curves: dict[str, bool] = dataclasses.field(default_factory=dict)  # whether each is a level line
    remarks: dict[str, None] = dataclasses.field(default_factory=dict)
    marks: set[str] = dataclasses.field(default_factory=set)
    limit: bool = False

    def use(self, curve: str, level: bool = False) -> Style:
        self.curves[curve] = level
        return self.styles[curve]

    def say(self, remark: str) -> None:
        self.remarks[remark] = None

    def legend(self) -> tuple[list[Line2D], list[str]]:
        curves = sorted(self.curves, key=lambda curve: (self.curves[curve], curve.replace(" (", "\t").casefold()))
        handles = [
            Line2D([], [], **self.styles[curve].line(), linewidth=1.4 - 0.5 * self.curves[curve]) for curve in curves
        ]
        # matplotlib would hide a label that starts with an underscore.
        labels = [" " * curve.startswith("_") + plain(curve, NAME_LENGTH) for curve in curves]
        return handles + [Line2D([], [], **LIMIT)] * self.limit, labels + ["best known"] * self.limit

    def words(self, inches: float) -> list[str]:
        marks = [f"{mark}\u00a0{meaning}." for mark, meaning in MARKS.items() if mark in self.marks]
        return wrap(" ".join([*self.remarks, *marks]), inches)


class Panel(NamedTuple):
    draw: Callable[[Axes, Key], None]
    rows: Sequence[str] = ()  # names down its side, which need room


def wrap(text: str, inches: float, size: str = SMALL) -> list[str]:
    """Lines of small print that fit a width."""
    return wrapped(text, FontProperties(size=size), inches)


def heading(ax: Axes, title: str, seeds: pd.Series | Sequence[int], more: str = "") -> None:
    """The panel's title, and its n on a line below."""
    fewest, most = min(seeds, default=0), max(seeds, default=0)
    n = f"n = {fewest:,}" + (f" to {most:,}" if most != fewest else "") + (" seed" if most == 1 else " seeds")
    width = size_in_inches(ax)[0]
    facts = wrap(n + more, width)
    lines = wrap(plain(title, _TITLE_LENGTH), width, mpl.rcParams["axes.titlesize"])
    if len(lines) > _TITLE_LINES:
        lines = [f"{lines[0]}…", lines[-1]]
    ax.set_title("\n".join(lines), loc="left", pad=5 + _LEADING * points(SMALL) * len(facts), color=INK)
    ax.annotate("\n".join(facts), (0, 1), (0, 3), "axes fraction", "offset points", fontsize=SMALL, color=GREY)


def mark(ax: Axes, key: Key, entry: Any, point: tuple[float, float], coordinates: Any = "data") -> None:
    """Set an entry's flags beside its point."""
    if entry.marks:
        key.marks.update(entry.marks)
        colour = key.styles[entry.curve].colour
        halo = [Stroke(linewidth=2, foreground="white"), Stroke(linewidth=0.35, foreground=colour)]
        ax.annotate(entry.marks, point, (5, 3), coordinates, "offset points", path_effects=halo, color=colour, zorder=5)
    if entry.missed_budget:
        ax.plot(*point, marker="o", markersize=11, markerfacecolor="none", color=INK, markeredgewidth=0.8, zorder=5)


def draw_level(ax: Axes, key: Key, entry: Any, along: float, y: float, band: tuple[float, float]) -> None:
    """An entry as a line across the panel, with its error `band`, named a share `along` the way.

    It has no marker, which would pass for a result at that time.
    """
    style = key.styles[entry.curve]
    ax.axhline(y, linewidth=0.9, **style.line(marker="none"))
    if band[1] > band[0]:
        ax.axhspan(*band, color=style.colour, alpha=0.08, linewidth=0)
    halo = [withStroke(linewidth=2, foreground="white")]
    look: dict[str, Any] = {"color": style.colour, "size": TINY, "ha": "center", "path_effects": halo}
    ax.annotate(plain(short_title(entry)), (along, y), (0, 2), ax.get_yaxis_transform(), "offset points", **look)


def short_title(entry: Any) -> str:
    return title_at(math.nan, entry._replace(name=entry.name[:NAME_LENGTH]))


def note_inside(ax: Axes, remarks: list[str]) -> float:
    """Write `remarks` in a strip at the foot of the panel, and return the share of its height that this takes."""
    width, height = size_in_inches(ax)
    lines = [line for remark in remarks for line in wrap(remark, width - 0.1, TINY)]
    if not lines:
        return 0.0
    lines = lines if len(lines) <= 6 else [*lines[:5], "… see the table of results"]
    strip = min(0.5, _LEADING * points(TINY) / POINTS_IN_AN_INCH * (len(lines) + 1) / height)
    ax.add_patch(Rectangle((0, 0), 1, strip, transform=ax.transAxes, color="#f3f4f6", linewidth=0, zorder=2.4))
    text = "\n".join(map(plain, lines))
    ax.annotate(text, (0, 0), (3, 3), "axes fraction", "offset points", fontsize=TINY, color=GREY, va="bottom")
    return strip


def return_label(entries: pd.DataFrame | Sequence[Any]) -> str:
    """Such as "Adjusted discounted return". In a sweep, only some of the settings may be adjusted."""
    rows = pd.DataFrame(entries)
    adjusted = "adjusted" if rows["adjusted"].all() else "partly adjusted" if rows["adjusted"].any() else ""
    return " ".join(filter(None, [adjusted, rows["metric"].iloc[0], "return"])).capitalize()


def on_axes(panel: Panel, styles: dict[str, Style], ax: Axes | None, legend: bool, caption: bool) -> Axes:
    """Draw one panel on `ax`, or on a new figure, under the caller's Matplotlib settings."""
    import matplotlib.pyplot as plt

    with users_theme():
        key = Key(styles)
        if ax is None:
            size = plt.rcParams["figure.figsize"]
            if size == plt.rcParamsDefault["figure.figsize"]:
                size = (7.2, max(4.2, 1.4 + 0.22 * len(panel.rows)))
            ax = plt.figure(figsize=size, layout="constrained").add_subplot()
            ax.set_position((0.1, 0.22, 0.6, 0.68))  # near to where it will end, for the wrapping of text
            ax.set_in_layout(True)
        panel.draw(ax, key)
        fit(ax, bool(panel.rows))
        width, below = size_in_inches(ax)[0], _BELOW_THE_AXIS * points("medium")
        if legend and key.curves and ax.figure.bbox.width / ax.figure.dpi > _NARROW:
            ax.legend(*key.legend(), loc="upper left", bbox_to_anchor=(1.01, 1), fontsize=_legend_size())
        elif legend and key.curves:
            below += _legend_below(ax, key, below)
        if caption:
            words = "\n".join(key.words(width))
            look: dict[str, Any] = {"va": "top", "fontsize": SMALL, "color": GREY}
            ax.annotate(words, (0, 0), (0, -below), "axes fraction", "offset points", **look)
    return ax


def _legend_size() -> Any:
    size = mpl.rcParams["legend.fontsize"]
    return SMALL if size == mpl.rcParamsDefault["legend.fontsize"] else size


def _legend_below(ax: Axes, key: Key, below: float) -> float:
    """Put the legend so many points `below` the axes, in two columns if they fit. Returns its height in points."""
    anchor = ax.transAxes + ScaledTranslation(0, -below / POINTS_IN_AN_INCH, ax.figure.dpi_scale_trans)
    look = {"fontsize": _legend_size(), "borderaxespad": 0, "borderpad": 0, "columnspacing": 1}
    for columns in (2, 1):
        legend = ax.legend(
            *key.legend(), loc="upper right", bbox_to_anchor=(1, 0), bbox_transform=anchor, ncols=columns, **look
        )
        if legend.get_window_extent().width <= ax.bbox.width:
            break
    return legend.get_window_extent().height / ax.figure.dpi * POINTS_IN_AN_INCH + points(SMALL)


def sheet(panels: Sequence[Panel], styles: dict[str, Style]) -> Figure:
    """A grid of panels over one legend. It is laid out in inches, since a layout engine would double the time."""
    n = len(panels)
    names = max((min(len(name), NAME_LENGTH) for panel in panels for name in panel.rows), default=0)
    columns = n if n <= 2 else 2 if n == 4 or names > 26 else 3 if n <= 12 or names else 4
    lines = math.ceil(n / columns)
    left, right, above, below = max(0.8, 0.2 + _CHARACTER * names), 0.14, 0.56, 0.62 if names else 0.52
    width = {1: 5.4, 2: 3.7}.get(columns, _PANEL_WIDTH)
    rows = max(len(panel.rows) for panel in panels)
    height = max(0.9, 0.2 * rows + 0.2) if rows else 3.3 if n == 1 else 2.4
    across, down = left + width + right, above + height + below

    figure, key = Figure(figsize=(columns * across, lines * down)), Key(styles)
    axes = [figure.add_axes((0, 0, width / (columns * across), height / (lines * down))) for _ in panels]
    for panel, ax in zip(panels, axes, strict=True):
        panel.draw(ax, key)
        fit(ax, bool(panel.rows))
        if not ax.xaxis.majorTicks[0].label1.get_rotation():
            ax.xaxis.set_label_coords(0.5, -0.26 / height)
        if panel.rows:
            ax.yaxis.set_label_coords(0, 0)  # it is empty; placing it would measure every name again

    total_width = columns * across
    handles, labels = key.legend()
    words = key.words(total_width - 0.4)
    legend_columns = max(1, int(total_width / (0.68 + 0.067 * max(map(len, labels), default=0))))
    legend_lines = math.ceil(len(labels) / legend_columns)
    words_height = 0.14 + 0.135 * len(words)
    in_spare_cell = n % columns > 0 and 0.19 * len(labels) < height + below
    footer = words_height + (0 if in_spare_cell or not labels else 0.19 * legend_lines + 0.1)
    total_height = lines * down + footer
    figure.set_size_inches(total_width, total_height)
    for index, ax in enumerate(axes):
        line, column = divmod(index, columns)
        x, y = column * across + left, footer + (lines - 1 - line) * down + below
        ax.set_position((x / total_width, y / total_height, width / total_width, height / total_height))
    if labels and in_spare_cell:
        anchor = ((n % columns * across + left / 2) / total_width, (footer + below + height) / total_height)
        figure.legend(handles, labels, loc="upper left", bbox_to_anchor=anchor, borderaxespad=0)
    elif labels:
        anchor = (0.5, words_height / total_height)
        ncols = math.ceil(len(labels) / legend_lines)
        figure.legend(handles, labels, loc="lower center", bbox_to_anchor=anchor, ncols=ncols, borderaxespad=0)
    figure.text(0.5, 0.08 / total_height, "\n".join(words), ha="center", va="bottom", fontsize=SMALL, color=GREY)
    return figure
