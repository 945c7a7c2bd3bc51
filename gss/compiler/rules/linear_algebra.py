"""Rules for matrix products, convolutions, factorisations and solves. Only a large shared matrix gets a loop."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from gss.compiler.builder import Builder, offsets_from
from gss.compiler.program import Element, dtype_of, is_constant
from gss.compiler.rules.arrays import NoScalarForm, Rule, constant, each, held_as, shaped, tabulate
from gss.compiler.rules.reductions import best_index
from gss.compiler.rules.shapes import pad

_MOST_UNROLLED = 400  # entries of a matrix that are not 0
_LEAST_DENSITY = 0.1  # their share, below which skipping the zeros beats a vectorised loop over them all
_MOST_READ_SINGLY = 96  # entries of a traced matrix, none of which is known to be 0


def _dot_general(b: Builder, x: np.ndarray, y: np.ndarray, *, dimension_numbers: Any, result: Any, **_: Any) -> Any:
    def arrange(array: np.ndarray, summed: Any, batch: Any) -> np.ndarray:
        """As [batch, free, summed]."""
        groups = batch, [axis for axis in range(array.ndim) if axis not in (*summed, *batch)], summed
        ordered = array.transpose([axis for group in groups for axis in group])
        sizes = [math.prod(array.shape[axis] for axis in group) for group in groups]
        if not array.size or dtype_of(array.flat[0]) == dtype:
            return ordered.reshape(sizes)
        return each(lambda value: b.convert(value, dtype), ordered.reshape(sizes))

    dtype = held_as(result.dtype)
    left, right = map(arrange, (x, y), *dimension_numbers)
    products = [_times(b, xs, ys) for xs, ys in zip(left, right, strict=True)]
    return np.array(products, object).reshape(result.shape)


def _times(b: Builder, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The inner products [i, j] of the rows of `left` [i, k] and `right` [j, k]."""
    for matrix, vectors in (left, right), (right, left):
        if not all(map(is_constant, vectors.flat)) and (layout := _in_a_table(b, matrix)):
            rows = (x for vector in vectors for x in b.product(*layout, list(vector)))
            products = shaped(rows, (len(vectors), len(matrix)))
            return products.T if matrix is left else products
    return tabulate((len(left), len(right)), lambda i: b.dot(left[i[0]], right[i[1]]))


def _in_a_table(b: Builder, matrix: np.ndarray) -> tuple[Element, int, int, int] | None:
    """The corner, the rows and the two strides of a matrix that is worth a loop. None for any other."""
    if matrix.size <= _MOST_READ_SINGLY or dtype_of(corner := matrix.flat[0]).kind != "f":
        return None
    if all(map(is_constant, matrix.flat)):
        numbers = matrix.astype(dtype_of(corner))
        if np.count_nonzero(numbers) <= max(_MOST_UNROLLED, _LEAST_DENSITY * numbers.size):
            return None
        return Element(b.table(numbers.ravel("F")), 0, 0), len(matrix), 1, len(matrix)
    offsets = offsets_from(corner, matrix.flat) if isinstance(corner, Element) else None
    if offsets is None:
        return None
    down, across = (np.unique(np.diff(offsets.reshape(matrix.shape), axis=axis)).tolist() for axis in (0, 1))
    return (corner, len(matrix), down[0], across[0]) if len(down) == len(across) == 1 else None


