"""Rules for reading and writing at indices, which need not be known until run time."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from jax import lax
from jax.extend.core import ClosedJaxpr

from gss.compiler.builder import Builder
from gss.compiler.program import INT32, Value, dtype_of, is_constant
from gss.compiler.rules.arrays import Rule, constant, shaped, tabulate
from gss.compiler.rules.elementwise import SCALAR

Mode = lax.GatherScatterMode


def read(b: Builder, x: np.ndarray, index: Sequence[Value]) -> Value:
    """x[index], for an index that is within range."""
    known: Any = (*(i if is_constant(i) else slice(None) for i in index), ...)
    options = x[known]
    strides = [int(np.prod(options.shape[axis + 1 :])) for axis in range(options.ndim)]
    return b.pick(b.dot([i for i in index if not is_constant(i)], strides), list(options.flat))


def _write(b: Builder, x: np.ndarray, index: Sequence[Value], when: Value, update: Callable[[Value], Value]) -> None:
    """x[index] = update(x[index]) if `when` holds."""
    for position in np.ndindex(*(1 if is_constant(i) else size for i, size in zip(index, x.shape, strict=True))):
        place: Any = tuple(i if is_constant(i) else p for i, p in zip(index, position, strict=True))
        hit = b.all([when, *map(partial(b, "eq"), index, place)])
        x[place] = b("select", hit, update(x[place]), x[place])


def _fit(b: Builder, starts: Sequence[Value], window: Sequence[int], shape: Sequence[int]) -> tuple[list[Value], Value]:
    """The nearest starts from which a window stays inside, as int32, and whether it was inside already."""
    corner, unmoved = [], []
    for start, width, size in zip(starts, window, shape, strict=True):
        if dtype_of(start).itemsize < INT32.itemsize:
            start = b.convert(start, INT32)
        nearest = b.clamp(0, start, int(size - width)) if size > width else 0
        corner.append(b.convert(nearest, INT32))
        unmoved.append(b("eq", nearest, start))
    return corner, b.all(unmoved)


def _offset(b: Builder, starts: Sequence[Value], offsets: Sequence[int]) -> list[Value]:
    return [b("add", start, offset) if offset else start for start, offset in zip(starts, offsets, strict=True)]


def _dynamic_slice(b: Builder, x: np.ndarray, *starts: np.ndarray, slice_sizes: Sequence[int], **_: Any) -> np.ndarray:
    corner = _fit(b, [start.item() for start in starts], slice_sizes, x.shape)[0]
    return tabulate(slice_sizes, lambda i: read(b, x, _offset(b, corner, i)))


def _dynamic_update_slice(b: Builder, x: np.ndarray, update: np.ndarray, *starts: np.ndarray, **_: Any) -> np.ndarray:
    corner = _fit(b, [start.item() for start in starts], update.shape, x.shape)[0]
    result = x.copy()
    for i in np.ndindex(update.shape):
        _write(b, result, _offset(b, corner, i), True, partial(_replace, b, new=update.item(i)))
    return result


def _replace(b: Builder, old: Value, new: Value) -> Value:
    return new


class _Windows:
    """The geometry that gather and scatter share: which entry of the operand each entry of the windows stands for."""

    def __init__(self, numbers: Any, indices: np.ndarray, shape: Sequence[int]) -> None:
        # JAX's two records of dimension numbers hold the same five things in the same order.
        self.window_axes, collapsed, self.indexed_axes, self.batch_axes, self.index_batch_axes = numbers
        self.spanned_axes = [axis for axis in range(len(shape)) if axis not in (*collapsed, *self.batch_axes)]
        self.indices, self.shape = indices, shape

    def locate(self, b: Builder, entry: tuple[int, ...], sizes: Sequence[int]) -> tuple[list[Value], Value]:
        """The operand's index, with the window moved inside, and whether it was inside already."""
        batch = tuple(i for axis, i in enumerate(entry) if axis not in self.window_axes)
        starts: list[Value] = [0] * len(self.shape)
        for axis, start in zip(self.indexed_axes, self.indices[batch], strict=True):
            starts[axis] = start
        for axis, source in zip(self.batch_axes, self.index_batch_axes, strict=True):
            starts[axis] = batch[source]
        offsets = [0] * len(self.shape)
        for axis, source in zip(self.spanned_axes, self.window_axes, strict=True):
            offsets[axis] = entry[source]
        corner, inside = _fit(b, starts, sizes, self.shape)
        return _offset(b, corner, offsets), inside


def _gather(b: Builder, x: np.ndarray, indices: np.ndarray, *, result: Any, **params: Any) -> np.ndarray:
    windows = _Windows(params["dimension_numbers"], indices, x.shape)

    def entry(i: tuple[int, ...]) -> Value:
        index, inside = windows.locate(b, i, params["slice_sizes"])
        if params["mode"] != Mode.FILL_OR_DROP:
            return read(b, x, index)
        return b("select", inside, read(b, x, index), constant(np.asarray(params["fill_value"], result.dtype)).item())

    return tabulate(result.shape, entry)


def _scatter(
    combine: Callable[..., Value], b: Builder, x: np.ndarray, indices: np.ndarray, updates: np.ndarray, **params: Any
) -> np.ndarray:
    windows = _Windows(params["dimension_numbers"], indices, x.shape)
    sizes = [1] * x.ndim
    for axis, source in zip(windows.spanned_axes, windows.window_axes, strict=True):
        sizes[axis] = updates.shape[source]
    result = x.copy()
    for i in np.ndindex(updates.shape):
        index, inside = windows.locate(b, i, sizes)
        when = True if params["mode"] == Mode.CLIP else inside
        _write(b, result, index, when, lambda old, new=updates[i]: combine(b, old, new))  # type: ignore[misc]
    return result


def _set_or_apply(b: Builder, *operands: np.ndarray, run: Any, update_jaxpr: Any, **params: Any) -> np.ndarray:
    def apply(b: Builder, old: Value, new: Value) -> Value:
        function = ClosedJaxpr(update_jaxpr, params["update_consts"])
        return run(function, [shaped([old], ()), shaped([new], ())])[0].item()

    return _scatter(_replace if update_jaxpr is None else apply, b, *operands, **params)


RULES: dict[str, Rule] = {
    "dynamic_slice": _dynamic_slice,
    "dynamic_update_slice": _dynamic_update_slice,
    "gather": _gather,
    "scatter": _set_or_apply,
    **{f"scatter-{name}": partial(_scatter, SCALAR[name]) for name in ("add", "sub", "mul", "min", "max")},
}
