"""The look of every figure, and each planner's colour, marker and dashes."""

import contextlib
import warnings
import zlib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import matplotlib as mpl
import pandas as pd
import seaborn as sns
from matplotlib.font_manager import FontProperties

from analysis import wording

INK, GREY, FAINT = "#1c2126", "#59636c", "#e6e9ec"
SMALL, TINY = "small", "x-small"  # sizes of type, relative to font.size
_LOOK = {
    **{"axes.spines.top": False, "axes.spines.right": False, "axes.linewidth": 0.7, "axes.edgecolor": GREY},
    **{"grid.color": FAINT, "grid.linewidth": 0.6, "lines.linewidth": 1.4, "lines.solid_capstyle": "butt"},
    **{"xtick.major.size": 3, "ytick.major.size": 3, "legend.frameon": False, "legend.handlelength": 3.0},
    "pdf.fonttype": 42,  # publishers refuse the default, Type 3
}
_TYPE = {
    **{"font.family": "DejaVu Sans", "font.size": 9, "axes.titlesize": 10, "axes.labelsize": 9},
    **{"xtick.labelsize": 8, "ytick.labelsize": 8, "legend.fontsize": 8.5},
}
# Labels are users' text, and so never go through TeX.
_NEEDED = {"text.usetex": False, "text.parse_math": True, "axes.formatter.useoffset": False, "axes.titley": 1.0}


class Style(NamedTuple):
    colour: str
    marker: str
    dashes: tuple[float, ...] = ()

    def line(self, **changes: Any) -> dict[str, Any]:
        """Arguments for a matplotlib line."""
        dashes = (0, self.dashes) if self.dashes else "-"
        return {"color": self.colour, "marker": self.marker, "linestyle": dashes, **self._points(), **changes}

    def hollow(self, **changes: Any) -> dict[str, Any]:
        return self.line(markerfacecolor="white", markeredgecolor=self.colour, markeredgewidth=0.9) | changes

    def _points(self) -> dict[str, Any]:
        size = {"*": 10.5, "P": 7.5, "X": 7.0, "s": 5.6, "D": 5.2, "o": 6.0}.get(self.marker, 6.5)
        edge = {"markeredgecolor": self.colour, "markeredgewidth": 1.3} if self.marker in _STROKES else {}
        return {"markersize": size, "markeredgecolor": "white", "markeredgewidth": 0.5, **edge}


_STROKES = ("x", "+", "1", "2")
_DASHED, _DOTTED, _MIXED, _LONG = (4.0, 1.5), (1.0, 1.5), (5.0, 1.3, 1.0, 1.3), (8.0, 2.0)
# Colours for the colour-blind, by Okabe and Ito and by Paul Tol. No two planners share a marker, which serves in grey.
_BUILT_IN = {
    "gss": Style("#D55E00", "o"),
    "gss-graph": Style("#A50F15", ">"),
    "gss-paper": Style("#E69F00", "*", _MIXED),
    "dpw": Style("#56B4E9", "s", _DASHED),
    "vpw": Style("#44AA99", "^", _DASHED),
    "dpw-tuned": Style("#0072B2", "D"),
    "vpw-tuned": Style("#117733", "v"),
    "mppi": Style("#CC79A7", "X", _MIXED),
    "cem": Style("#332288", "p", _LONG),
    "sparse-sampling": Style("#999933", "h", _DOTTED),
    "uct": Style("#0072B2", "<", _DOTTED),
    "uct-tuned": Style("#8C6D31", "<", _DOTTED),
    "policy-gradient": Style("#882255", "P"),
    "guide": Style("#000000", "x", _DASHED),
    "random": Style("#777777", "+", _DOTTED),
}
_SPARE_COLOURS = (
    *("#8C6D31", "#AA4499", "#225555", "#CC6677", "#6677CC", "#666633", "#EE3377", "#663333"),
    *("#0099BB", "#66AA00", "#7A3FD1", "#224488", "#B8A000"),
)
_SPARE_MARKERS = ("P", "<", ">", "d")


def styles_of(entries: pd.DataFrame) -> dict[str, Style]:
    """A style for each curve. Its colour depends on the label alone, and so does its marker unless that is taken."""
    styles: dict[str, Style] = {}
    curves = entries.drop_duplicates("curve").assign(
        unknown=lambda rows: ~rows["family"].str.lower().isin(_BUILT_IN), julia=lambda rows: rows["backend"] == "julia"
    )
    curves["twin"] = curves.sort_values(["julia", "curve"]).duplicated("family")  # such as its second backend
    for row in curves.sort_values(["twin", "unknown", "curve"]).itertuples():
        used = styles.values()
        wanted = style_of(row.family)
        markers = [*_turned(_SPARE_MARKERS, row.family), "1", "2", *(style.marker for style in _BUILT_IN.values())]
        colour = wanted.colour
        marker = min(
            [wanted.marker, *markers],
            key=lambda marker: sum(1 + 99 * (style.colour == colour) for style in used if style.marker == marker),
        )
        styles[row.curve] = Style(colour, marker, wanted.dashes if marker == wanted.marker else _DOTTED)
    return styles


def style_of(label: str) -> Style:
    """The style that a label has when nothing else is in its way."""
    dashes = _turned(((), _MIXED, _DASHED, _LONG, _DOTTED), label)[0]
    spare = Style(_turned(_SPARE_COLOURS, label)[0], _turned(_SPARE_MARKERS, label)[0], dashes)
    return _BUILT_IN.get(label.lower()) or _BUILT_IN.get(label.lower().removesuffix("-tuned"), spare)


def _turned(choices: tuple[Any, ...], name: str) -> list[Any]:
    """`choices`, starting from one that `name` picks."""
    start = zlib.crc32(name.encode(errors="replace")) % len(choices)
    return [*choices[start:], *choices[:start]]


def plain(text: object, limit: int = 1000) -> str:
    """`text` as matplotlib shows it letter for letter, shortened in the middle to `limit` characters."""
    line = wording.one_line(text)
    if len(line) > limit:
        line = line[: limit // 2] + "…" + line[-(limit - 1) // 2 :]
    return line.replace("$", r"\$")


def points(size: str) -> float:
    """A size of type such as SMALL, under the settings in force."""
    return FontProperties(size=size).get_size_in_points()


def theme() -> contextlib.AbstractContextManager[None]:
    """Our look and type, for figures that are laid out for them. The caller's own settings are left as they were."""
    return _settings({**sns.axes_style("ticks"), **_LOOK, **_TYPE})


def users_theme(defaults: Mapping[str, Any] | None = None) -> contextlib.AbstractContextManager[None]:
    """The caller's settings, with our look and any other `defaults` for those that are still Matplotlib's own."""
    ours: dict[Any, Any] = {**_LOOK, **(defaults or {})}
    return _settings({name: value for name, value in ours.items() if mpl.rcParams[name] == mpl.rcParamsDefault[name]})


@contextlib.contextmanager
def _settings(settings: Mapping[str, Any]) -> Iterator[None]:
    in_force: dict[Any, Any] = {**settings, **_NEEDED}
    with mpl.rc_context(in_force), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield
