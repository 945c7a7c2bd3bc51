"""Keeping XLA's CPU compiler from fusing too much.

Each output becomes a loop of its own, into which XLA copies all the cheap operations that lead to it. So a long shared
result is computed once for every lane that reads it, and one awkward operation stops a whole loop's vectorisation.
"""

from __future__ import annotations  # so that a class that JAX drops cannot stop the import

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
from jax import Array
from jax.extend import core

from gss.compiler import fallback, jaxprs

_LONGEST_COPY = 24  # operations; repeating fewer is cheaper than a loop of their own

T = TypeVar("T")


@jax.jit
def _identity(arrays: Any) -> Any:
    return arrays


def materialised(arrays: T) -> T:
    """`arrays`, computed once and kept in memory: nothing is fused across a call that may not be inlined."""
    if jax.default_backend() != "cpu":
        return arrays
    return fallback.attempt("fences", lambda: _through_a_call(arrays), lambda: arrays)


def _through_a_call(arrays: T) -> T:
    from jax.experimental.xla_metadata import set_xla_metadata  # experimental, so a later JAX may not have it

    with set_xla_metadata(inlineable="false"):
        return _identity(arrays)


def fenced(function: Callable[..., list[Array]], arguments: Sequence[Array]) -> list[Array]:
    """`function(*arguments)`, to the bit, with each value materialised that has several readers and a long past."""
    closed = jax.make_jaxpr(function)(*arguments)
    return fallback.attempt("fences", lambda: _with_fences(closed, arguments), lambda: function(*arguments))


def _with_fences(closed: core.ClosedJaxpr, arguments: Sequence[Array]) -> list[Array]:
    jaxpr = closed.jaxpr
    atoms = [atom for equation in jaxpr.eqns for atom in set(filter(_is_variable, equation.invars))]
    readers = Counter([*atoms, *filter(_is_variable, jaxpr.outvars)])
    history: dict[Any, frozenset[int]] = {}  # the equations that a reader would copy

    def apply(equation: core.JaxprEqn, operands: list[Array]) -> list[Array]:
        results = jaxprs.bind(equation, *operands)
        copied = frozenset([id(equation)]).union(
            *(history.get(atom, ()) for atom in equation.invars if _is_variable(atom))
        )
        for i, variable in enumerate(equation.outvars):
            if readers[variable] > 1 and len(copied) > _LONGEST_COPY:
                results[i] = materialised(results[i])
            else:
                history[variable] = copied
        return results

    return jaxprs.evaluate(closed, arguments, apply)


def _is_variable(atom: Any) -> bool:
    return not isinstance(atom, core.Literal)
