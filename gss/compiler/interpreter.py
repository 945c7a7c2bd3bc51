"""Traces a JAX function and runs its jaxpr on scalar values, one rule for each primitive."""

import itertools
import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal, check_jaxpr, jaxprs_in_params

import gss
from gss import adapters
from gss.compiler import jaxprs
from gss.compiler.builder import MAX_OPERATIONS, Builder, TooLarge, is_constant
from gss.compiler.program import Block, LoweringError, Program, Unsupported, Variable, prune, walk
from gss.compiler.rules import control, elementwise, indexing, linear_algebra, randomness, reductions, shapes
from gss.compiler.rules.arrays import NoScalarForm, constant, each, flatten, kind_for, tabulate
from gss.loading.references import is_library

_RULES = {
    name: rule
    for family in (control, elementwise, indexing, linear_algebra, randomness, reductions, shapes)
    for name, rule in family.RULES.items()
}
_CAN_OVERFLOW = {"add", "sub", "mul", "neg", "not", "integer_pow", "polynomial", "shift_left"}
_CAN_OVERFLOW |= {"convert_element_type", "bitcast_convert_type"}
_LOWERING, _ADAPTERS = (os.path.dirname(module.__file__ or "") + os.sep for module in (control, adapters))
_NOT_THE_USERS = (jaxprs.JAX_FOLDER, _ADAPTERS, gss.domain.__file__, gss.spaces.__file__, jaxprs.__file__)


def lower(function: Callable[..., Any], sizes: Mapping[str, int]) -> Program:
    """The scalar program of a function whose arguments are float vectors of the given names and sizes.

    Raises LoweringError, with the user's source line, if the result needs an operation that has no scalar form.
    """
    jaxpr = trace(function, list(sizes.values()))
    inputs = {name: [Variable(float) for _ in range(size)] for name, size in sizes.items()}
    interpreter = _Interpreter()
    (result,) = interpreter.call(jaxpr, [np.array(variables, object) for variables in inputs.values()])
    body = prune(Block(interpreter.builder.statements, flatten([result])), set())
    for statement in walk(body):
        if isinstance(statement, Unsupported):
            raise LoweringError(statement.message)
    return Program(inputs, body, scalar=result.ndim == 0, single_precision=interpreter.single_precision)


def trace(function: Callable[..., Any], sizes: Sequence[int]) -> ClosedJaxpr:
    """The jaxpr in float64; or in float32, where explicit dtypes (a loop's carry, say) allow nothing else.

    While any jaxpr holds a NumPy constant, JAX gives it to other traces in the same precision, which can make them
    ill-typed. So this one is checked, and must not be kept for longer than it is needed.
    """

    def trace_as(dtype: type) -> ClosedJaxpr:
        with jax.enable_x64(dtype is np.float64):
            arguments = [jax.ShapeDtypeStruct((size,), dtype) for size in sizes]
            closed = jax.make_jaxpr(lambda *vectors: jnp.asarray(function(*vectors)))(*arguments)
            check_jaxpr(closed.jaxpr)
            _check_calls(closed.jaxpr)
            return closed

    try:
        return trace_as(np.float64)
    except (TypeError, ValueError):
        return trace_as(np.float32)


def _check_calls(jaxpr: Any) -> None:
    """`check_jaxpr` does not see a call that is ill-typed inside a loop or another call."""
    for equation in jaxpr.eqns:
        for inner in jaxprs_in_params(equation.params):
            pairs = zip(equation.invars, inner.invars, strict=False) if equation.primitive.name == "jit" else ()
            if any(given.aval.dtype != taken.aval.dtype for given, taken in pairs):  # type: ignore[attr-defined]
                raise TypeError(f"a constant of `{equation.params['name']}` is in the other precision")
            _check_calls(inner)


