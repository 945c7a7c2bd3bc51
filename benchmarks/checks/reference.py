"""The JAX original of a scalar program, and whether the two agree."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend.core import jaxpr_as_fun

from gss.compiler.interpreter import trace
from gss.compiler.program import Program


def jax_original(function: Callable[..., Any], sizes: Sequence[int]) -> Callable[..., np.ndarray]:
    """`function` in the precision that lowering traces it in, from arguments [count, size] to results [count, size]."""
    jaxpr = trace(function, sizes)
    compiled = jax.jit(jaxpr_as_fun(jaxpr))
    dtype = jaxpr.in_avals[0].dtype  # type: ignore[attr-defined]

    def evaluate(*arguments: np.ndarray) -> np.ndarray:
        with jax.enable_x64(dtype == np.float64):
            rows = zip(*(argument.astype(dtype) for argument in arguments), strict=True)
            return np.array([np.asarray(compiled(*row)[0], np.float64).ravel() for row in rows])

    return evaluate


def tolerance(program: Program) -> float:
    return 1e-4 if program.single_precision else 1e-9


def errors(found: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """The largest error [count] in each row, relative above 1. NaN agrees with NaN alone, and so does an infinity."""
    with np.errstate(all="ignore"):
        error = np.nan_to_num(np.abs(found - expected) / np.maximum(1, np.abs(expected)), nan=np.inf, posinf=np.inf)
    return np.where((found == expected) | (np.isnan(found) & np.isnan(expected)), 0.0, error).max(axis=1)
