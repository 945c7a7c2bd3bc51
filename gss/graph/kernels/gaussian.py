"""Calling gaussian.c, the fused Gaussian backup, through XLA."""

from pathlib import Path

import jax
import jax.numpy as jnp
from jax import Array

from gss.compiler import building, fallback, tiles

_SOURCE = Path(__file__).with_name("gaussian.c")
_RESULTS = 4  # for each row: log max w, and with w scaled by that maximum, Σ w, Σ w² and Σ w v


def target(state_dim: int, scaled: bool) -> str | None:
    """The kernel's name in XLA, or None where C cannot be had."""

    def build() -> str | None:
        flags = [f"-DDIM={state_dim}", f"-DSCALED={int(scaled)}", "-pthread"]
        return building.build(_SOURCE.read_text("utf-8"), flags)

    return None if building.obstacle() else fallback.attempt("its C kernel", build, lambda: None, noted=True)


def call(name: str, means: Array, points: Array, offsets: Array, values: Array, scales: Array | None) -> Array:
    """The results [4, rows] of the kernel that `target` named, on the arguments of `sums.gaussian_sums`."""
    kernel = jax.ffi.ffi_call(name, jax.ShapeDtypeStruct((_RESULTS, len(means)), jnp.float32))
    arrays = (means.T, (means if scales is None else scales).T, points, 2 * offsets, values)
    return kernel(*(array.astype(jnp.float32) for array in arrays), jnp.int32(tiles.cores()))
