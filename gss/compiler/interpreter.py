"""Runs a jaxpr on scalar values, one rule for each primitive."""

import itertools
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal

from gss.compiler import builder, external, jaxprs
from gss.compiler.program import (
    Element,
    LoweringError,
    Program,
    Table,
    Unsupported,
    Value,
    Variable,
    dtype_of,
    is_constant,
    prune,
    walk,
)
from gss.compiler.rules import control, elementwise, indexing, linear_algebra, randomness, reductions, shapes
from gss.compiler.rules.arrays import NoScalarForm, along, constant, each, flatten, held_as, shaped, tabulate
from gss.loading.references import is_library

_RULES = {
    name: rule
    for family in (control, elementwise, indexing, linear_algebra, randomness, reductions, shapes)
    for name, rule in family.RULES.items()
}
_GSS, _ADAPTERS, _DOMAINS = (f"{Path(__file__).parents[1] / name}{os.sep}" for name in ("", "adapters", "domains"))
_MOST_TRACED = 1_000_000  # numbers in an array that a function closes over: each becomes an object


def lower(function: Callable[..., Any], sizes: Mapping[str, int], portable: bool = False) -> Program:
    """The scalar program of a function whose arguments are float vectors of the given names and sizes.

    It computes in the precision that JAX is set to. A `portable` one holds an external step's stand-in, not a call.
    Raises LoweringError, with the user's source line, if the result needs an operation that has no scalar form.
    """
    arguments = [jax.ShapeDtypeStruct((size,), jnp.result_type(float)) for size in sizes.values()]
    return lower_jaxpr(jax.make_jaxpr(lambda *xs: jnp.asarray(function(*xs)))(*arguments), list(sizes), portable)


def lower_jaxpr(closed: ClosedJaxpr, names: Sequence[str], portable: bool = False) -> Program:
    """Likewise, with a name for each argument. The entries of all its results follow each other."""
    interpreter, avals = _Interpreter(portable), closed.in_avals
    arguments = list(map(_unknown, avals))
    body = prune(interpreter.builder.block(lambda: flatten(interpreter.call(closed, arguments))), set())
    for statement in walk(body):
        if isinstance(statement, Unsupported):
            raise LoweringError(statement.message)
    inputs = {name: list(array.flat) for name, array in zip(names, arguments, strict=True)}
    return Program(inputs, body, scalar=[aval.shape for aval in closed.out_avals] == [()])  # type: ignore[attr-defined]


def _unknown(aval: Any) -> np.ndarray:
    return tabulate(aval.shape, lambda _: Variable(held_as(aval.dtype)))


def _is_real(aval: Any) -> bool:
    """Whether an array holds plain numbers: not complex ones or tokens. A PRNG key counts as a whole number."""
    dtype = getattr(aval, "dtype", None)
    plain = isinstance(dtype, np.dtype) and (dtype.kind in "biuf" or dtype == jnp.bfloat16)
    return plain or randomness.is_key(aval)


def _may_be_the_users(file: str) -> bool:
    return file.startswith(_DOMAINS) or not file.startswith((_GSS, jaxprs.JAX_FOLDER))


def _source_line(equations: Sequence[JaxprEqn]) -> str:
    """Where the user wrote the last of these nested equations, or called the library that did."""
    place, adapted = "", False
    tracers = __file__, str(Path(__file__).with_name("c_loop.py"))
    for equation in equations:
        traceback: Any = equation.source_info.traceback
        stack = traceback.frames if traceback else []
        inside = list(itertools.takewhile(lambda frame: frame.file_name not in tracers, stack))
        frames = [frame for frame in inside if _may_be_the_users(frame.file_name)]
        adapted |= any(frame.file_name.startswith(_ADAPTERS) for frame in inside)
        # A domain that is itself installed has only the outermost frame to show.
        outermost = [] if place or adapted else frames[-1:]
        for frame in [frame for frame in frames if not is_library(frame.file_name)][:1] or outermost:
            place = f"at {frame.file_name}:{frame.line_num}"
        if equation.primitive.name == jaxprs.COMPOSITE:
            break  # its definition was traced by us, not by the user
        inner = equation.params["jaxpr"].jaxpr if equation.primitive.name == "jit" else None
        if inner is not None and jaxprs.is_jaxs_own(inner):
            break  # JAX caches its own functions, with the lines of whoever called them first
    return place or ("inside the simulator" if adapted else "at an unknown line")