def _is_real(aval: Any) -> bool:
    """Whether an array holds plain numbers: not complex ones or tokens. A PRNG key counts as a whole number."""
    kinds = jnp.floating, jnp.integer, jnp.bool_
    return randomness.is_key(aval) or (hasattr(aval, "dtype") and any(jnp.issubdtype(aval.dtype, k) for k in kinds))


def _source_line(equations: Sequence[JaxprEqn]) -> str:
    """Where the user wrote the last of these nested equations, or called the library that did."""
    place, adapted = "", False
    for equation in equations:
        traceback: Any = equation.source_info.traceback
        stack = traceback.frames if traceback else []
        inside = list(itertools.takewhile(lambda x: not x.file_name.startswith(_LOWERING), stack))
        frames = [frame for frame in inside if not frame.file_name.startswith(_NOT_THE_USERS)]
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
    def __init__(self) -> None:
        self.builder = Builder()
        self.single_precision = False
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
        if not _is_real(aval):
            return self._unsupported("constant", [aval])[0]
        if randomness.is_key(aval):
            return randomness.constant_keys(value)
        return constant(np.asarray(value).astype(kind_for(aval.dtype)))

    def _apply(self, equation: JaxprEqn, operands: list[np.ndarray]) -> list[np.ndarray]:
        name = equation.primitive.name
        avals: list[Any] = [variable.aval for variable in equation.outvars]
        if name == jaxprs.COMPOSITE:
            with jax.enable_x64(True):
                definition = jaxprs.definition(equation)
            return self.call(definition, operands)
        if not all(map(_is_real, avals)) and name not in control.RULES:
            return self._unsupported(name, avals, operands)
        self.single_precision |= any(aval.dtype in (jnp.float32, jnp.float16, jnp.bfloat16) for aval in avals)
        try:
            if name not in _RULES:
                return self._fold(equation, operands)
            types = [getattr(atom.aval, "dtype", None) for atom in equation.invars]
            context = {"run": self.call, "result": avals[0], "types": types, "equation": equation}
            results = _RULES[name](self.builder, *operands, **equation.params, **context)
            arrays = [np.asarray(x, object) for x in (results if isinstance(results, list) else [results])]
            dtype = avals[0].dtype
            if name in _CAN_OVERFLOW and jnp.issubdtype(dtype, jnp.integer) and dtype.itemsize < 8:
                return [each(partial(elementwise.wrap, self.builder, dtype=dtype), arrays[0])]
            return arrays
        except NoScalarForm:
            return self._unsupported(name, avals, operands)
        except TooLarge:
            raise LoweringError(
                f"it grows past {MAX_OPERATIONS:,} scalar operations {_source_line(self._open)}"
            ) from None

    def _fold(self, equation: JaxprEqn, operands: list[np.ndarray]) -> list[np.ndarray]:
        """Let JAX itself run a primitive that has no rule, if all its operands are constants."""
        keys = any(randomness.is_key(atom.aval) for atom in [*equation.invars, *equation.outvars])
        if keys or "callback" in equation.primitive.name or not all(map(is_constant, flatten(operands))):
            raise NoScalarForm
        with jax.enable_x64(True):
            values = [x.astype(atom.aval.dtype) for x, atom in zip(operands, equation.invars, strict=True)]  # type: ignore[attr-defined]
            results = equation.primitive.bind(*values, **equation.params)
        return [constant(x) for x in (results if equation.primitive.multiple_results else [results])]

    def _unsupported(self, name: str, avals: list[Any], operands: Sequence[np.ndarray] = ()) -> list[np.ndarray]:
        arrays = [
            tabulate(aval.shape, lambda _, aval=aval: Variable(kind_for(aval.dtype)))  # type: ignore[misc]
            for aval in avals
        ]
        of_type = "" if all(map(_is_real, avals)) else f" of type {avals[0].dtype}"
        message = f"the operation `{name}`{of_type} {_source_line(self._open)} has no scalar form"
        self.builder.statements.append(
            Unsupported([v for array in arrays for v in array.flat], flatten(operands), message)
        )
        return arrays
