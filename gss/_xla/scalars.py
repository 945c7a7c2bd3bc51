"""Running a jaxpr one scalar at a time, so that all that is left of a small function is elementwise arithmetic.

An array is held as an object array of cells. A cell is a NumPy scalar if its value is known, and otherwise whatever a
subclass computes with. Indexing, stacking and small matrix products only move cells about and combine them.
"""

from __future__ import annotations  # so that a class that JAX drops cannot stop the import

import abc
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from gss.compiler import jaxprs

_ELEMENTWISE = frozenset(
    """abs acos acospi add add_any and asin asinpi atan atan2 atan2pi atanpi cbrt ceil clamp convert_element_type copy
    cos cosh cospi div eq erf exp exp2 exp2m1 expm1 floor fma fmuladd ge gt integer_pow is_finite le log log1p log2
    log2p1 logistic lt max min mul ne neg not one_minus_square or polynomial pow rem round rsqrt select_n sign sin sinh
    sinpi sqrt square stop_gradient sub tan tanh tanpi xor""".split()  # noqa: SIM905
)
_REARRANGING = frozenset(
    "broadcast_in_dim concatenate pad reshape rev slice split squeeze stack tile transpose unstack".split()  # noqa: SIM905
)
# These move cells too, where their indices are known. With each, the operands whose cells it moves.
_INDEXING = {"dynamic_slice": (0,), "dynamic_update_slice": (0, 1), "gather": (0,), "scatter": (0, 2)}
_REDUCING = {f"reduce_{name}": name for name in ("max", "min", "or", "and")} | {
    "reduce_sum": "add",
    "reduce_prod": "mul",
}
_CALLS = {"jit": "jaxpr", **dict.fromkeys(("closed_call", "eval_jaxpr", "custom_jvp_call"), "call_jaxpr")}


