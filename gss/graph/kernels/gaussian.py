"""Calling gaussian.c, the fused Gaussian backup, through XLA."""

import functools
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gss.compiler import building, fallback, tiles

_SOURCE = Path(__file__).with_name("gaussian.c")
_RESULTS = 4  # for each row: log max w, and with w scaled by that maximum, Σ w, Σ w² and Σ w v
_TOLERANCE = 1e-4  # the kernel's exponential is good to 3e-6, and a misread argument is off by far more


def target(state_dim: int, scaled: bool) -> str | None:
    """The kernel's name in XLA, or None where it does not work or `GSS_BENCH_KERNEL=0` turns it off."""
    return _build(state_dim, scaled) if building.is_possible() else None


def works() -> bool:
    """Whether XLA can call C code here. The smallest kernel, which is tried out, answers for all."""
    return target(1, scaled=False) is not None


def call(name: str, means: Array, points: Array, offsets: Array, values: Array, scales: Array | None) -> Array:
    """The results [4, rows] of the kernel that `target` named, on the arguments of `sums.gaussian_sums`."""
    kernel = jax.ffi.ffi_call(name, jax.ShapeDtypeStruct((_RESULTS, len(means)), jnp.float32), vmap_method="sequential")
    arrays = (means.T, (means if scales is None else scales).T, points, 2 * offsets, values)
    return kernel(*(array.astype(jnp.float32) for array in arrays), jnp.int32(tiles.cores()))


@functools.cache
def _build(state_dim: int, scaled: bool) -> str | None:
    def build() -> str | None:
        name = f"gss_gaussian_sums_{state_dim}_{int(scaled)}"
        building.register(
            name, _SOURCE.read_text("utf-8"), [f"-DDIM={state_dim}", f"-DSCALED={int(scaled)}", "-pthread"]
        )
        _try_out(name, state_dim)
        return name

    return fallback.attempt("its C kernel", build, lambda: None)


def _try_out(name: str, state_dim: int) -> None:
    """XLA may refuse a handler only when it compiles or runs a call, and by then a planner could not do without."""
    ones = np.ones((2, state_dim), np.float32)
    weights, values = np.array([[1, 0.5], [3, 2]], np.float32)
    arguments = (ones[:1], ones, np.log(weights), values, ones[:1])
    # Compiled ahead of time, so that it runs even while a planner is being traced.
    found = np.ravel(jax.jit(functools.partial(call, name)).lower(*arguments).compile()(*arguments))
    if not np.allclose(found, [0, weights.sum(), weights @ weights, weights @ values], atol=_TOLERANCE):
        raise ArithmeticError(f"a trial gave the wrong sums, {found}")
