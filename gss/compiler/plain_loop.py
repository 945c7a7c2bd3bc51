"""`loop.scan` by `vmap`, for a GPU and wherever C cannot be had."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from gss.compiler.steps import Loop, Vectors, Windows


def scan(loop: Loop, carry: Vectors, inputs: Sequence[Array | Windows], steps: Array) -> tuple[Vectors, Vectors]:
    batch, step = carry[0].shape[1:], loop.step
    for _ in batch:
        step = jax.vmap(step, (None, -1, -1), -1)

    @jax.jit  # so that finding the records' shapes and running it share one trace
    def advance(t: Array, carry: Vectors) -> tuple[Vectors, Vectors, Array]:
        after, records, going_on = step(t, carry, tuple(_fetch(x, t, batch) for x in inputs))
        return after, _reduced(loop, records), going_on.any()

    def add(t: Array, old: Array, new: Array) -> Array:
        if loop.records == "outer":
            return old + new
        return lax.dynamic_update_index_in_dim(old, new.astype(old.dtype), t, 0, allow_negative_indices=False)

    def body(state: tuple) -> tuple:
        taken, carry, records, _ = state
        t = steps - 1 - taken if loop.reverse else taken
        after, new, going_on = advance(t, carry)
        return taken + 1, after, jax.tree.map(functools.partial(add, t), records, new), going_on

    length = () if loop.records == "outer" else (loop.length,)
    blank = tuple(jnp.zeros((*length, *record.shape)) for record in advance.eval_shape(steps, carry)[1])
    start = 0 * steps, carry, blank, jnp.array(True)
    if loop.length == 1:  # JAX cannot differentiate a loop of unknown length in reverse
        return lax.cond(steps > 0, body, lambda state: state, start)[1:3]
    return lax.while_loop(lambda state: (state[0] < steps) & state[3], body, start)[1:3]


def _fetch(given: Array | Windows, t: Array, batch: tuple[int, ...]) -> Array:
    if isinstance(given, Windows):
        return lax.dynamic_slice_in_dim(given.pool, given.stride * t, batch[0], axis=1)
    vector = lax.dynamic_index_in_dim(given, t, keepdims=False, allow_negative_indices=False)
    return jnp.broadcast_to(vector, (len(vector), *batch))


def _reduced(loop: Loop, records: Vectors) -> Any:
    if loop.records == "outer":
        flat = [record.reshape(len(record), -1) for record in records]
        return tuple(jnp.matmul(a, b.T, precision="highest") for a, b in zip(flat[::2], flat[1::2], strict=True))
    return tuple(record.sum(axis=-2) if loop.records == "pooled" else record for record in records)