def _convolve(b: Builder, x: np.ndarray, kernel: np.ndarray, *, result: Any, **params: Any) -> np.ndarray:
    if params["feature_group_count"] != 1 or params["batch_group_count"] != 1:
        raise NoScalarForm
    x_axes, kernel_axes, result_axes = params["dimension_numbers"]
    margins = [(*edges, gap - 1) for edges, gap in zip(params["padding"], params["lhs_dilation"], strict=True)]
    zero = constant(np.zeros((), result.dtype))
    padded = pad(b, x.transpose(x_axes), zero, padding_config=[(0, 0, 0), (0, 0, 0), *margins])
    kernel = kernel.transpose(kernel_axes)

    def entry(index: tuple[int, ...]) -> Any:
        batch, feature, *position = (index[axis] for axis in result_axes)
        spans = zip(position, params["window_strides"], kernel.shape[2:], params["rhs_dilation"], strict=True)
        window = [slice(i * stride, i * stride + (size - 1) * gap + 1, gap) for i, stride, size, gap in spans]
        return b.dot(padded[(batch, slice(None), *window)].flat, kernel[feature].flat)

    return tabulate(result.shape, entry)


def _lu(b: Builder, matrix: np.ndarray, **_: Any) -> list[np.ndarray]:
    """With partial pivoting: both factors in one matrix, the pivots, and the permutation of the rows."""
    rows, columns = matrix.shape
    numbers = constant(np.arange(rows, dtype=np.int32))
    work = np.column_stack([matrix, numbers])  # the last column follows the rows as they swap
    pivots = []
    for k in range(min(rows, columns)):
        pivots.append(b("add", k, best_index(b, [b("abs", value) for value in work[k:, k]])))
        for i in range(k + 1, rows):
            choose = partial(b, "select", b("eq", pivots[k], i))
            work[k], work[i] = each(choose, work[i], work[k]), each(choose, work[k], work[i])
        divisor = b("select", b("eq", work[k, k], 0.0), 1.0, work[k, k])
        for i in range(k + 1, rows):
            work[i, k] = b("div", work[i, k], divisor)
            for j in range(k + 1, columns):
                work[i, j] = b("sub", work[i, j], b.dot([work[i, k]], [work[k, j]]))
    return [work[:, :-1], shaped(pivots, (len(pivots),)), work[:, -1]]


def _cholesky(b: Builder, matrix: np.ndarray, **_: Any) -> list[np.ndarray]:
    factor = constant(np.zeros(matrix.shape, dtype_of(matrix.flat[0])))
    for i in range(len(matrix)):
        for j in range(i + 1):
            rest = b("sub", matrix[i, j], b.dot(factor[i, :j], factor[j, :j]))
            factor[i, j] = b("sqrt", rest) if i == j else b("div", rest, factor[j, j])
    definite = b.all(b("lt", 0.0, value) for value in factor.diagonal())
    return [each(lambda value: b("select", definite, value, math.nan), factor)]


def _triangular_solve(b: Builder, matrix: np.ndarray, right: np.ndarray, **params: Any) -> list[np.ndarray]:
    on_left, lower = params["left_side"], params["lower"]
    if params["transpose_a"] == on_left:  # x A = r is solved as Aᵀ xᵀ = rᵀ
        matrix, lower = matrix.T, not lower
    solution = (right if on_left else right.T).copy()
    order = list(range(len(matrix)))[:: 1 if lower else -1]
    for column in solution.T:
        for done, i in enumerate(order):
            rest = b("sub", column[i], b.dot(matrix[i, order[:done]], column[order[:done]]))
            column[i] = rest if params["unit_diagonal"] else b("div", rest, matrix[i, i])
    return [solution if on_left else solution.T]


def _batched(rule: Callable[..., list[np.ndarray]]) -> Rule:
    """A rule for matrices, applied over any leading axes."""

    def over_batch(b: Builder, *operands: np.ndarray, **params: Any) -> list[np.ndarray]:
        batch = operands[0].shape[:-2]
        results = [rule(b, *(operand[i] for operand in operands), **params) for i in np.ndindex(batch)]
        return [np.stack(parts).reshape(*batch, *parts[0].shape) for parts in zip(*results, strict=True)]

    return over_batch


RULES: dict[str, Rule] = {
    "dot_general": _dot_general,
    "conv_general_dilated": _convolve,
    "lu": _batched(_lu),
    "cholesky": _batched(_cholesky),
    "triangular_solve": _batched(_triangular_solve),
}
