"""How the built-in domains look in an animation. A scene draws the last of the states so far."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle, Polygon

from analysis.figures.style import FAINT, GREY, INK, SMALL

# (axes, this episode's states so far [t, n], the states of all episodes [steps, n], the planner's colour)
Scene = Callable[[Axes, np.ndarray, np.ndarray, str], None]

_GROUND = 1.0
_HULL = np.array([(-1.5, 1.1), (1.5, 1.1), (1.5, 2.6), (0.7, 3.6), (-0.7, 3.6), (-1.5, 2.6)])
_LEGS = np.array([(-2.2, 0), (-1.2, 1.3), (1.2, 1.3), (2.2, 0)])
_LINKS = np.array([0.1, 0.11])


def lunar_lander(ax: Axes, states: np.ndarray, everything: np.ndarray, colour: str) -> None:
    """The state is x, z, θ, vx, vz, ω."""
    x, z, angle, _, speed, _ = states[-1]
    reach, top = max(18.0, np.abs(everything[:, 0]).max() + 3), max(20.0, everything[:, 1].max() + 5)
    ax.set(xlim=(-reach, reach), ylim=(-3, top), aspect="equal", xlabel="x", ylabel="z")
    ax.axhspan(-3, _GROUND, color=FAINT, linewidth=0)
    ax.plot(0, _GROUND, color=INK, marker=6, markersize=7)  # a caret below the target
    ax.plot(states[:, 0], np.maximum(states[:, 1], _GROUND), color=colour, linewidth=0.8, marker=".", markersize=2.5)
    turn = np.array([(np.cos(angle), np.sin(angle)), (-np.sin(angle), np.cos(angle))])
    foot = np.array([x, max(z, _GROUND)])
    ax.plot(*(_LEGS @ turn + foot).T, color=INK, linewidth=1.2)
    ax.add_patch(Polygon(_HULL @ turn + foot, facecolor=colour, edgecolor=INK, linewidth=0.8, zorder=3))
    _readout(ax, f"vz = {speed:z.1f}")


def reacher(ax: Axes, states: np.ndarray, everything: np.ndarray, colour: str) -> None:
    """The state is cos q0, cos q1, sin q0, sin q1, the target's x and y, two speeds, and fingertip less target."""
    angles = np.cumsum(np.arctan2(states[:, 2:4], states[:, 0:2]), axis=1)
    joints = np.cumsum(_LINKS[:, None] * np.stack([np.cos(angles), np.sin(angles)], -1), axis=1)  # [t, link, xy]
    target, reach = states[-1, 4:6], 1.12 * _LINKS.sum()
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal", xlabel="x", ylabel="y")
    ax.add_patch(Circle((0, 0), _LINKS.sum(), facecolor="none", edgecolor=FAINT, linewidth=1.2))
    ax.plot(*joints[:, 1].T, color=colour, linewidth=0.8, alpha=0.7)
    arm = np.vstack([(0, 0), joints[-1]])
    ax.plot(*arm.T, color=colour, linewidth=5, solid_capstyle="round", marker="o", markerfacecolor="white")
    ax.plot(*target, color=INK, marker="o", markersize=11, markerfacecolor="none", markeredgewidth=1.2)
    _readout(ax, f"distance = {np.linalg.norm(joints[-1, 1] - target):.3f}")


def _readout(ax: Axes, text: str) -> None:
    ax.text(0.03, 0.98, text.replace("-", "−"), transform=ax.transAxes, va="top", fontsize=SMALL, color=GREY)


SCENES: dict[str, tuple[Scene, int, int]] = {  # with the length of a state, and milliseconds a frame
    "lunar-lander": (lunar_lander, 6, 160),
    "reacher": (reacher, 10, 80),
}
