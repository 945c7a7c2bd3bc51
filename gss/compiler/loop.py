"""A loop over time for a batch of trajectories: as one C function where it can be, and otherwise in lanes.

XLA runs each step as dozens of small operations that pass through memory. The C function keeps a step in registers.
"""

from __future__ import annotations  # so that a class that JAX drops cannot stop the import

import contextvars
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from gss._xla import c_loop, fences, lanes
from gss._xla.steps import Loop, Vectors, Windows
from gss.compiler import fallback
from gss.graph.kernels import gaussian

printing = contextvars.ContextVar("printing", default=False)  # whether a step is being traced for C


def scan(loop: Loop, carry: Vectors, inputs: Sequence[Array | Windows], steps: Array | int) -> tuple[Vectors, Vectors]:
    """Take up to `steps` of `loop.length` steps, from step 0 on or with `loop.reverse` back to it.

    Each of `carry` is [k, *batch], for a batch of one or two axes. Each of `inputs` is [steps or 1, k, *batch], where
    any axis of the batch may be 1. Returns the last carry, and the records, which are 0 at steps that were not taken.
    """
    steps = jnp.clip(jnp.asarray(steps, jnp.int32), 0, loop.length)

    def plainly() -> tuple[Vectors, Vectors]:
        return _plainly(loop, carry, inputs, steps)

    def in_xla() -> tuple[Vectors, Vectors]:
        return plainly() if loop.records == "outer" else _in_lanes(loop, carry, inputs, steps)

    def in_c() -> tuple[Vectors, Vectors]:
        token = printing.set(True)
        try:
            call = c_loop.compiled(loop, carry, inputs)
        finally:
            printing.reset(token)
        return lax.platform_dependent(cpu=lambda: call(steps), default=plainly) if call else in_xla()

    held = sum(map(len, carry)) + sum(len(x.pool) if isinstance(x, Windows) else x.shape[1] for x in inputs)
    if held > lanes.MOST_LANES:
        return plainly()
    if carry[0].dtype == jnp.float32 and gaussian.works():
        return fallback.attempt("loops in C", in_c, in_xla)
    return in_xla()


def map_batch(function: Callable[..., Vectors], *arrays: Array) -> Vectors:
    """`function` of vectors that returns vectors, for `arrays` [k, *batch]. Axes of all but the first may be 1."""
    loop = Loop(lambda t, carry, inputs: (carry, function(*inputs), True), 1)
    records = scan(loop, (jnp.zeros((0, *arrays[0].shape[1:])),), [array[None] for array in arrays], 1)[1]
    return tuple(record[0] for record in records)


def chosen(condition: Array, first: Callable[[], Array], second: Array) -> Array:
    """`first()` if `condition`, else `second`, for use in a step where the condition is the same along a row.

    C can then skip `first`. Under `vmap` a branch would copy all that it closes over for every trajectory.
    """
    return lax.cond(condition, first, lambda: second) if printing.get() else jnp.where(condition, first(), second)


def summed(function: Callable[[Array], Array], rows: Array) -> Array:
    """The sum of `function` over `rows`, for use in a step. C needs it as a loop, and XLA as one operation."""
    if not printing.get():
        return jax.vmap(function, 1, -1)(rows.T).sum(axis=-1)  # XLA vectorises only along the last axis
    zero = jnp.zeros_like(jax.eval_shape(function, rows[0]))
    return lax.scan(lambda total, row: (total + function(row), None), zero, rows)[0]


def _fetch(inputs: Sequence[Array | Windows], t: Array, batch: tuple[int, ...]) -> Vectors:
    return tuple(
        lax.dynamic_slice_in_dim(x.pool, x.stride * t, batch[0], axis=1)
        if isinstance(x, Windows)
        else lax.dynamic_index_in_dim(x, t, keepdims=False, allow_negative_indices=False)
        for x in inputs
    )


def _plainly(loop: Loop, carry: Vectors, inputs: Sequence[Array | Windows], steps: Array) -> tuple[Vectors, Vectors]:
    """By `vmap`."""
    batch, step = carry[0].shape[1:], loop.step
    for _ in batch:
        step = jax.vmap(step, (None, -1, -1), -1)

    def advance(t: Array, carry: Vectors) -> tuple[Vectors, Vectors, Array]:
        return step(t, carry, tuple(jnp.broadcast_to(x, (len(x), *batch)) for x in _fetch(inputs, t, batch)))

    return _repeat(loop, advance, carry, steps)


def _in_lanes(loop: Loop, carry: Vectors, inputs: Sequence[Array | Windows], steps: Array) -> tuple[Vectors, Vectors]:
    batch = carry[0].shape[1:]

    def advance(t: Array, state: tuple) -> tuple[tuple, Any, Array]:
        """Inputs are fetched a step ahead: XLA does not vectorise a loop that slices at a varying index as it goes."""

        def step(*vectors: Array) -> tuple[Vectors, Vectors, Array]:
            after, records, going_on = loop.step(t, vectors[: len(carry)], vectors[len(carry) :])
            return after, records, jnp.asarray(going_on, float)  # floats vectorise better than flags

        spread = (tuple(jnp.broadcast_to(lane, batch) for lane in x) for x in state[1])
        after, records, going_on = lanes.lane_map(step, *state[0], *spread)
        return (after, _fetch(inputs, t - 1 if loop.reverse else t + 1, batch)), records, going_on

    start = (
        tuple(map(tuple, fences.materialised(carry))),
        _fetch(inputs, steps - 1 if loop.reverse else 0 * steps, batch),
    )
    (last, _), records = _repeat(loop, advance, start, steps)
    stacked = tuple(lanes.stack(new) if new else old for new, old in zip(last, carry, strict=True))
    return stacked, tuple(jnp.stack(record, axis=1) for record in records)


def _repeat(loop: Loop, advance: Callable[..., Any], carry: Any, steps: Array) -> tuple[Any, Any]:
    """Run `advance`, which gives (carry, records, whether to go on), while any trajectory goes on."""
    advance = jax.jit(advance)  # so that finding the records' shapes and running it share one trace

    def reduced(records: Any) -> Any:
        if loop.records == "outer":
            flat = [record.reshape(len(record), -1) for record in records]
            return tuple(jnp.matmul(a, b.T, precision="highest") for a, b in zip(flat[::2], flat[1::2], strict=True))
        return jax.tree.map(lambda record: record.sum(axis=-2) if loop.records == "pooled" else record, records)

    def add(t: Array, old: Array, new: Array) -> Array:
        if loop.records == "outer":
            return old + new
        return lax.dynamic_update_index_in_dim(old, new, t, 0, allow_negative_indices=False)

    def body(state: tuple) -> tuple:
        t = steps - 1 - state[0] if loop.reverse else state[0]
        after, new, going_on = advance(t, state[1])
        return state[0] + 1, after, jax.tree.map(functools.partial(add, t), state[2], reduced(new)), going_on.max() > 0

    length = () if loop.records == "outer" else (loop.length,)
    shapes = jax.eval_shape(reduced, advance.eval_shape(steps, carry)[1])
    blank = jax.tree.map(lambda shape: jnp.zeros((*length, *shape.shape)), shapes)
    return lax.while_loop(
        lambda state: (state[0] < steps) & state[3], body, (0 * steps, carry, blank, jnp.array(True))
    )[1:3]
