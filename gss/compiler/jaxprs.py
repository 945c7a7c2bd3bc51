"""Small tools for reading and replaying jaxprs, which hide what differs between versions of JAX."""

import functools
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import jax
from jax.extend import core, source_info_util

T = TypeVar("T")

JAX_FOLDER = os.path.dirname(jax.__file__) + os.sep
# Newer versions of JAX keep some operations whole, such as `searchsorted`, as this one primitive.
COMPOSITE = "call_hi_primitive"
_CALLS = {"jit": "jaxpr", **dict.fromkeys(("closed_call", "eval_jaxpr", "custom_jvp_call"), "call_jaxpr")}


def evaluate(
    closed: "core.ClosedJaxpr",
    inputs: Sequence[T],
    apply: Callable[["core.JaxprEqn", list[T]], Sequence[T]],
    constant: Callable[[Any, Any], T] = lambda value, aval: value,
) -> list[T]:
    """Run a function on values of any kind. `apply` gives each equation's results, and `constant` each constant."""
    jaxpr = closed.jaxpr
    values = {name: constant(value, name.aval) for name, value in zip(jaxpr.constvars, closed.consts, strict=True)}
    values.update(zip(jaxpr.invars, inputs, strict=True))

    def read(atom: Any) -> T:
        return constant(atom.val, atom.aval) if isinstance(atom, core.Literal) else values[atom]

    for equation in jaxpr.eqns:
        values.update(zip(equation.outvars, apply(equation, list(map(read, equation.invars))), strict=True))
    return list(map(read, jaxpr.outvars))


def is_jaxs_own(jaxpr: "core.Jaxpr") -> bool:
    """Whether it is of a function in JAX itself."""
    return JAX_FOLDER in (jaxpr.debug_info.func_src_info or "")


def can_trace(function: Callable[..., Any], *arguments: Any) -> bool:
    """Whether JAX has a rule for all that it does, such as taking a derivative."""
    try:
        jax.eval_shape(function, *arguments)
    except Exception:  # each thing without a rule raises its own kind
        return False
    return True


def bind(equation: "core.JaxprEqn", *operands: Any) -> list[Any]:
    """The results of one equation."""
    result = equation.primitive.bind(*operands, **equation.primitive.get_bind_params(equation.params))
    return list(result) if equation.primitive.multiple_results else [result]


def replay(equation: "core.JaxprEqn", operands: Sequence[Any], origin: "core.JaxprEqn | None" = None) -> list[Any]:
    """`bind`, for error messages at the line that made the equation, or its `origin`."""
    with source_info_util.user_context((origin or equation).source_info.traceback):
        return bind(equation, *operands)


def pruned(closed: "core.ClosedJaxpr") -> tuple["core.ClosedJaxpr", list[bool]]:
    """The function without its dead code, and which of its arguments it still reads."""
    from jax.interpreters.partial_eval import dce_jaxpr  # not a public name, so a later JAX may not have it

    jaxpr, _ = dce_jaxpr(closed.jaxpr, [True] * len(closed.jaxpr.outvars), instantiate=True)
    atoms = [*jaxpr.outvars, *(atom for equation in jaxpr.eqns for atom in equation.invars)]
    read = {atom for atom in atoms if not isinstance(atom, core.Literal)}
    return core.ClosedJaxpr(jaxpr, closed.consts), [argument in read for argument in jaxpr.invars]


def scan_groups(params: Mapping[str, Any]) -> tuple[int, int]:
    """How many of a scan's operands are constants, and how many are carried. JAX has two ways to say so."""
    if "num_carry" in params:
        return params["num_consts"], params["num_carry"]
    constants, carried, _ = params["ft_in"].unpack()
    return len(constants), len(carried)


def calls_back(jaxpr: "core.Jaxpr") -> bool:
    """Whether it calls Python anywhere, be it only to raise an error."""
    return any("callback" in equation.primitive.name for equation in jaxpr.eqns) or any(
        calls_back(inner) for equation in jaxpr.eqns for inner in core.jaxprs_in_params(equation.params)
    )


def inner_jaxpr(equation: "core.JaxprEqn") -> "core.ClosedJaxpr | None":
    """The function that a plain call runs, or None for any other equation."""
    return equation.params.get(_CALLS.get(equation.primitive.name, ""))


def definition(equation: "core.JaxprEqn") -> Any:
    """The closed jaxpr that an equation of `COMPOSITE` stands for."""
    avals: list[Any] = [atom.aval for atom in equation.invars]
    arguments = [jax.ShapeDtypeStruct(aval.shape, aval.dtype, weak_type=aval.weak_type) for aval in avals]
    return jax.make_jaxpr(functools.partial(equation.primitive.to_lojax, **equation.params))(*arguments)
