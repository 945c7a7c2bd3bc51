"""Chosen episodes side by side, as curves or as an animation."""

import io
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike
from PIL import Image

from analysis import wording
from analysis.errors import InputError
from analysis.figures.scenes import SCENES
from analysis.figures.style import FAINT, GREY, plain, style_of, theme
from analysis.files import write_atomically

_MOST_FRAMES = 200


def plot_trajectories(
    episodes: Mapping[str, ArrayLike], names: Sequence[str] | None = None, axes: Any = None
) -> np.ndarray:
    """Draw each episode's states [steps + 1, n] in a column of panels, with one coordinate to a row, on a shared scale.

    `names` names the n coordinates. `axes` is an array [n, episodes] to draw on; it is made if missing, and returned.
    """
    tracks = _tracks(episodes)
    n = next(iter(tracks.values())).shape[1]
    if names is not None and len(names) != n:
        raise InputError(f"`names` has {len(names)} names, but a state has {n} coordinates.")
    if axes is not None and np.size(axes) != n * len(tracks):
        raise InputError(f"`axes` must be {n} rows by {len(tracks)} columns: a row a coordinate, a column an episode.")
    with theme():
        if axes is None:
            size = (0.8 + 2.7 * len(tracks), 0.8 + 0.95 * n)
            axes = plt.subplots(n, len(tracks), figsize=size, layout="constrained")[1]
        grid = np.reshape(axes, (n, len(tracks)))
        everything, longest = np.concatenate(list(tracks.values())), max(map(len, tracks.values()))
        for column, (label, states) in enumerate(tracks.items()):
            look = style_of(_planner(label)).line(linestyle="-", markevery=[len(states) - 1])
            grid[0, column].set_title(f"{plain(label, 36)}\n{wording.count(len(states) - 1, 'step')}", loc="left")
            grid[-1, column].set_xlabel("Step")
            for row, ax in enumerate(grid[:, column]):
                ax.plot(states[:, row], **look)
                ax.update_datalim([(0, value) for value in everything[:, row]] + [(longest - 1, everything[0, row])])
                ax.margins(0.04, 0.12)
                ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
                ax.yaxis.set_major_locator(MaxNLocator(3))
                ax.tick_params(labelbottom=row == n - 1, labelleft=column == 0)
                ax.grid(axis="y", color=FAINT)
        for row, ax in enumerate(grid[:, 0]):
            ax.set_ylabel(plain(f"state {row}" if names is None else names[row], 18))
        grid[0, 0].figure.align_ylabels(grid[:, 0])
    return grid


def plane(episodes: Mapping[str, ArrayLike], names: Sequence[str]) -> Figure:
    """Each episode's path [steps + 1, 2] in a panel of its own, over the others' in grey."""
    tracks = _tracks(episodes)
    with theme():
        size = (0.8 + 2.9 * len(tracks), 3.6)
        figure, axes = plt.subplots(
            1, len(tracks), figsize=size, sharex=True, sharey=True, squeeze=False, layout="constrained"
        )
        for ax, (label, path) in zip(axes[0], tracks.items(), strict=True):
            for other in tracks.values():
                ax.plot(*other.T, color=GREY, alpha=0.3, linewidth=0.8)
            style = style_of(_planner(label))
            ax.plot(*path.T, color=style.colour, marker=".", markersize=3)
            ax.plot(*path[-1], **style.line(linestyle="none"))
            ax.annotate("start", path[0], (3, 3), textcoords="offset points", color=GREY, fontsize="small")
            ax.set_title(plain(label, 36), loc="left")
            ax.set_xlabel(plain(names[0], 36))
        axes[0, 0].set_ylabel(plain(names[1], 36))
    return figure


def animate(
    episodes: Mapping[str, ArrayLike], scene: str | Callable[[Axes, np.ndarray], Any], path: str | os.PathLike[str]
) -> Path:
    """Write a GIF of the episodes' states [steps + 1, n] side by side, and return its path.

    `scene` is "lunar-lander", "reacher", or a function that draws one state on empty axes and sets their limits.
    An episode that ends early stays on its last state. Beyond 200 steps, some are skipped.
    """
    tracks = _tracks(episodes)
    everything = np.concatenate(list(tracks.values()))
    if callable(scene):
        draw, n, pace = (lambda ax, states, *_: scene(ax, states[-1])), everything.shape[1], 120
    elif scene in SCENES:
        draw, n, pace = SCENES[scene]
    else:
        raise InputError(f"There is no scene {scene!r}. Use {' or '.join(SCENES)}, or a function (ax, state).")
    if everything.shape[1] != n:
        raise InputError(f"The scene {scene!r} draws states of length {n}, not {everything.shape[1]}.")
    everything = np.nan_to_num(everything, posinf=0, neginf=0)
    longest, frames = max(map(len, tracks.values())), []
    with theme():
        figure = Figure(figsize=(3.1 * len(tracks), 3.7), dpi=100, layout="constrained")
        canvas, axes = FigureCanvasAgg(figure), figure.subplots(1, len(tracks), squeeze=False)[0]
        for step in np.linspace(0, longest - 1, min(longest, _MOST_FRAMES)).round().astype(int):
            for ax, (label, states) in zip(axes, tracks.items(), strict=True):
                _empty(ax)
                draw(ax, states[: step + 1], everything, style_of(_planner(label)).colour)
                ax.set_title(f"{plain(label, 34)}\nstep {min(step, len(states) - 1)} of {len(states) - 1}", loc="left")
            canvas.draw()
            figure.set_layout_engine("none")  # panels must not move between frames
            frames.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
    gif = io.BytesIO()
    durations = [pace] * (len(frames) - 1) + [1500]
    frames[0].save(gif, "GIF", save_all=True, append_images=frames[1:], duration=durations, loop=0)
    try:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        write_atomically(Path(path), gif.getvalue())
    except OSError as error:
        raise InputError(f"Cannot write {path} ({error.strerror}). Choose another path.") from error
    return Path(path)


def _empty(ax: Axes) -> None:
    """Remove what was drawn. Several times quicker than `ax.clear`, which builds the ticks anew."""
    for artist in [*ax.lines, *ax.patches, *ax.collections, *ax.texts, *ax.images, *ax.artists]:
        artist.remove()
    ax.set_prop_cycle(None)


def _planner(label: str) -> str:
    """The planner that a label such as "dpw (native), seed 3" starts with."""
    return label.replace(",", " ").replace(":", " ").partition(" ")[0]


def _tracks(episodes: Mapping[str, ArrayLike]) -> dict[str, np.ndarray]:
    if not isinstance(episodes, Mapping) or not episodes:
        raise InputError("`episodes` must map at least one label to its states [steps + 1, n].")
    tracks = {str(label): np.asarray(states, float) for label, states in episodes.items()}
    first = next(iter(tracks.values()))
    for label, states in tracks.items():
        if states.ndim != 2 or not states.size or states.shape[1:] != first.shape[1:]:
            raise InputError(f"The states of '{label}' are {states.shape}. All must be [steps + 1, n], with one n.")
    return tracks