class Interpreter(abc.ABC):
    @abc.abstractmethod
    def elementwise(self, equation: core.JaxprEqn, cells: Sequence[Any]) -> Any:
        """One cell of an elementwise equation."""

    @abc.abstractmethod
    def combine(self, name: str, left: Any, right: Any) -> Any:
        """Two cells combined by the primitive "add", "mul", "max", "min", "or" or "and"."""

    @abc.abstractmethod
    def other(self, equation: core.JaxprEqn, operands: list[np.ndarray]) -> list[np.ndarray]:
        """The results of an equation that has no rule here."""

    def constant(self, value: Any, aval: Any) -> np.ndarray:
        """The cells of a value that the function closes over."""
        return cells_of(np.asarray(value, aval.dtype).flat, aval.shape)

    def product(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The matrix [i, j] of the inner products of the rows of `left` [i, k] and `right` [j, k]."""

        def inner(xs: np.ndarray, ys: np.ndarray) -> Any:
            pairs = list(zip(xs, ys, strict=True))
            kept = [pair for pair in pairs if not any(isinstance(x, np.generic) and x == 0 for x in pair)] or pairs[:1]
            return functools.reduce(
                functools.partial(self.combine, "add"), (self.combine("mul", *pair) for pair in kept)
            )

        return cells_of((inner(xs, ys) for xs in left for ys in right), (len(left), len(right)))

    def run(self, closed: core.ClosedJaxpr, inputs: Sequence[np.ndarray]) -> list[np.ndarray]:
        return jaxprs.evaluate(closed, inputs, self._apply, self.constant)

    def _apply(self, equation: core.JaxprEqn, operands: list[np.ndarray]) -> list[np.ndarray]:
        name = equation.primitive.name
        avals: list[Any] = [atom.aval for atom in equation.invars]
        if inner := inner_jaxpr(equation):
            return self.run(inner, operands)
        computes = equation.params.get("update_jaxpr") is not None  # as the scatter of `x.at[i].apply(f)` does
        if name in _REARRANGING or (name in _INDEXING and not computes):
            moved = _INDEXING.get(name, range(len(operands)))
            fixed = all(is_known(cells) for i, cells in enumerate(operands) if i not in moved)
            if fixed and (results := _rearrange(equation, operands, moved)):
                return results
        if all(map(is_known, operands)) and not equation.effects:
            with jax.ensure_compile_time_eval():
                arrays = jaxprs.bind(
                    equation, *(cells.astype(x.dtype) for cells, x in zip(operands, avals, strict=True))
                )
            return [self.constant(array, v.aval) for array, v in zip(arrays, equation.outvars, strict=True)]
        if name in _ELEMENTWISE:
            spread = np.broadcast_arrays(*operands)
            rows = zip(*(cells.flat for cells in spread), strict=True)
            return [cells_of((self.elementwise(equation, row) for row in rows), spread[0].shape)]
        if name in _REDUCING and operands[0].size:
            fold = functools.partial(functools.reduce, functools.partial(self.combine, _REDUCING[name]))
            return [along(fold, operands[0], equation.params["axes"])]
        if name == "dot_general" and all(jnp.issubdtype(aval.dtype, jnp.floating) and aval.size for aval in avals):
            return [self._dot(operands[0], operands[1], equation.params["dimension_numbers"])]
        return self.other(equation, operands)

    def _dot(self, left: np.ndarray, right: np.ndarray, dimensions: Any) -> np.ndarray:
        (left_summed, right_summed), (left_batch, right_batch) = dimensions

        def as_matrices(cells: np.ndarray, summed: Sequence[int], batch: Sequence[int]) -> tuple[np.ndarray, list[int]]:
            free = [axis for axis in range(cells.ndim) if axis not in (*summed, *batch)]
            sizes = [math.prod(cells.shape[axis] for axis in axes) for axes in (batch, free, summed)]
            return cells.transpose(*batch, *free, *summed).reshape(sizes), [cells.shape[axis] for axis in free]

        lefts, left_free = as_matrices(left, left_summed, left_batch)
        rights, right_free = as_matrices(right, right_summed, right_batch)
        products = (cell for xs, ys in zip(lefts, rights, strict=True) for cell in self.product(xs, ys).flat)
        return cells_of(products, (*(left.shape[axis] for axis in left_batch), *left_free, *right_free))


def cells_of(items: Any, shape: tuple[int, ...]) -> np.ndarray:
    """An object array of these `items`."""
    cells = np.empty(math.prod(shape), object)
    for i, item in enumerate(items):
        cells[i] = item
    return cells.reshape(shape)


def is_known(cells: np.ndarray) -> bool:
    return all(isinstance(cell, np.generic) for cell in cells.flat)


def along(function: Callable[[np.ndarray], Any], cells: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    """`function` of each row of cells that spans `axes`."""
    moved = np.moveaxis(cells, list(axes), range(-len(axes), 0))
    shape = moved.shape[: moved.ndim - len(axes)]
    return cells_of(map(function, moved.reshape(math.prod(shape), math.prod(moved.shape[len(shape) :]))), shape)


def inner_jaxpr(equation: core.JaxprEqn) -> core.ClosedJaxpr | None:
    """The function that a plain call runs, or None for any other equation."""
    return equation.params.get(_CALLS.get(equation.primitive.name, ""))


def _rearrange(equation: core.JaxprEqn, operands: list[np.ndarray], moved: Sequence[int]) -> list[np.ndarray] | None:
    """Run an operation that only moves cells on their numbers, to see where each goes. None if it invents one."""
    if (result := _rearrange_in_numpy(equation, operands)) is not None:
        return [result]
    pool: list[Any] = []
    arguments: list[np.ndarray] = []
    for i, (cells, atom) in enumerate(zip(operands, equation.invars, strict=True)):
        if i in moved:
            arguments.append(np.arange(len(pool), len(pool) + cells.size, dtype=np.int32).reshape(cells.shape))
            pool += list(cells.flat)
        else:
            arguments.append(cells.astype(atom.aval.dtype))  # type: ignore[attr-defined]
    if equation.primitive.name == "gather":  # an index out of bounds may give a filler, which must be told from a cell
        equation = equation.replace(params={**equation.params, "fill_value": -1})
    with jax.ensure_compile_time_eval():
        places = [np.asarray(result) for result in jaxprs.bind(equation, *arguments)]
    if any((place < 0).any() for place in places):
        return None
    return [cells_of((pool[i] for i in place.flat), place.shape) for place in places]


def _rearrange_in_numpy(equation: core.JaxprEqn, operands: list[np.ndarray]) -> np.ndarray | None:
    """The commonest cases, since JAX compiles a program for each one that it is asked to run."""
    name, params, cells = equation.primitive.name, equation.params, operands[0]
    shape = equation.outvars[0].aval.shape  # type: ignore[attr-defined]
    if name == "squeeze" or (name == "reshape" and params["dimensions"] is None):
        return cells.reshape(shape)
    if name == "slice":
        strides = params["strides"] or [1] * cells.ndim
        window: tuple[Any, ...] = (*map(slice, params["start_indices"], params["limit_indices"], strides), ...)
        return cells[window]
    if name == "concatenate":
        return np.concatenate(operands, axis=params["dimension"])
    if name == "broadcast_in_dim" and list(kept := params["broadcast_dimensions"]) == sorted(kept):
        return np.broadcast_to(np.expand_dims(cells, [axis for axis in range(len(shape)) if axis not in kept]), shape)
    if name == "pad" and all(min(low, high) >= 0 and not inner for low, high, inner in params["padding_config"]):
        padded = cells_of([operands[1].item()] * math.prod(shape), shape)
        padded[
            tuple(slice(low, low + n) for (low, _, _), n in zip(params["padding_config"], cells.shape, strict=True))
        ] = cells
        return padded
    return None
