"""Evenly spaced grids: reading a table between their points, and Gaussian steps on them."""

from collections.abc import Callable, Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.ndimage import map_coordinates


def position(axis: np.ndarray, x: Array) -> Array:
    """Where `x` lies on `axis`, in cells from its first point."""
    return (x - float(axis[0])) / float(axis[1] - axis[0])


def interpolate(table: Array, layer: Array, axes: Sequence[np.ndarray], point: Sequence[Array] | Array) -> Array:
    """table[layer] at `point`, linear between the points of `axes` and constant beyond their ends."""
    cells = [position(axis, x) for axis, x in zip(axes, point, strict=True)]
    return map_coordinates(table, jnp.broadcast_arrays(layer, *cells), order=1, mode="nearest")


def gaussian_steps(axis: np.ndarray, persistence: float, shock: float) -> np.ndarray:
    """The chances [from, to] of x' = persistence x + shock ξ on `axis`, whose cells must be narrower than `shock`."""
    density = np.exp(-0.5 * ((axis - persistence * axis[:, None]) / shock) ** 2)
    return density / density.sum(axis=1, keepdims=True)


def nearest(axis: np.ndarray, x: Array) -> Array:
    """The number of the point of `axis` that is nearest to `x`."""
    return jnp.clip(jnp.round(position(axis, x)), 0, len(axis) - 1).astype(int)


def in_a_line(axis: np.ndarray, x: Array, entry: Callable[[Array], Array]) -> Array:
    """A table at `x`, linear between the points of `axis` and beyond its ends. `entry` reads it by a point's number."""
    cells = position(axis, x)
    below = jnp.clip(jnp.floor(cells), 0, len(axis) - 2).astype(int)
    low, high = entry(below), entry(below + 1)
    return low + (cells - below) * (high - low)


def straight_on(table: np.ndarray, before: int, after: int) -> np.ndarray:
    """With so many more rows at each end, which continue it in a straight line."""
    earlier = table[0] + np.multiply.outer(np.arange(-before, 0), table[1] - table[0])
    later = table[-1] + np.multiply.outer(np.arange(1, after + 1), table[-1] - table[-2])
    return np.concatenate([earlier, table, later])
