"""The windy cliff, by dynamic programming on square cells whose edges include those of the cliff and the chasm."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import ndimage, special

from gss.domains import windy_cliff as problem
from gss.domains.solutions._grids import interpolate

CELL, REGION = 0.05, ((-3.0, 11.0), (-2.0, 12.0))
GUST_REACH = 6  # standard deviations
STRIDES = np.mgrid[-1:1:21j, -1:1:41j].reshape(2, -1)


def centres(cell: float = CELL) -> list[np.ndarray]:
    """The cells' centres along x and along y."""
    return [np.arange(low + cell / 2, high, cell) for low, high in REGION]


def solve(cell: float = CELL, wind: float = problem.WIND) -> dict[str, np.ndarray]:
    """`values` [steps left, x, y], and `aims` [steps left - 1, x, y]: the value of a stride that aims at a cell."""
    states = jnp.asarray(np.meshgrid(*centres(cell), indexing="ij"))
    fell = np.asarray(problem.fell(states))
    goes_on = ~fell & np.asarray(states[0] < problem.GOAL)
    values, aims = [np.zeros(fell.shape)], []
    for _ in range(problem.HORIZON):
        aim = np.where(fell, problem.FALL, -1.0) + goes_on * values[-1]
        for axis, gust in enumerate(np.array([problem.BREEZE, wind]) / cell):
            reach = np.ceil(GUST_REACH * gust)
            chances = np.diff(special.ndtr((np.arange(-reach, reach + 2) - 0.5) / gust))
            aim = ndimage.convolve1d(aim, chances, axis, mode="nearest")
        aims.append(aim)
        values.append(ndimage.maximum_filter(aim, 2 * round(1 / cell) + 1, mode="nearest"))
    return {"values": np.array(values), "aims": np.array(aims)}


def value(tables: dict[str, Array], s: Array, steps_left: Array, **_: float) -> Array:
    return interpolate(tables["values"], steps_left, centres(), s)


def reference(tables: dict[str, Array], s: Array, steps_left: Array, **_: float) -> Array:
    strides = jnp.asarray(STRIDES, s.dtype)
    return strides[:, jnp.argmax(interpolate(tables["aims"], steps_left - 1, centres(), s[:, None] + strides))]
