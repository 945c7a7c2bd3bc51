"""The JAX original of a scalar program, and whether the two agree."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from gss.loading import precision


def as_in_the_environment(function: Callable[..., Any]) -> Callable[..., np.ndarray]:
    """From arguments [count, size] to results [count, size]: compiled by XLA, and given one row at a time."""
    compiled = jax.jit(lambda *row: jnp.asarray(function(*row)).ravel())

    def evaluate(*arguments: np.ndarray) -> np.ndarray:
        rows = zip(*(argument.astype(jnp.result_type(float)) for argument in arguments), strict=True)
        return np.array([np.asarray(compiled(*row)) for row in rows], np.float64)

    return evaluate


def tolerance() -> float:
    """For the rounding of one step, in the precision that JAX is set to."""
    return 1e-9 if precision.is_double() else 1e-4


def errors(found: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """The largest error [count] in each row, relative above 1. NaN agrees with NaN alone, and so does an infinity."""
    with np.errstate(all="ignore"):
        error = np.nan_to_num(np.abs(found - expected) / np.maximum(1, np.abs(expected)), nan=np.inf, posinf=np.inf)
    return np.where((found == expected) | (np.isnan(found) & np.isnan(expected)), 0.0, error).max(axis=1)
