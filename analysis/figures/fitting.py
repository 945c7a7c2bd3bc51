"""Keeping a panel's ticks and labels clear of each other, at any size and in any type."""

import functools
import itertools
import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.font_manager import FontProperties, findfont
from matplotlib.textpath import text_to_path
from matplotlib.ticker import FixedLocator

POINTS_IN_AN_INCH = 72
_GAP = 0.5  # between two ticks' labels, in sizes of their type
_SLANT = 35  # degrees, of words that do not fit side by side


def size_in_inches(ax: Axes) -> tuple[float, float]:
    return ax.bbox.width / ax.figure.dpi, ax.bbox.height / ax.figure.dpi


def width_in_inches(text: str, font: FontProperties) -> float:
    """The sum of its letters' widths. That is far quicker than laying it out."""
    face = findfont(font)
    return sum(_letter_width(letter, face) for letter in text) * font.get_size_in_points() / POINTS_IN_AN_INCH


@functools.cache
def _letter_width(letter: str, face: str) -> float:
    """In sizes of the type, with the room that it leaves at its sides."""
    font = FontProperties(fname=face, size=1)
    framed, frame = (text_to_path.get_text_width_height_descent(text, font, False)[0] for text in (f"|{letter}|", "||"))
    return framed - frame


def wrapped(text: str, font: FontProperties, inches: float) -> list[str]:
    """`text` in lines that fit a width."""
    lines = text.splitlines()
    length = max(map(len, lines), default=0)
    while length > 1 and (widest := max(width_in_inches(line, font) for line in lines)) > inches:
        length = max(1, min(length - 1, int(max(map(len, lines)) * inches / widest) + 1))
        must_break_a_word = any(len(word) > length for word in text.split(" "))
        lines = textwrap.wrap(text, length, break_on_hyphens=must_break_a_word)
    return lines


def fit(ax: Axes, has_rows: bool) -> None:
    """Wrap the labels of the axes, and thin out their ticks. If the panel `has_rows`, each keeps its name."""
    for axis, inches in zip((ax.xaxis, ax.yaxis), size_in_inches(ax), strict=True):
        axis.label.set_text("\n".join(wrapped(axis.get_label_text(), axis.label.get_fontproperties(), inches)))
        locator = axis.get_major_locator()
        is_named = has_rows if axis is ax.yaxis else axis.majorTicks[0].label1.get_rotation() != 0
        if isinstance(locator, FixedLocator) and not is_named:
            axis.set_major_locator(_Spaced(locator(), axis))


def slant_if_crowded(ax: Axes) -> None:
    """For an x axis of words, of which none can be left out."""
    labels = ax.get_xticklabels()
    widest = max(width_in_inches(f"{label.get_text()}__", label.get_fontproperties()) for label in labels)
    if widest * len(labels) > size_in_inches(ax)[0]:
        for label in labels:
            label.set(rotation=_SLANT, ha="right", rotation_mode="anchor")


class _Spaced(FixedLocator):
    """As many of the given ticks as have room when the figure is drawn: all, every second, and so on."""

    def __init__(self, ticks: Sequence[float], axis: Axis) -> None:
        super().__init__(sorted(ticks))
        self._axis = axis

    def __call__(self) -> Sequence[float]:
        axis = self._axis
        is_x = axis is axis.axes.xaxis
        ends = sorted(axis.get_view_interval())
        ticks = [tick for tick in super().__call__() if ends[0] <= tick <= ends[1]]
        if not ticks:
            return ticks
        scaled = axis.get_transform().transform(np.array([*ends, *ticks]))
        places = scaled[2:] / (scaled[1] - scaled[0]) * size_in_inches(axis.axes)[0 if is_x else 1]
        font = axis.majorTicks[0].label1.get_fontproperties()
        height = font.get_size_in_points() / POINTS_IN_AN_INCH
        labels = axis.get_major_formatter().format_ticks(ticks)
        sizes = np.array([width_in_inches(label, font) if is_x else height for label in labels]) + _GAP * height

        def has_room(step: int) -> bool:
            kept = sizes[::step]
            return bool((np.diff(places[::step]) >= (kept[1:] + kept[:-1]) / 2).all())

        return ticks[:: next(filter(has_room, itertools.count(1)))]