class _Interpreter:
    def __init__(self, portable: bool) -> None:
        self.builder = builder.Builder()
        self._portable = portable
        self._open: list[JaxprEqn] = []

    def call(self, jaxpr: Any, operands: Sequence[np.ndarray]) -> list[np.ndarray]:
        arrays = {}
        if isinstance(jaxpr, ClosedJaxpr):
            for name, value in zip(jaxpr.jaxpr.constvars, jaxpr.consts, strict=True):
                arrays[name] = self._constant(value, name.aval)
            jaxpr = jaxpr.jaxpr
        arrays.update(zip(jaxpr.invars, operands, strict=True))

        def read(atom: Any) -> np.ndarray:
            return self._constant(atom.val, atom.aval) if isinstance(atom, Literal) else arrays[atom]

        for equation in jaxpr.eqns:
            if equation.outvars:  # without any, it only prints or checks
                self._open.append(equation)
                results = self._apply(equation, [read(atom) for atom in equation.invars])
                arrays.update(zip(equation.outvars, results, strict=True))
                self._open.pop()
        return [read(atom) for atom in jaxpr.outvars]

    def _constant(self, value: Any, aval: Any) -> np.ndarray:
        """An array that a function closes over. One that is traced is a table, whose numbers come at run time."""
        traced = isinstance(value, jax.core.Tracer)
        if not _is_real(aval) or (traced and aval.size > _MOST_TRACED):
            return self._unsupported("constant", [aval])[0]
        if randomness.is_key(aval):
            with jax.ensure_compile_time_eval():
                words = jax.random.key_data(value)
            return randomness.wrap(self.builder, self._constant(words, words))
        if not traced:
            return constant(np.asarray(value, aval.dtype))
        table = Table(value.astype(held_as(aval.dtype)))
        return shaped((Element(table, 0, offset) for offset in range(aval.size)), aval.shape)

    def _apply(self, equation: JaxprEqn, operands: list[np.ndarray]) -> list[np.ndarray]:
        name = equation.primitive.name
        avals: list[Any] = [variable.aval for variable in equation.outvars]
        if name == jaxprs.COMPOSITE:
            return self.call(jaxprs.definition(equation), operands)
        if not all(map(_is_real, avals)) and name not in control.RULES:
            return self._unsupported(name, avals, operands)
        try:
            if equation.primitive is external.PRIMITIVE:
                return [self._external(equation.params["step"], operands[0], avals[0])]
            if name not in _RULES:
                return self._fold(equation, operands)
            context = {"run": self.call, "result": avals[0], "equation": equation}
            results = _RULES[name](self.builder, *operands, **equation.params, **context)
            results = results if isinstance(results, list) else [results]
            return results if name in shapes.RULES or name in control.RULES else list(map(self._typed, results, avals))
        except NoScalarForm:
            return self._unsupported(name, avals, operands)
        except builder.TooLarge:
            limit = builder.MAX_OPERATIONS
            raise LoweringError(f"it grows past {limit:,} scalar operations {_source_line(self._open)}") from None

    def _typed(self, array: np.ndarray, aval: Any) -> np.ndarray:
        """Rules count positions in int32, and write constants as Python's numbers."""
        dtype = held_as(aval.dtype)

        def typed(x: Value) -> Value:
            return self.builder.convert(x, dtype) if hasattr(x, "dtype") else builder.typed(x, dtype)

        return array if all(getattr(x, "dtype", 0) is dtype for x in array.flat) else each(typed, array)

    def _external(self, step: external.ExternalStep, inputs: np.ndarray, result: Any) -> np.ndarray:
        def of_row(row: list[Value]) -> list[Value]:
            if not self._portable:
                return self.builder.call(step.address, row, step.outputs)
            stand_in = jax.make_jaxpr(step.stand_in())(jax.ShapeDtypeStruct((len(row),), dtype_of(row[0])))
            return flatten(self.call(stand_in, [shaped(row, (len(row),))]))

        rows = along(of_row, inputs, [inputs.ndim - 1])
        return self._typed(shaped(itertools.chain(*rows.flat), result.shape), result)

    def _fold(self, equation: JaxprEqn, operands: list[np.ndarray]) -> list[np.ndarray]:
        """Let JAX itself run a primitive that has no rule, if all its operands are constants."""
        keys = any(randomness.is_key(atom.aval) for atom in [*equation.invars, *equation.outvars])
        if keys or "callback" in equation.primitive.name or not all(map(is_constant, flatten(operands))):
            raise NoScalarForm
        values = [x.astype(atom.aval.dtype) for x, atom in zip(operands, equation.invars, strict=True)]  # type: ignore[attr-defined]
        with jax.ensure_compile_time_eval():
            return [constant(x) for x in jaxprs.bind(equation, *values)]

    def _unsupported(self, name: str, avals: list[Any], operands: Sequence[np.ndarray] = ()) -> list[np.ndarray]:
        arrays = list(map(_unknown, avals))
        of_type = "" if all(map(_is_real, avals)) else f" of type {avals[0].dtype}"
        message = f"the operation `{name}`{of_type} {_source_line(self._open)} has no scalar form"
        self.builder.statements.append(Unsupported(flatten(arrays), flatten(operands), message))  # type: ignore[arg-type]
        return arrays
