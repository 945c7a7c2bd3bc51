"""A loop over time for a batch of rollouts: as one C function where it can be, and otherwise by `vmap`.

XLA runs each step as dozens of small operations that pass through memory. The C function keeps a step in registers.
"""

import contextvars
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from gss.compiler import building, c_loop, fallback, plain_loop
from gss.compiler.program import LoweringError
from gss.compiler.steps import Loop, Vectors, Windows

_printing = contextvars.ContextVar("printing", default=False)  # whether a step is being traced for C


def scan(loop: Loop, carry: Vectors, inputs: Sequence[Array | Windows], steps: Array | int) -> tuple[Vectors, Vectors]:
    """Take up to `steps` of `loop.length` steps, from step 0 on or with `loop.reverse` back to it.

    Each of `carry` is [k, *batch], for a batch of one or two axes. Each of `inputs` is [steps or 1, k, *batch], where
    any axis of the batch may be 1. Returns the last carry, and the records, which are 0 at steps that were not taken.
    """
    steps = jnp.clip(jnp.asarray(steps, jnp.int32), 0, loop.length)

    def plainly(obstacle: str | None = None) -> tuple[Vectors, Vectors]:
        if obstacle:
            fallback.note(obstacle)
        return plain_loop.scan(loop, carry, inputs, steps)

    def in_c() -> tuple[Vectors, Vectors]:
        token = _printing.set(True)
        try:
            return c_loop.scan(loop, carry, inputs, steps)
        except LoweringError as error:
            obstacle = str(error)
        finally:
            _printing.reset(token)
        return plainly(obstacle)

    if (obstacle := building.obstacle()) or not all(carry[0].shape[1:]):
        return plainly(obstacle)
    return fallback.attempt("loops in C", in_c, plainly, noted=True)


def map_columns(function: Callable[..., Vectors], *arrays: Array) -> Vectors:
    """`function` of vectors that returns vectors, for `arrays` [k, *batch]. Axes of all but the first may be 1."""
    loop = Loop(lambda t, carry, inputs: (carry, function(*inputs), True), 1)
    records = scan(loop, (jnp.zeros((0, *arrays[0].shape[1:])),), [array[None] for array in arrays], 1)[1]
    return tuple(record[0] for record in records)


def map_rows(function: Callable[..., Any], *arrays: Array) -> Any:
    """`jax.vmap(function)(*arrays)`, for arrays [batch, any] and a function that returns vectors and scalars."""
    shapes: Any = None

    def flat(*vectors: Array) -> Vectors:
        nonlocal shapes
        result = jax.tree.map(jnp.asarray, function(*vectors))
        shapes = jax.tree.map(jax.typeof, result)
        return tuple(leaf.ravel().astype(float) for leaf in jax.tree.leaves(result))

    columns = iter(map_columns(flat, *(jnp.asarray(array, float).T for array in arrays)))
    return jax.tree.map(lambda one: next(columns).T.reshape(len(arrays[0]), *one.shape).astype(one.dtype), shapes)


def chosen(condition: Array, first: Callable[[], Array], second: Array) -> Array:
    """`first()` if `condition`, else `second`, for use in a step where `first` is costly and seldom wanted.

    C can then skip `first`. Under `vmap` a branch would copy all that it closes over for every rollout.
    """
    return lax.cond(condition, first, lambda: second) if _printing.get() else jnp.where(condition, first(), second)
