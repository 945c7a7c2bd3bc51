"""Fingerprints of what JAX functions compute: their jaxprs with every constant, wherever those were defined."""

import enum
import hashlib
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

import gss
from benchmarks.results.digests import digest
from gss.compiler import jaxprs
from gss.compiler.external import ExternalStep

_LABELS = ("name", "debug_info", "metadata")  # parameters of an operation that do not change its result


def of_domain(domain: gss.Domain, source: Callable[[], str]) -> str:
    """Covers all that an episode depends on. `source` fingerprints the files, for code that JAX cannot see into."""
    state, action, noise = (_vector(size) for size in (domain.state_dim, domain.actions.dim, domain.noise_dim))
    functions = [
        _of_function(domain.initial, source, jax.eval_shape(jax.random.key, 0)),
        *(_of_function(step, source, state, action, noise) for step in (domain.step, domain.model)),
        *(_of_function(score, source, state, action, state) for score in (domain.reward, domain.log_density)),
        *(_of_function(function, source, state) for function in (domain.terminal, domain.guide)),
    ]
    bandwidth = None if domain.bandwidth is None else _of_array(np.asarray(domain.bandwidth, float))
    return digest([functions, repr(domain.actions), int(domain.horizon), float(domain.discount), bandwidth])


def of_controller(domain: gss.Domain, name: str, source: Callable[[], str]) -> str | None:
    """Covers one of the domain's reference controllers."""
    steps_left = jax.ShapeDtypeStruct((), jnp.int32)
    return _of_function(domain.controllers[name], source, _vector(domain.state_dim), steps_left)


def _vector(size: int) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct((size,), jnp.result_type(float))


def _of_function(function: Callable[..., Any] | None, source: Callable[[], str], *arguments: Any) -> str | None:
    if function is None:
        return None
    tokens = list(_tokens(jax.make_jaxpr(lambda *values: jnp.asarray(function(*values)))(*arguments)))
    calls_python = "pure_callback" in tokens or "io_callback" in tokens
    return digest([tokens, source() if calls_python else None])


def _of_array(value: Any) -> str:
    if jnp.issubdtype(getattr(value, "dtype", float), jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    array = np.asarray(value)
    if array.dtype.kind == "f":
        # Constants that NumPy works out differ in their last bits between processors, and that is no change.
        size = np.abs(array, dtype=np.float64)
        array = np.where(size <= 1e-14 * size.max(initial=0, where=np.isfinite(size)), 0, array)
        mantissa, exponent = np.frexp(array.astype(np.float64))
        array = np.ldexp(mantissa.astype(np.float32).astype(np.float64), exponent)
    return f"{array.shape}{hashlib.sha256(array.tobytes()).hexdigest()}"


def _tokens(value: Any) -> Iterator[str]:
    """A description that holds no address, source line or variable name."""
    if isinstance(jaxpr := getattr(value, "jaxpr", value), core.Jaxpr):  # closed or not: one class in a newer JAX
        yield from map(_of_array, getattr(value, "consts", ()))
        yield from _jaxpr_tokens(jaxpr)
    elif isinstance(value, ExternalStep):
        yield from _tokens(value.definition)
    elif isinstance(value, dict):
        yield from _tokens([item for item in sorted(value.items()) if item[0] not in _LABELS])
    elif isinstance(value, tuple | list):
        yield f"({len(value)}"
        for item in value:
            yield from _tokens(item)
    elif isinstance(value, np.ndarray | jax.Array):
        yield _of_array(value)
    elif value is None or isinstance(value, int | float | complex | str | enum.Enum | np.dtype | np.generic):
        yield str(value)
    else:
        yield type(value).__name__


def _jaxpr_tokens(jaxpr: core.Jaxpr) -> Iterator[str]:
    numbers: dict[Any, int] = {}

    def atom(variable: Any) -> str:
        if isinstance(variable, core.Literal):
            return _of_array(variable.val)
        return f"{numbers.setdefault(variable, len(numbers))}:{variable.aval.str_short()}"

    yield from map(atom, [*jaxpr.constvars, *jaxpr.invars])
    for equation in jaxpr.eqns:
        yield equation.primitive.name
        yield from map(atom, [*equation.invars, *equation.outvars])
        is_composite = equation.primitive.name == jaxprs.COMPOSITE
        yield from _tokens(jaxprs.definition(equation) if is_composite else dict(equation.params))
    yield from map(atom, jaxpr.outvars)
