"""`vmap` for small functions on a CPU.

`jax.vmap` turns indexing, stacking and small matrix products into gathers, concatenations and library calls, which
XLA's CPU compiler does not vectorise. Here each scalar of the function becomes one vector over the batch, a lane, so
all that is left is elementwise arithmetic. An operation without a rule falls back on `vmap`, and so does
the whole function on another device, or if its jaxpr cannot be read.
"""

from __future__ import annotations  # so that a class that JAX drops cannot stop the import

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend import core

from gss._xla import fences, trigonometry
from gss._xla.scalars import Interpreter, cells_of, inner_jaxpr, is_known
from gss.compiler import fallback, jaxprs

Lanes = tuple[Array, ...]  # a batch of vectors [n], held as n arrays [batch]

MOST_LANES = 192  # numbers in a function's arguments; with more, whole arrays compile far sooner and run as fast
_MOST_SCALARS = 3000  # beyond this, compiling every scalar apart costs more than it gains
_MOST_TRACED = 64  # numbers of traced arrays that a function closes over, each of which costs XLA an operation
_COMBINING: dict[str, Callable[[Any, Any], Any]] = {
    "add": jnp.add,
    "mul": jnp.multiply,
    "max": jnp.maximum,
    "min": jnp.minimum,
    "or": jnp.bitwise_or,
    "and": jnp.bitwise_and,
}


def lane_map(function: Callable[..., Any], *arguments: Sequence[Array]) -> Any:
    """`function` of vectors, applied to a batch of them in lanes. An argument's lanes may also be scalars.

    Each vector in the result comes back as lanes, and each scalar as one array [batch].
    """
    return _map(function, arguments, tuple)


def map_rows(function: Callable[..., Any], *arrays: Array) -> Any:
    """`jax.vmap(function)(*arrays)`, for arrays [batch, n] and a function that returns vectors and scalars."""
    if sum(array.shape[1] for array in arrays) > MOST_LANES:
        return jax.vmap(lambda *rows: jax.tree.map(jnp.asarray, function(*rows)))(*arrays)
    return _map(function, fences.materialised([tuple(array.T) for array in arrays]), lambda lanes: stack(lanes).T)


def stack(lanes: Sequence[Array]) -> Array:
    """Lanes as one array [n, batch]. XLA would not vectorise what it fused into the concatenation."""
    return jnp.stack(fences.materialised(list(lanes)))


def _map(function: Callable[..., Any], arguments: Sequence[Sequence[Array]], pack: Callable[[list[Array]], Any]) -> Any:
    lanes = [lane for argument in arguments for lane in argument]
    batch = np.broadcast_shapes(*(jnp.shape(lane) for lane in lanes))
    real = jnp.result_type(*lanes)
    shapes = [jax.ShapeDtypeStruct((len(argument),), real) for argument in arguments]
    closed, result_shapes = jax.make_jaxpr(function, return_shape=True)(*shapes)
    leaves = jax.tree.leaves(result_shapes)

    def flat(evaluate: Callable[[list[np.ndarray]], list[np.ndarray]], *lanes: Array) -> list[Array]:
        rest = iter(lanes)
        inputs = [cells_of([next(rest).astype(real) for _ in argument], (len(argument),)) for argument in arguments]
        outputs = evaluate(inputs)
        typed = (jnp.asarray(x, leaf.dtype) for cells, leaf in zip(outputs, leaves, strict=True) for x in cells.flat)
        return [jnp.broadcast_to(cell, batch) for cell in typed]

    def plain() -> list[Array]:
        traced = jax.jit(function)  # which finds the trace made above
        return flat(lambda inputs: _by_vmap(lambda *xs: jax.tree.leaves(traced(*xs)), inputs, shapes, batch), *lanes)

    def in_lanes() -> list[Array]:
        traced = sum(value.size for value in closed.consts if isinstance(value, jax.core.Tracer))
        # A callback may stand behind a test of the whole batch, which only `vmap` of the whole function keeps whole.
        if _scalars(closed.jaxpr) > _MOST_SCALARS or traced > _MOST_TRACED or jaxprs.calls_back(closed.jaxpr):
            return plain()
        return fences.fenced(functools.partial(flat, lambda inputs: _InLanes(batch).run(closed, inputs)), lanes)

    rest = iter(fallback.attempt("lanes", in_lanes, plain) if jax.default_backend() == "cpu" else plain())
    results = [pack([next(rest) for _ in range(leaf.size)]) if leaf.shape else next(rest) for leaf in leaves]
    return jax.tree.unflatten(jax.tree.structure(result_shapes), results)


def _scalars(jaxpr: core.Jaxpr) -> int:
    total = 0
    for equation in jaxpr.eqns:
        inner = inner_jaxpr(equation)
        sizes = [getattr(variable.aval, "size", 0) for variable in (*equation.invars, *equation.outvars)]
        total += _scalars(inner.jaxpr) if inner else max(sizes, default=0)
    return total


class _InLanes(Interpreter):
    """A cell that is not known is a traced scalar or a lane."""

    def __init__(self, batch: tuple[int, ...]) -> None:
        self._batch = batch

    def constant(self, value: Any, aval: Any) -> np.ndarray:
        if isinstance(value, jax.core.Tracer) or jnp.issubdtype(aval.dtype, jax.dtypes.extended):
            return cells_of(jnp.ravel(value), aval.shape)
        return super().constant(value, aval)

    def elementwise(self, equation: core.JaxprEqn, cells: Sequence[Any]) -> Any:
        name = equation.primitive.name
        if name in ("sin", "cos") and cells[0].dtype == np.float32:
            return getattr(trigonometry, name)(cells[0])
        if name in ("max", "min") and isinstance(cells[0], np.floating) != isinstance(cells[1], np.floating):
            bound, value = cells if isinstance(cells[0], np.floating) else cells[::-1]
            if not np.isnan(bound):  # one instruction, where XLA spends several to pass on a NaN from either side
                return jnp.where(bound > value if name == "max" else bound < value, bound, value)
        shape = np.broadcast_shapes(*(np.shape(cell) for cell in cells))
        spread = (cell if np.shape(cell) == shape else lax.broadcast(cell, shape) for cell in cells)
        return jaxprs.bind(equation, *spread)[0]

    def combine(self, name: str, left: Any, right: Any) -> Any:
        return _COMBINING[name](left, right)

    def other(self, equation: core.JaxprEqn, operands: list[np.ndarray]) -> list[np.ndarray]:
        avals = [atom.aval for atom in equation.invars]
        return _by_vmap(functools.partial(jaxprs.bind, equation), operands, avals, self._batch)


def _by_vmap(
    function: Callable[..., Any], operands: Sequence[np.ndarray], avals: Sequence[Any], batch: tuple[int, ...]
) -> list[np.ndarray]:
    arrays: list[Any] = []
    axes: list[int | None] = []
    for cells, aval in zip(operands, avals, strict=True):
        if is_known(cells):
            arrays.append(cells.astype(aval.dtype))
            axes.append(None)
        else:
            stacked = jnp.stack([jnp.broadcast_to(cell, batch).ravel() for cell in cells.flat])
            arrays.append(stacked.reshape(*cells.shape, -1))
            axes.append(cells.ndim)
    results = jax.vmap(function, tuple(axes), -1, axis_size=int(np.prod(batch)))(*arrays)
    return [cells_of(result.reshape(int(np.prod(result.shape[:-1])), *batch), result.shape[:-1]) for result in results]
