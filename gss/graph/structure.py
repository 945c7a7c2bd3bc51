"""What a domain's jaxprs show about its structure. "No" is always a safe answer: it only costs time."""

from __future__ import annotations  # so that a class that JAX drops cannot stop the import

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend import core

from gss.compiler import fallback, jaxprs
from gss.compiler.jaxprs import inner_jaxpr
from gss.domain import Domain

_TRICK = "the structure of a domain"
# What a value depends on, as bits that `|` joins. A `_SUM` is a function of the (state, action) pair plus a function
# of the successor, and `_TANGLED` is any other function of both.
_CONSTANT, _PAIR, _SUCCESSOR, _SUM, _TANGLED = 0b000, 0b001, 0b010, 0b011, 0b111
_LINEAR = frozenset(
    "add add_any sub neg reduce_sum broadcast_in_dim concatenate copy reshape slice squeeze stack transpose".split()  # noqa: SIM905
)


def noise_jacobian(domain: Domain, state: Array, action: Array) -> Array:
    """The paper's J [n, noise_dim], at zero noise."""
    if not domain.noise_dim:
        return jnp.zeros((domain.state_dim, 0), state.dtype)
    return jax.jacfwd(domain.simulate, argnums=2)(state, action, jnp.zeros(domain.noise_dim, state.dtype))


def is_constant(function: Callable[[Array, Array], Array], domain: Domain) -> bool:
    """Whether a function of (state, action) reads neither."""
    closed = jax.make_jaxpr(function)(*_shapes(domain)[:2])
    return fallback.attempt(_TRICK, lambda: not any(jaxprs.pruned(closed)[1]), lambda: False)


def reward_separates(domain: Domain) -> bool:
    """Whether reward(s, a, s') is f(s, a) + g(s')."""
    closed = jax.make_jaxpr(domain.reward)(*_shapes(domain))
    inputs = [_PAIR, _PAIR, _SUCCESSOR]
    return fallback.attempt(_TRICK, lambda: _dependence(closed.jaxpr, inputs) != [_TANGLED], lambda: False)


def _shapes(domain: Domain) -> list[jax.ShapeDtypeStruct]:
    sizes = (domain.state_dim, domain.actions.dim, domain.state_dim)
    return [jax.ShapeDtypeStruct((size,), jnp.result_type(float)) for size in sizes]


def _dependence(jaxpr: core.Jaxpr, inputs: Sequence[int]) -> list[int]:
    known: dict[Any, int] = dict(zip(jaxpr.invars, inputs, strict=True))

    def read(atom: Any) -> int:
        return _CONSTANT if isinstance(atom, core.Literal) else known.get(atom, _CONSTANT)

    for equation in jaxpr.eqns:
        operands = list(map(read, equation.invars))
        inner = inner_jaxpr(equation)
        results = (
            _dependence(inner.jaxpr, operands) if inner else [_combine(equation, operands)] * len(equation.outvars)
        )
        known.update(zip(equation.outvars, results, strict=True))
    return list(map(read, jaxpr.outvars))


def _combine(equation: core.JaxprEqn, operands: list[int]) -> int:
    joint = _CONSTANT
    for operand in operands:
        joint |= operand
    name = equation.primitive.name
    linear = (
        name in _LINEAR
        or (name in ("mul", "dot_general") and _CONSTANT in operands)
        or (name == "div" and operands[1] == _CONSTANT)
        or name == "convert_element_type"
    ) and jnp.issubdtype(equation.outvars[0].aval.dtype, jnp.floating)  # type: ignore[attr-defined]
    return _TANGLED if joint == _SUM and not linear else joint
