"""`loop.scan` as a C function that XLA calls: the step is printed, and c/loop.c runs it."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gss.compiler import building, kernels, plain_loop
from gss.compiler.interpreter import lower_jaxpr
from gss.compiler.printers.c_source import CPrinter, c_type
from gss.compiler.program import BOOL, FLOAT64, INT32, Assign, Call, Program, walk
from gss.compiler.steps import Loop, Vectors, Windows

Shape = tuple[int, ...]

# A printed step is simplified already, so it gains little from -O2 but the fusing of products with sums.
# Its whole numbers wrap around, as in JAX.
_STEP_FLAGS = "-O1", "-fexpensive-optimizations", "-fstrict-aliasing", "-fwrapv"
# A step with many of these, as a network has, calls them. GCC takes 15 ms over each copy that is written out.
_WRITTEN_OUT, _MOST_WRITTEN_OUT = ("exp", "log", "tanh", "sin", "cos"), 48
_SOURCES = ("c/external.c",)  # a planner's fingerprint finds it by this name


def scan(loop: Loop, carry: Vectors, inputs: Sequence[Array | Windows], steps: Array) -> tuple[Vectors, Vectors]:
    """Raises LoweringError if the step has no scalar form."""
    real, batch, carries = carry[0].dtype, carry[0].shape[1:], len(carry)
    windows = [x.stride if isinstance(x, Windows) else None for x in inputs]
    arrays = [_covering(x, loop.length, batch) for x in inputs]

    def step(t: Array, carry: Vectors, inputs: Vectors) -> tuple[Vectors, Vectors, Array]:
        after, records, going_on = loop.step(t, carry, inputs)
        after, records = jax.tree.map(lambda x: x.astype(real), (after, records))
        return after, records, jnp.asarray(going_on, bool)

    sizes = [len(x) for x in carry], [x.shape[1] for x in arrays]
    vectors = [tuple(jax.ShapeDtypeStruct((size,), real) for size in group) for group in sizes]
    closed, (_, recorded, _) = jax.make_jaxpr(step, return_shape=True)(jax.ShapeDtypeStruct((), INT32), *vectors)
    record_sizes = [len(record) for record in recorded]
    program = lower_jaxpr(closed, [str(i) for i in range(len(closed.in_avals))])
    layouts = [(x.shape[-1] > 1, window or 0) for x, window in zip(arrays, windows, strict=True)]
    source, tables = _source(loop, program, carries, layouts, record_sizes)
    precision = f"#define DOUBLES {int(real == FLOAT64)}\n"
    functions = sum(isinstance(x, Assign) and x.operation in _WRITTEN_OUT for x in walk(program.body))
    flags = [*_STEP_FLAGS, f"-DCALLS_FUNCTIONS={functions > _MOST_WRITTEN_OUT:d}"]
    name = building.build(precision + source, flags, linked_with=precision + '#include "loop.c"')

    shapes: list[Shape] = [x.shape for x in carry]
    if loop.records == "outer":
        shapes += zip(record_sizes[::2], record_sizes[1::2], strict=True)
    else:
        shapes += [(loop.length, size, *batch[loop.records == "pooled" :]) for size in record_sizes]
    results = [jax.ShapeDtypeStruct(shape, real) for shape in shapes]
    in_c = functools.partial(_in_c, name, results)
    # The program must not hold the domain's constants, or it would be compiled again whenever one changes.
    traced = {i: x for i, x in enumerate(closed.consts) if isinstance(x, jax.core.Tracer)}
    jaxpr, constants = closed.jaxpr, [None if i in traced else x for i, x in enumerate(closed.consts)]

    def plainly(steps: Array, carry: Vectors, arrays: Vectors, _: Any, traced: dict[int, Array]) -> list[Array]:
        def step(*arguments: Any) -> tuple[Vectors, Vectors, Array]:
            closed_over = [traced.get(i, x) for i, x in enumerate(constants)]
            *vectors, going_on = jax.core.eval_jaxpr(jaxpr, closed_over, *jax.tree.leaves(arguments))
            return tuple(vectors[:carries]), tuple(vectors[carries:]), going_on

        inputs = [x if stride is None else Windows(x[0], stride) for x, stride in zip(arrays, windows, strict=True)]
        return jax.tree.leaves(plain_loop.scan(Loop(step, *form), carry, inputs, steps))

    form = loop[1:]
    found = kernels.call(name, results, in_c, plainly, steps, carry, arrays, tables, traced)
    return tuple(found[:carries]), tuple(found[carries:])


def _covering(given: Array | Windows, length: int, batch: Shape) -> Array:
    """An input as [steps or 1, k, ...], with a vector for every step and rollout: C would read beyond a short one."""
    if isinstance(given, Windows):
        if given.pool.shape[1] < given.stride * (length - 1) + batch[-1]:
            raise ValueError("a pool is too short for its windows")
        return given.pool[None]
    if given.ndim < 3 or np.broadcast_shapes(given.shape[2:], batch) != batch:
        raise ValueError(f"an input of shape {given.shape} does not fit a batch of shape {batch}")
    return given if len(given) == 1 or len(given) >= length else given[np.minimum(range(length), len(given) - 1)]


def _four_axes(shape: Shape) -> Shape:
    """[steps, k, rows, columns]."""
    return (*shape[:2], math.prod(shape[2:-1]), shape[-1])


def _in_c(name: str, results: list[Any], steps: Array, carry: Vectors, arrays: Vectors, tables: Vectors, _: Any) -> Any:
    real = carry[0].dtype
    given = [x.astype(real).reshape(_four_axes(x.shape)) for x in (*(x[None] for x in carry), *arrays)]
    shapes = [x.shape for x in given[: len(carry)]]
    shapes += [x.shape if x.ndim == 2 else _four_axes(x.shape) for x in results[len(carry) :]]
    masks = np.dtype(f"i{real.itemsize}")
    tables = tuple(-x.astype(masks) if x.dtype == BOOL else x for x in tables)
    found = jax.ffi.ffi_call(name, [jax.ShapeDtypeStruct(shape, real) for shape in shapes])(steps, *given, *tables)
    return [x.reshape(result.shape) for x, result in zip(found, results, strict=True)]


def _source(
    loop: Loop, program: Program, carries: int, layouts: list[tuple[bool, int]], record_sizes: list[int]
) -> tuple[str, list[Any]]:
    """The C source, and the tables that it takes. An input's layout is whether its lanes differ, and its window."""
    (time,), *vectors = program.inputs.values()
    carried, inputs = list(itertools.chain(*vectors[:carries])), vectors[carries:]
    varying = [x for vector, (differs, _) in zip(inputs, layouts, strict=True) if differs for x in vector]
    printer = CPrinter(program.body, carried + varying)

    def place(array: int, k: int) -> str:
        return f"place{array}.first + {k} * place{array}.across"

    lines = [f"const Place place{i} = places[{i}];" for i in range(len(inputs) + len(record_sizes))]
    lines += ["int calls = 0;", printer.declare(time, "all(i32, t)")]
    lines += [printer.declare(x, f"carried[{i}]") for i, x in enumerate(carried)]
    for i, (vector, (differs, _)) in enumerate(zip(inputs, layouts, strict=True)):
        reading = "load({})" if differs else "all(real, *({}))"
        lines += [printer.declare(x, reading.format(place(i, k))) for k, x in enumerate(vector)]
    lines += printer.statements(program.body)
    lines.append("if (batch) return active;")  # a rehearsal changes nothing
    *results, going_on = map(printer.value, program.body.results)
    lines += [f"carried[{i}] = {x};" for i, x in enumerate(results[: len(carried)])]
    places = [place(i, k) for i, size in enumerate(record_sizes, len(inputs)) for k in range(size)]
    for at, x in zip(places, results[len(carried) :], strict=True):
        lines.append(f"store({at}, {x} + load({at}));" if loop.records == "pooled" else f"store({at}, {x});")

    sizes = carries, len(inputs), len(record_sizes), loop.reverse, loop.records == "pooled", loop.records == "outer"
    row_lengths = [max(len(x.arguments), len(x.targets)) for x in walk(program.body) if isinstance(x, Call)]
    counts = *sizes, len(row_lengths), max(row_lengths, default=0)
    each_input = ", ".join(f"{{{differs:d}, {window}}}" for differs, window in layouts)
    tables = printer.tables.items()
    source = [
        '#include "step.h"',
        f"const struct Loop LOOP = {{{', '.join(f'{count:d}' for count in counts)}, {{{each_input}}}}};",
        "INLINE mask step(int t, real *carried, const Place *places, const void *const *tables, mask active,",
        "Answers *answers, Batch *batch) {",
        *(f"const {c_type(table.values.dtype)}_one *{name} = tables[{i}];" for i, (table, name) in enumerate(tables)),
        *lines,
        f"return {going_on};",
        "}",
        f"ADVANCE({len(inputs) + len(record_sizes)})",
    ]
    return "\n".join(source), [table.values for table in printer.tables]
