"""Figures for a two-column paper: at the width of a column or of the page, without captions, in the user's type."""

import io
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import matplotlib as mpl
from matplotlib.figure import Figure

from analysis.figures import fitting
from analysis.figures.canvas import Key, Panel
from analysis.figures.style import SMALL, Style, points, users_theme


class _Format(NamedTuple):
    inches: float  # across
    columns: int  # of panels, at most
    named_columns: int  # the same, of panels with names down their side


FORMATS = {"column": _Format(3.3, 1, 1), "page": _Format(7.0, 3, 2)}
_TALLEST = 8.4  # inches, of the panels in one file
_DEFAULT_TYPE = {"font.size": 9, "axes.titlesize": "small", "axes.labelsize": "small", "legend.fontsize": "small"}
_DEFAULT_TYPE |= {"xtick.labelsize": "small", "ytick.labelsize": "small", "legend.handlelength": 2.4}
# Lengths in lines of small type, so that they grow with the user's.
_SIDE, _ABOVE_AND_BELOW, _ROW, _LEGEND_LINE = 6.5, 7.0, 1.7, 1.7
_HEIGHT = 1.35  # inches, of a panel's axes


def files(name: str, panels: Sequence[Panel], styles: dict[str, Style]) -> Iterator[tuple[str, bytes]]:
    """The name and content of each PDF file that the panels fill."""
    for width, form in FORMATS.items():
        columns = form.named_columns if any(panel.rows for panel in panels) else form.columns
        with users_theme(_DEFAULT_TYPE):
            lines = max(1, int(_TALLEST / _heights(panels)[1]))
        for page, start in enumerate(range(0, len(panels), columns * lines), 1):
            pdf = io.BytesIO()
            with users_theme(_DEFAULT_TYPE), mpl.rc_context({"savefig.bbox": "standard"}):  # or the width would change
                figure = sheet(panels[start : start + columns * lines], styles, form.inches, columns)
                figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
            yield f"{name}-{width}{f'-{page}' * (page > 1)}.pdf", pdf.getvalue()


def _em() -> float:
    """The size of small type, in inches."""
    return points(SMALL) / fitting.POINTS_IN_AN_INCH


def _heights(panels: Sequence[Panel]) -> tuple[float, float]:
    """Of a panel's axes, and of those with their title and labels, in inches."""
    rows = max((len(panel.rows) for panel in panels), default=0)
    height = (rows + 1) * _ROW * _em() if rows else _HEIGHT
    return height, height + _ABOVE_AND_BELOW * _em()


def sheet(panels: Sequence[Panel], styles: dict[str, Style], inches: float, most_columns: int) -> Figure:
    """A grid of panels over one legend."""
    lines = math.ceil(len(panels) / most_columns)
    columns = math.ceil(len(panels) / lines)
    height, height_with_labels = _heights(panels)
    total_height, em = lines * height_with_labels, _em()

    figure, key = Figure(figsize=(inches, total_height), layout="constrained"), Key(styles)
    grid = figure.add_gridspec(lines, columns)
    for index, panel in enumerate(panels):
        ax = figure.add_subplot(grid[divmod(index, columns)])
        width = inches / columns / 2 if panel.rows else inches / columns - _SIDE * em
        ax.set_position((0, 0, width / inches, height / total_height))  # near to its last size, for wrapping text
        ax.set_in_layout(True)
        panel.draw(ax, key)
        fitting.fit(ax, bool(panel.rows))

    handles, labels = key.legend()
    for legend_columns in range(len(labels), 0, -1):
        legend = figure.legend(handles, labels, loc="outside lower center", ncols=legend_columns, columnspacing=1)
        if legend_columns == 1 or legend.get_window_extent().width <= figure.bbox.width:
            figure.set_figheight(total_height + math.ceil(len(labels) / legend_columns) * _LEGEND_LINE * em)
            break
        legend.remove()
    return figure
