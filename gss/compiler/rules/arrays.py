"""What the lowering rules share. While a function is lowered, an array is a NumPy object array of scalar values."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from gss.compiler.program import FLOAT32, INT64, Value

# (builder, *operands, **the primitive's parameters) -> an array, or a list of them. It is also given the `equation`,
# its first `result`'s abstract value, and `run`, which lowers a jaxpr on a list of arrays.
Rule = Callable[..., Any]


class NoScalarForm(Exception):
    """Raised by a rule for a variant of its primitive that it does not cover."""


def held_as(dtype: Any) -> np.dtype:
    """The type in a program of one of JAX's. Half-precision floats are widened, and a key is one int64."""
    if not isinstance(dtype, np.dtype):
        return INT64
    return FLOAT32 if dtype in (jnp.float16, jnp.bfloat16) else np.dtype(dtype.type)


def constant(value: Any) -> np.ndarray:
    array = np.asarray(value)
    return shaped(array.astype(held_as(array.dtype)).flat, array.shape)


def shaped(values: Iterable[Any], shape: Sequence[int]) -> np.ndarray:
    return np.fromiter(values, object).reshape(shape)


def tabulate(shape: Sequence[int], entry: Callable[[tuple[int, ...]], Value]) -> np.ndarray:
    return shaped(map(entry, np.ndindex(*shape)), shape)


def each(function: Callable[..., Value], *arrays: np.ndarray) -> np.ndarray:
    """`function` of the arrays' entries, broadcast."""
    views = arrays if len({array.shape for array in arrays}) == 1 else np.broadcast_arrays(*arrays)
    return shaped(map(function, *(view.flat for view in views)), views[0].shape)


def flatten(arrays: Iterable[np.ndarray]) -> list[Value]:
    return [value for array in arrays for value in array.flat]


def unflatten(values: list[Value], shapes: Iterable[Sequence[int]]) -> list[np.ndarray]:
    remaining = iter(values)
    return [tabulate(shape, lambda _: next(remaining)) for shape in shapes]


def along(function: Callable[[list[Value]], Any], array: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    """`function` of the entries over `axes`, for each index of the other axes."""
    moved: Any = np.moveaxis(array, axes, range(array.ndim - len(axes), array.ndim))
    return tabulate(moved.shape[: array.ndim - len(axes)], lambda i: function(list(moved[(*i, ...)].flat)))
