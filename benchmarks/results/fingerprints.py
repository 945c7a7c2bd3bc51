"""Fingerprints of what JAX functions compute: their jaxprs with every constant, wherever those were defined."""

import enum
import hashlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

import gss
from benchmarks.results.digests import digest
from gss.compiler import jaxprs
from gss.compiler.external import ExternalStep

_LABELS = ("name", "debug_info", "metadata")  # parameters of an operation that do not change its result
# Rounding noise lies this far below an array's largest entry, and is never larger than this.
_NOISE_SHARE = 1e-14
_LARGEST_NOISE = 1e-7


class Fingerprint(NamedTuple):
    """The two are equal unless a constant is in float64, or an array spans many orders of magnitude."""

    exact: str  # of every bit of every constant, in the precision in which it is used
    # Of constants rounded to 24 bits and rid of noise, in which NumPy's results agree between processors.
    # Stores that record no exact fingerprint name their domains by this one.
    rounded: str


def of_domain(domain: gss.Domain, source: Callable[[], str]) -> Fingerprint:
    """Covers all that an episode depends on. `source` fingerprints the files, for code that JAX cannot see into."""
    state, action, noise = (_vector(size) for size in (domain.state_dim, domain.actions.dim, domain.noise_dim))
    functions = [
        _of_function(domain.initial, source, jax.eval_shape(jax.random.key, 0)),
        *(_of_function(step, source, state, action, noise) for step in (domain.step, domain.model)),
        *(_of_function(score, source, state, action, state) for score in (domain.reward, domain.log_density)),
        *(_of_function(function, source, state) for function in (domain.terminal, domain.guide)),
    ]
    if domain.heuristic is not None:  # only then, so that other domains keep their fingerprints
        functions.append(_of_function(domain.heuristic, source, state, jax.ShapeDtypeStruct((), jnp.int32)))
    bandwidth = None if domain.bandwidth is None else _of_array(np.asarray(domain.bandwidth, state.dtype))
    return _digests([functions, repr(domain.actions), int(domain.horizon), float(domain.discount), bandwidth])


def of_controller(domain: gss.Domain, name: str, source: Callable[[], str]) -> str:
    """Covers one of the domain's reference controllers, exactly."""
    steps_left = jax.ShapeDtypeStruct((), jnp.int32)
    fingerprint = _of_function(domain.controllers[name], source, _vector(domain.state_dim), steps_left)
    assert fingerprint
    return fingerprint.exact


def _digests(parts: list[Any]) -> Fingerprint:
    """Of nested lists of JSON values and fingerprints."""

    def chosen(part: Any, form: str) -> Any:
        if isinstance(part, list):
            return [chosen(item, form) for item in part]
        return getattr(part, form) if isinstance(part, Fingerprint) else part

    return Fingerprint(digest(chosen(parts, "exact")), digest(chosen(parts, "rounded")))


def _vector(size: int) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct((size,), jnp.result_type(float))


def _of_function(function: Callable[..., Any] | None, source: Callable[[], str], *arguments: Any) -> Fingerprint | None:
    if function is None:
        return None
    tokens = list(_tokens(jax.make_jaxpr(lambda *values: jnp.asarray(function(*values)))(*arguments)))
    calls_python = "pure_callback" in tokens or "io_callback" in tokens
    return _digests([tokens, source() if calls_python else None])


def _of_array(value: Any) -> Fingerprint:
    if jnp.issubdtype(getattr(value, "dtype", float), jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    array = np.asarray(value)
    if array.dtype.kind != "f":
        return Fingerprint(_of_bytes(array), _of_bytes(array))
    numbers = np.where(array == 0, 0.0, array).astype(np.float64)  # -0.0 counts as 0.0
    sizes = np.abs(numbers)
    noise = _NOISE_SHARE * sizes.max(initial=0, where=np.isfinite(sizes))
    mantissa, exponent = np.frexp(np.where(sizes <= min(noise, _LARGEST_NOISE), 0, numbers))
    rounded = np.ldexp(mantissa.astype(np.float32).astype(np.float64), exponent)
    # In such a store these same bytes may stand for other numbers, which were rounded to them.
    is_ambiguous = array.dtype == np.float64 or (noise > _LARGEST_NOISE and not numbers.all())
    return Fingerprint(_of_bytes(numbers) + ("exact" if is_ambiguous else ""), _of_bytes(rounded))


def _of_bytes(array: np.ndarray) -> str:
    return f"{array.shape}{hashlib.sha256(array.tobytes()).hexdigest()}"


def _of_literal(literal: Any) -> Fingerprint:
    """A Python float keeps all its digits in a jaxpr, also where it is used in float32."""
    if not jnp.issubdtype(literal.aval.dtype, jnp.floating):
        return _of_array(literal.val)
    with np.errstate(over="ignore"):
        return _of_array(np.asarray(literal.val).astype(literal.aval.dtype))


def _tokens(value: Any) -> Iterator[str | Fingerprint]:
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


def _jaxpr_tokens(jaxpr: core.Jaxpr) -> Iterator[str | Fingerprint]:
    numbers: dict[Any, int] = {}

    def atom(variable: Any) -> str | Fingerprint:
        if isinstance(variable, core.Literal):
            return _of_literal(variable)
        return f"{numbers.setdefault(variable, len(numbers))}:{variable.aval.str_short()}"

    yield from map(atom, [*jaxpr.constvars, *jaxpr.invars])
    for equation in jaxpr.eqns:
        yield equation.primitive.name
        yield from map(atom, [*equation.invars, *equation.outvars])
        is_composite = equation.primitive.name == jaxprs.COMPOSITE
        yield from _tokens(jaxprs.definition(equation) if is_composite else dict(equation.params))
    yield from map(atom, jaxpr.outvars)
