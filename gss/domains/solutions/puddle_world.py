"""The puddle world, by dynamic programming on a grid whose points are a tenth of a stride apart."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import ndimage

from gss.domains import puddle_world as problem
from gss.domains.solutions._grids import interpolate

POINTS_A_STRIDE = 10
NOISE_REACH = 6  # standard deviations


def axis(points_a_stride: int = POINTS_A_STRIDE) -> np.ndarray:
    """Where a step can aim along either coordinate: up to a stride beyond the square."""
    strides = round(1 / problem.STRIDE) + 2
    return np.linspace(-problem.STRIDE, 1 + problem.STRIDE, strides * points_a_stride + 1)


def solve(noise: float, points_a_stride: int = POINTS_A_STRIDE) -> dict[str, np.ndarray]:
    """`aims` [steps left - 1, x, y]: the value of a step that would end at a point, but for the noise and the walls."""
    margin, spacing = points_a_stride, problem.STRIDE / points_a_stride
    inside = axis(points_a_stride)[margin:-margin]
    points = np.array(np.meshgrid(inside, inside, indexing="ij"))
    goes_on = np.clip((problem.GOAL - points.sum(axis=0)) / spacing + 0.5, 0, 1)  # half, on the goal's edge
    costs, values, aims = np.asarray(problem.step_cost(jnp.asarray(points))), np.zeros(goes_on.shape), []
    for _ in range(problem.HORIZON):
        ending = np.pad(goes_on * (values - costs), margin, "edge")
        aims.append(ndimage.gaussian_filter(ending, noise / spacing, mode="nearest", truncate=NOISE_REACH))
        starts = margin + margin * problem.DIRECTIONS.astype(int)
        values = np.max([aims[-1][x : x + len(inside), y : y + len(inside)] for x, y in starts], axis=0)
    return {"aims": np.array(aims)}


def _action_values(tables: dict[str, Array], s: Array, steps_left: Array) -> Array:
    aimed = s + problem.STRIDE * jnp.asarray(problem.DIRECTIONS, s.dtype)
    return interpolate(tables["aims"], steps_left - 1, [axis()] * 2, aimed.T)


def value(tables: dict[str, Array], s: Array, steps_left: Array, **_: float) -> Array:
    return jnp.where(steps_left > 0, _action_values(tables, s, steps_left).max(), 0.0)


def reference(tables: dict[str, Array], s: Array, steps_left: Array, **_: float) -> Array:
    return jnp.asarray(problem.DIRECTIONS, s.dtype)[_action_values(tables, s, steps_left).argmax()]
