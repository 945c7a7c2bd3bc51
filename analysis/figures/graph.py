"""A picture of a GSS graph: its layers, their values, and the chosen path."""

from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from analysis.errors import InputError
from analysis.figures.style import GREY, INK, SMALL, style_of, theme

_MOST_EDGES = 48  # drawn from each node of the path


def plot_graph(
    states: Sequence[ArrayLike],
    values: Sequence[ArrayLike],
    path: Sequence[int],
    coordinate: int = 0,
    ax: Axes | None = None,
) -> Axes:
    """Draw each layer's nodes at one `coordinate` of their state, coloured by value, with the chosen path.

    `states` holds an array [width, n] for each layer, `values` an array [width], and `path` the chosen node's index.
    The path may stop before the last layer.
    """
    layers = [np.asarray(layer, float) for layer in states]
    worth = [np.asarray(layer, float) for layer in values]
    chosen = [int(index) for index in path]
    _check(layers, worth, chosen, coordinate)
    heights = [layer[:, coordinate] for layer in layers]
    with theme():
        if ax is None:
            ax = plt.figure(figsize=(7.6, 4.2), layout="constrained").add_subplot()
        # Nodes are spread sideways by rank, so that a wide layer does not hide its best ones.
        ranks = [_ranks(layer) for layer in worth]
        places = [depth + 0.4 * (rank - 0.5) for depth, rank in enumerate(ranks)]
        route = np.reshape([(places[depth][node], heights[depth][node]) for depth, node in enumerate(chosen)], (-1, 2))
        edges = [
            (start, end)
            for start, x, y in zip(route, places[1:], heights[1:], strict=False)
            for end in np.column_stack([x, y])[:: 1 + len(x) // _MOST_EDGES]
        ]
        ax.add_collection(LineCollection(edges, colors=GREY, linewidths=0.3, alpha=0.25, zorder=1))
        size = float(np.clip(900 / max(map(len, layers)), 5, 34))
        x, y, shade = np.concatenate(places), np.concatenate(heights), np.concatenate(ranks)
        nodes = ax.scatter(x, y, c=shade, s=size, cmap="cividis_r", vmin=0, vmax=1, linewidths=0, zorder=2)
        look = style_of("gss").hollow(markersize=7.5, markerfacecolor="none", markeredgewidth=1.5)
        ax.plot(*route.T, **look, linewidth=1.8, zorder=3, label="chosen path, with its values")
        for depth in range(0, len(chosen), 1 + len(chosen) // 14):
            box = {"facecolor": "white", "alpha": 0.85, "linewidth": 0, "pad": 0.8}
            text = f"{worth[depth][chosen[depth]]:.4g}".replace("-", "−")
            ax.annotate(
                text, route[depth], (0, 8), textcoords="offset points", ha="center", size=SMALL, color=INK, bbox=box
            )
        bar = ax.figure.colorbar(nodes, ax=ax, label="Value, ranked within its layer", fraction=0.04, pad=0.02)
        bar.set_ticks([0, 1], labels=["worst", "best"])
        bar.outline.set_visible(False)
        widths = sorted({len(layer) for layer in layers[1:] or layers})
        span = " to ".join(f"{width:,}" for width in dict.fromkeys([widths[0], widths[-1]]))
        ax.set_title(f"{len(layers)} layers, of width {span}", loc="left", pad=8)
        ax.xaxis.set_major_locator(MaxNLocator(14, integer=True))
        ax.margins(0.04, 0.09)
        ax.set(xlabel="Layer (steps ahead)", ylabel=f"State coordinate {coordinate}")
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    return ax


def _ranks(values: np.ndarray) -> np.ndarray:
    """From 0 for the worst to 1 for the best. Equal values share a rank, and a NaN is the worst."""
    values = np.nan_to_num(values, nan=-np.inf)
    ordered = np.sort(values)
    middle = (np.searchsorted(ordered, values, "left") + np.searchsorted(ordered, values, "right") - 1) / 2
    return middle / (len(values) - 1) if len(values) > 1 else np.full(1, 0.5)


def _check(states: list[np.ndarray], values: list[np.ndarray], path: list[int], coordinate: int) -> None:
    if not states or len(values) != len(states) or len(path) > len(states):
        raise InputError(
            f"`states`, `values` and `path` need an item for each layer, but have {len(states)}, {len(values)} and "
            f"{len(path)}."
        )
    for depth, (layer, worth) in enumerate(zip(states, values, strict=True)):
        if layer.ndim != 2 or not len(layer) or worth.shape != layer.shape[:1]:
            raise InputError(
                f"Layer {depth} has states {layer.shape} and values {worth.shape}. They must be [width, n] and [width]."
            )
        if not 0 <= coordinate < layer.shape[1]:
            raise InputError(f"`coordinate` is {coordinate}, but a state has coordinates 0 to {layer.shape[1] - 1}.")
        if depth < len(path) and not 0 <= path[depth] < len(layer):
            raise InputError(f"`path` picks node {path[depth]} of layer {depth}, which has {len(layer)}.")
