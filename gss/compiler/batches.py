"""Array operations that give what their namesakes in JAX give, in the form that compiles best for a CPU."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, ParamSpec, TypeVar

import jax.numpy as jnp
from jax import Array

from gss._xla import lanes
from gss._xla.fences import materialised
from gss.compiler import loop

P = ParamSpec("P")
T = TypeVar("T")


def computed_once(function: Callable[P, T]) -> Callable[P, T]:
    """`function`, with its result kept in memory. XLA would otherwise compute it again inside each reader's loop."""

    @functools.wraps(function)
    def wrapper(*arguments: P.args, **keywords: P.kwargs) -> T:
        return materialised(function(*arguments, **keywords))

    return wrapper


def concatenate(arrays: Sequence[Array], axis: int) -> Array:
    """`jnp.concatenate`. XLA would not vectorise the work that it fused into the concatenation."""
    return jnp.concatenate(materialised(list(arrays)), axis=axis)


def stack(arrays: Sequence[Array], axis: int) -> Array:
    """`jnp.stack`, likewise."""
    return jnp.moveaxis(lanes.stack(arrays), 0, axis)


def map_rows(function: Callable[..., Any], *arrays: Array) -> Any:
    """`jax.vmap(function)(*arrays)`, for arrays [batch, any] and a function that returns vectors and scalars."""
    return lanes.map_rows(function, *arrays)


@computed_once
def take(array: Array, indices: Array) -> Array:
    """`array[..., indices]`."""
    return array[..., indices]


def map_columns(function: Callable[..., tuple[Array, ...]], *arrays: Array) -> tuple[Array, ...]:
    """A `function` of vectors that returns vectors, applied to each column of `arrays` [any, batch]."""
    return loop.map_batch(function, *arrays)


def summed(function: Callable[[Array], Array], rows: Array) -> Array:
    """`jax.vmap(function)(rows).sum(axis=0)`, for use in a policy."""
    return loop.summed(function, rows)


def chosen(condition: Array, first: Callable[[], Array], second: Array) -> Array:
    """`first()` if `condition`, else `second`, for use in a policy where `first` is costly and seldom wanted."""
    return loop.chosen(condition, first, second)
