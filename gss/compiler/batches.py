"""Array operations that give what their namesakes in JAX give, in the form that compiles best for a CPU.

XLA makes each output a loop of its own, and copies into it all the cheap operations that lead there. So a shared result
is computed once for each reader, and one awkward operation stops a whole loop's vectorisation.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gss.compiler import fallback

P = ParamSpec("P")
T = TypeVar("T")


@jax.jit
def _identity(arrays: Any) -> Any:
    return arrays


def materialised(arrays: T) -> T:
    """`arrays`, computed once and kept in memory: nothing is fused across a call that may not be inlined."""
    if jax.default_backend() != "cpu":
        return arrays
    return fallback.attempt("fences", lambda: _through_a_call(arrays), lambda: arrays)


def _through_a_call(arrays: T) -> T:
    from jax.experimental.xla_metadata import set_xla_metadata  # experimental, so a later JAX may not have it

    with set_xla_metadata(inlineable="false"):
        return _identity(arrays)


def computed_once(function: Callable[P, T]) -> Callable[P, T]:
    """`function`, with its result `materialised`."""

    @functools.wraps(function)
    def wrapper(*arguments: P.args, **keywords: P.kwargs) -> T:
        return materialised(function(*arguments, **keywords))

    return wrapper


def concatenate(arrays: Sequence[Array], axis: int) -> Array:
    """`jnp.concatenate`. XLA would not vectorise the work that it fused into the concatenation."""
    return jnp.concatenate(materialised(list(arrays)), axis=axis)


def stack(arrays: Sequence[Array], axis: int) -> Array:
    """`jnp.stack`, likewise."""
    return jnp.moveaxis(jnp.stack(materialised(list(arrays))), 0, axis)


@computed_once
def take(array: Array, indices: Array) -> Array:
    """`array[..., indices]`."""
    return array[..., indices]


def matmul(left: Array | np.ndarray, right: Array | np.ndarray) -> Array:
    """At full precision, which is not a GPU's default."""
    return jnp.matmul(left, right, precision="highest")
