"""`loop.scan` as a C function that XLA calls."""

from __future__ import annotations  # so that a class that JAX drops cannot stop the import

import functools
import hashlib
import itertools
import math
import string
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend import core

from gss._xla.c_source import FLOAT, INT, Cell, Printer, Unsupported, c_type, code, in_memory
from gss._xla.scalars import cells_of
from gss._xla.steps import Loop, Vectors, Windows
from gss.compiler import building

_WIDEST_VECTOR = 16  # lanes, as in vectors.h; a batch is filled up to a multiple of it
_MOST_NUMBERS = 200_000  # that a step may close over: each becomes an object while it is printed
_FLAGS = ("-fwrapv",)  # whole numbers wrap around in JAX, where C leaves overflow undefined
_NAME_DIGITS = 24  # of a hash: too many for two sources to share by chance

# Several vectors of trajectories take each step in turn, so that the processor can overlap their long chains of
# dependent operations. A group is few enough to stay in the cache, and a vector that has ended drops out.
_TEMPLATE = string.Template("""\
#include "vectors.h"
#define GROUP 16
#define PER_ROW ($columns / LANES)

XLA_FFI_Error *handler(XLA_FFI_CallFrame *frame) {
  if (answered_version(frame)) return NULL;
  XLA_FFI_Buffer **in = (XLA_FFI_Buffer **)frame->args.args, **out = (XLA_FFI_Buffer **)frame->rets.rets;
  const int32_t steps = *(const int32_t *)in[0]->data;
$prologue
  for (int64_t first = 0; first < $rows * PER_ROW; first += GROUP) {
    int64_t running[GROUP], count = 0;
    floats carried[GROUP][$carried + 1];
    for (int64_t vector = first; count < GROUP && vector < $rows * PER_ROW; running[count++] = vector++) {
$unpack
    }
    const int64_t end = first + count;
    for (int64_t taken = 0; taken < steps && count; taken++) {
      const int64_t t = $time, before = count;
      count = 0;
      for (int64_t i = 0; i < before; i++) {
        const int64_t vector = running[i], row = vector / PER_ROW, column = vector % PER_ROW * LANES;
$body
        if (any($going_on)) running[count++] = vector;
      }
    }
    for (int64_t vector = first; vector < end; vector++) {
$pack
    }
  }
$epilogue
  return NULL;
}
""")


def compiled(
    loop: Loop, carry: Vectors, inputs: Sequence[Array | Windows]
) -> Callable[[Array], tuple[Vectors, Vectors]] | None:
    """The loop on these arrays, as a function of its steps. None if a step does what cannot be printed."""
    batch = carry[0].shape[1:]
    if not all(_covers(x, loop.length, batch) for x in inputs):
        return None
    rows, columns = math.prod(batch[:-1]), -(-batch[-1] // _WIDEST_VECTOR) * _WIDEST_VECTOR

    def filled(array: Array, leading: int) -> Array:
        """With the batch as [rows or 1, columns or 1]."""
        array = array.reshape(*array.shape[:leading], math.prod(array.shape[leading:-1]), array.shape[-1])
        missing = 0 if leading > 1 and array.shape[-1] == 1 else columns - batch[-1]
        return jnp.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, missing)], "edge" if array.size else "constant")

    carry = tuple(filled(array, 1) for array in carry)
    arrays = [
        jnp.pad(x.pool, [(0, 0), (0, columns - batch[-1])]) if isinstance(x, Windows) else filled(x, 2) for x in inputs
    ]
    strides = [_strides(array, x) for array, x in zip(arrays, inputs, strict=True)]
    sizes = [len(array) if isinstance(x, Windows) else array.shape[1] for array, x in zip(arrays, inputs, strict=True)]
    vectors = [tuple(jax.ShapeDtypeStruct((k,), FLOAT) for k in group) for group in (map(len, carry), sizes)]
    closed, (_, recorded, _) = jax.make_jaxpr(loop.step, return_shape=True)(jax.ShapeDtypeStruct((), INT), *vectors)
    lengths = [len(record) for record in recorded]
    records: list[tuple[int, ...]] = [(loop.length, k, rows if loop.records == "each" else 1, columns) for k in lengths]
    if loop.records == "outer":
        if columns != batch[-1]:
            return None  # the filling would be counted
        records = [(*pair, _WIDEST_VECTOR) for pair in zip(lengths[::2], lengths[1::2], strict=True)]
    traced = [value for value in closed.consts if isinstance(value, jax.core.Tracer)]
    try:
        name = _built(_source(loop, closed, [array.shape for array in carry], strides, records))
    except Unsupported:
        return None

    def call(steps: Array) -> tuple[Vectors, Vectors]:
        shapes = [jax.ShapeDtypeStruct(shape, FLOAT) for shape in (*(array.shape for array in carry), *records)]
        floats = (array.astype(FLOAT) for array in (*carry, *arrays))
        results = jax.ffi.ffi_call(name, shapes, vmap_method="sequential")(steps, *floats, *traced)
        last = tuple(x[..., : batch[-1]].reshape(len(x), *batch) for x in results[: len(carry)])
        if loop.records == "outer":
            return last, tuple(x.sum(axis=2) for x in results[len(carry) :])
        shape = batch[loop.records == "pooled" :]
        return last, tuple(x[..., : batch[-1]].reshape(*x.shape[:2], *shape) for x in results[len(carry) :])

    return call


