"""Rules for the primitives that only move entries about. They cost nothing at run time."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gss.compiler.builder import Builder
from gss.compiler.rules.arrays import Rule, constant, tabulate


def _broadcast(
    b: Builder, x: np.ndarray, *, shape: Sequence[int], broadcast_dimensions: Sequence[int], **_: Any
) -> np.ndarray:
    sizes = dict(zip(broadcast_dimensions, x.shape, strict=True))
    ordered = x.transpose(np.argsort(broadcast_dimensions).tolist())
    return np.broadcast_to(ordered.reshape([sizes.get(axis, 1) for axis in range(len(shape))]), shape)


def _slice(
    b: Builder, x: np.ndarray, *, start_indices: Sequence[int], limit_indices: Sequence[int], strides: Any, **_: Any
) -> np.ndarray:
    index: Any = (*map(slice, start_indices, limit_indices, strides or [1] * x.ndim), ...)
    return x[index]


def pad(b: Builder, x: np.ndarray, fill: np.ndarray, *, padding_config: Sequence[Sequence[int]], **_: Any) -> Any:
    """Each axis has (before, after, between) entries of `fill`; a negative count crops."""
    sources = [
        {before + i * (between + 1): i for i in range(size)}
        for size, (before, _after, between) in zip(x.shape, padding_config, strict=True)
    ]
    shape = [
        before + size + max(size - 1, 0) * between + after
        for size, (before, after, between) in zip(x.shape, padding_config, strict=True)
    ]

    def entry(index: tuple[int, ...]) -> Any:
        source: Any = tuple(positions.get(i) for positions, i in zip(sources, index, strict=True))
        return fill.item() if None in source else x[source]

    return tabulate(shape, entry)


def _same(b: Builder, *arrays: np.ndarray, **_: Any) -> list[np.ndarray]:
    return list(arrays)


RULES: dict[str, Rule] = {
    **dict.fromkeys(("copy", "stop_gradient", "device_put", "optimization_barrier", "name", "real", "conj"), _same),
    "broadcast_in_dim": _broadcast,
    "slice": _slice,
    "pad": pad,
    "reshape": lambda b, x, *, new_sizes, dimensions, **_: x.transpose(dimensions or range(x.ndim)).reshape(new_sizes),
    "squeeze": lambda b, x, *, dimensions, **_: x.squeeze(tuple(dimensions)),
    "transpose": lambda b, x, *, permutation, **_: x.transpose(permutation),
    "rev": lambda b, x, *, dimensions, **_: np.flip(x, tuple(dimensions)),
    "concatenate": lambda b, *xs, dimension, **_: np.concatenate(xs, dimension),
    "stack": lambda b, *xs, axis, **_: np.stack(xs, axis),
    "unstack": lambda b, x, *, axis, **_: [np.moveaxis(x, axis, 0)[i, ...] for i in range(x.shape[axis])],
    "split": lambda b, x, *, sizes, axis, **_: np.split(x, np.cumsum(sizes)[:-1], axis),
    "tile": lambda b, x, *, reps, **_: np.tile(x, reps),
    "iota": lambda b, *, dtype, shape, dimension, **_: constant(np.indices(shape)[dimension].astype(dtype)),
    "empty": lambda b, *, shape, dtype, **_: constant(np.zeros(shape, dtype)),
}
