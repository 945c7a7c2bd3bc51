"""Rules for the primitives that combine or order the entries along an axis."""

import math
from collections.abc import Sequence
from functools import partial, reduce
from itertools import accumulate
from typing import Any

import numpy as np

from gss.compiler.builder import Builder
from gss.compiler.program import Value
from gss.compiler.rules.arrays import Rule, along, constant
from gss.compiler.rules.elementwise import SCALAR, sorts_before

_CHAINS = 4  # that a long reduction is split into, as in XLA, so that the processor can overlap them
# By the name of a reduction: the primitive that combines two entries, and the result where there are none.
_COMBINE = {
    "sum": ("add", 0),
    "prod": ("mul", 1),
    "max": ("max", -math.inf),
    "min": ("min", math.inf),
    "and": ("and", -1),
    "or": ("or", 0),
    "xor": ("xor", 0),
}


def _reduce(name: str, b: Builder, x: np.ndarray, *, axes: Sequence[int], **_: Any) -> np.ndarray:
    primitive, empty = _COMBINE[name]
    combine = partial(SCALAR[primitive], b)

    def total(values: list[Value]) -> Value:
        chains = _CHAINS if len(values) > 2 * _CHAINS else 1
        return reduce(combine, [reduce(combine, values[i::chains]) for i in range(chains)]) if values else empty

    return along(total, x, axes)


def _cumulate(name: str, b: Builder, x: np.ndarray, *, axis: int, reverse: bool, **_: Any) -> np.ndarray:
    result = x.copy()
    lanes = np.moveaxis(result, axis, -1)[..., :: -1 if reverse else 1]
    for i in np.ndindex(lanes.shape[:-1]):
        lanes[i] = list(accumulate(lanes[i], partial(SCALAR[_COMBINE[name][0]], b)))
    return result


def best_index(b: Builder, values: Sequence[Value], largest: bool = True) -> Value:
    """The index of the earliest extreme value, or of the earliest NaN."""

    def best(start: int, end: int) -> tuple[Value, Value]:
        """As a tournament, whose rounds the processor can overlap."""
        if end - start == 1:
            return np.int32(start), values[start]
        middle = (start + end) // 2
        (first_index, first), (second_index, second) = best(start, middle), best(middle, end)
        holds = b("or", b("le", second, first) if largest else b("le", first, second), b.is_nan(first))
        return b("select", holds, first_index, second_index), b("select", holds, first, second)

    return best(0, len(values))[0]


def _comes_first(b: Builder, keys: Sequence[Value], others: Sequence[Value]) -> Value:
    first: Value = False
    for key, other in zip(reversed(keys), reversed(others), strict=True):
        first = b("or", sorts_before(b, key, other), b("and", b.negate(sorts_before(b, other, key)), first))
    return first


def _sort(
    b: Builder, *operands: np.ndarray, dimension: int, num_keys: int, descending: bool = False, **_: Any
) -> list[np.ndarray]:
    """An odd-even transposition network: stable, and free of branches."""
    table = np.stack(operands, -1)
    lanes = np.moveaxis(table, dimension, -2)
    for lane in (lanes[i] for i in np.ndindex(lanes.shape[:-2])):
        for sweep in range(len(lane)):
            for i in range(sweep % 2, len(lane) - 1, 2):
                left, right = list(lane[i]), list(lane[i + 1])
                earlier, later = (left, right) if descending else (right, left)
                swap = _comes_first(b, earlier[:num_keys], later[:num_keys])
                lane[i] = list(map(partial(b, "select", swap), right, left))
                lane[i + 1] = list(map(partial(b, "select", swap), left, right))
    return list(np.moveaxis(table, -1, 0))


def _top_k(b: Builder, x: np.ndarray, *, k: int, axis: int, **_: Any) -> list[np.ndarray]:
    axis %= x.ndim
    ordered = _sort(b, x, constant(np.indices(x.shape, np.int32)[axis]), dimension=axis, num_keys=1, descending=True)
    return [array.take(range(k), axis) for array in ordered]


RULES: dict[str, Rule] = {
    **{f"reduce_{name}": partial(_reduce, name) for name in _COMBINE},
    **{f"cum{name}": partial(_cumulate, name) for name in ("sum", "prod", "max", "min")},
    "argmax": lambda b, x, *, axes, **_: along(partial(best_index, b), x, axes),
    "argmin": lambda b, x, *, axes, **_: along(partial(best_index, b, largest=False), x, axes),
    "sort": _sort,
    "top_k": _top_k,
}