def _covers(given: Array | Windows, length: int, batch: tuple[int, ...]) -> bool:
    """Whether an input has a vector for every step and trajectory. C would read beyond the end of one that has not."""
    if isinstance(given, Windows):
        return given.pool.shape[1] >= given.stride * (length - 1) + batch[-1]
    fits = all(size in (1, full) for size, full in zip(given.shape[:1:-1], batch[::-1], strict=False))
    return fits and 0 < given.ndim - 2 <= len(batch) and (len(given) == 1 or len(given) >= length)


def _strides(array: Array, given: Array | Windows) -> list[int]:
    """Of an input, along time, its coordinates, the rows and the columns; 0 where it is broadcast."""
    if isinstance(given, Windows):
        return [given.stride, array.shape[1], 0, 1]
    return [math.prod(array.shape[axis + 1 :]) * (size > 1) for axis, size in enumerate(array.shape)]


class _StepPrinter(Printer):
    """The traced arrays that a step closes over are further arguments of the C function, in the order met."""

    def __init__(self, first_argument: int) -> None:
        super().__init__()
        self.prologue: list[str] = []
        self.epilogue: list[str] = []
        self._next_argument = first_argument

    def constant(self, value: Any, aval: Any) -> np.ndarray:
        if jnp.issubdtype(aval.dtype, jax.dtypes.extended) or aval.size > _MOST_NUMBERS:
            raise Unsupported(aval)
        if not isinstance(value, jax.core.Tracer):
            return super().constant(value, aval)
        pointer, self._next_argument = f"shared{self._next_argument}", self._next_argument + 1
        self.prologue.append(f"const {c_type(aval.dtype)} *{pointer} = in[{self._next_argument - 1}]->data;")
        return in_memory(pointer, np.arange(aval.size).reshape(aval.shape), aval.dtype)


def _source(
    loop: Loop,
    closed: core.ClosedJaxpr,
    carry: list[tuple[int, ...]],
    strides: list[list[int]],
    records: list[tuple[int, ...]],
) -> str:
    """It takes the steps, the carry, the inputs and the traced arrays, and gives the carry and the records."""
    printer, (_, rows, columns) = _StepPrinter(1 + len(carry) + len(strides)), carry[0]
    numbers = itertools.count()
    places = [[f"carried[vector - first][{next(numbers)}]" for _ in range(n)] for n, _, _ in carry]
    reads = [[printer.assign(place, FLOAT) for place in group] for group in places]
    unpack, pack = [], []
    for i, group in enumerate(places):
        for k, place in enumerate(group):
            offset = f"{k * rows * columns} + vector * LANES"
            unpack.append(f"{place} = load((const float *)in[{1 + i}]->data + {offset});")
            pack.append(f"store((float *)out[{i}]->data + {offset}, {place});")
    for i, ((time, across, row, column), aval) in enumerate(
        zip(strides, closed.in_avals[1 + len(carry) :], strict=True)
    ):
        printer.prologue.append(f"const float *input{i} = in[{1 + len(carry) + i}]->data;")
        start = f"input{i} + t * {time} + row * {row}"
        starts = [f"{start} + {k * across}" for k in range(aval.size)]  # type: ignore[attr-defined]
        own = (printer.assign(f"load({at} + column)", FLOAT) for at in starts)
        reads.append(list(own) if column else [Cell(f"spread(*({at}))", FLOAT, shared=True) for at in starts])
    vectors = [cells_of(group, (len(group),)) for group in reads]
    *results, going_on = printer.run(closed, [cells_of([Cell("spread_int(t)", INT, shared=True)], ()), *vectors])

    if any(cell.dtype != FLOAT for cells in results for cell in cells.flat):
        raise Unsupported("a result that is no float")
    for group, cells in zip(places, results, strict=False):
        printer.lines += [f"{place} = {code(cell)};" for place, cell in zip(group, cells, strict=True)]
    for i, shape in enumerate(records):
        size = FLOAT.itemsize * math.prod(shape)
        printer.prologue.append(f"float *record{i} = memset(out[{len(carry) + i}]->data, 0, {size});")
    if loop.records == "outer":
        _add_outer_products(printer, results[len(carry) :])
    else:
        _store_records(printer, results[len(carry) :], records, loop.records == "pooled")
    return _TEMPLATE.substitute(
        carried=len(pack),
        unpack="\n".join(unpack),
        pack="\n".join(pack),
        rows=rows,
        columns=columns,
        time="steps - 1 - taken" if loop.reverse else "taken",
        prologue="\n".join(printer.prologue),
        epilogue="\n".join(printer.epilogue),
        body="\n".join(printer.lines),
        going_on=code(going_on.item()),
    )


def _store_records(
    printer: _StepPrinter, vectors: list[np.ndarray], shapes: list[tuple[int, ...]], pooled: bool
) -> None:
    for i, (cells, (_, size, rows, columns)) in enumerate(zip(vectors, shapes, strict=True)):
        for k, cell in enumerate(cells):
            place = f"record{i} + (t * {size} + {k}) * {rows * columns} + {'column' if pooled else 'vector * LANES'}"
            printer.lines.append(f"store({place}, {code(cell)}{f' + load({place})' if pooled else ''});")


def _add_outer_products(printer: _StepPrinter, vectors: list[np.ndarray]) -> None:
    """The vectors wait until there is a block of them."""
    printer.prologue.append("int waiting = 0;")
    for i, cells in enumerate(vectors):
        printer.prologue.append(f"floats factor{i}[{len(cells)} * BLOCK];")
        printer.lines += [f"factor{i}[{k} * BLOCK + waiting] = {code(cell)};" for k, cell in enumerate(cells)]
    for i in range(0, len(vectors), 2):
        factors = f"factor{i}, {len(vectors[i])}, factor{i + 1}, {len(vectors[i + 1])}"
        printer.epilogue.append(f"add_outer(record{i // 2}, {factors}, waiting);")
    printer.lines += ["if (++waiting == BLOCK) {", *printer.epilogue, "waiting = 0;", "}"]


@functools.cache
def _built(source: str) -> str:
    """Named after its source, so that JAX's own cache of programs can never pair a name with other code."""
    name = f"gss_loop_{hashlib.sha256(source.encode()).hexdigest()[:_NAME_DIGITS]}"
    building.register(name, source, _FLAGS)
    return name
