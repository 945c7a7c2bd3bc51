"""The functions of a domain that planners need: as scalar programs, and as a key to what was compiled from them."""

import dataclasses
import functools
import hashlib
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gss.compiler import building, jaxprs
from gss.compiler.builder import Builder
from gss.compiler.interpreter import lower
from gss.compiler.program import FLOAT64, Block, Call, LoweringError, Program, Value, dtype_of, walk
from gss.domain import Domain
from gss.loading import precision
from gss.spaces import Finite

# step(s, a, xi), reward(s, a, sp), terminal(s) and, if the domain has them, guide(s) and heuristic(s, left)
LoweredDomain = dict[str, Program]


def planning_functions(domain: Domain) -> dict[str, tuple[Callable[..., Any], dict[str, int]]]:
    """Each function as planners see it, with the names and sizes of its arguments."""
    n, m = domain.state_dim, domain.actions.dim
    functions: dict[str, tuple[Callable[..., Any], dict[str, int]]] = {
        "step": (domain.simulate, {"s": n, "a": m, "xi": domain.noise_dim}),
        "reward": (lambda s, a, sp: jnp.asarray(domain.reward(s, a, sp), s.dtype), {"s": n, "a": m, "sp": n}),
        "terminal": (domain.is_terminal, {"s": n}),
    }
    if domain.guide is not None:
        functions["guide"] = (domain.guide_action, {"s": n})
    if domain.heuristic is not None:
        functions["heuristic"] = (lambda s, left: domain.heuristic_value(s, left[0]), {"s": n, "left": 1})
    return functions


def lower_domain(domain: Domain, portable: bool = False) -> LoweredDomain:
    """In the precision that JAX is set to. `portable` programs hold an external step's stand-in, not a call."""
    return _lowered(domain, portable, precision.is_double())


@functools.lru_cache(maxsize=16)
def _lowered(domain: Domain, portable: bool, doubles: bool) -> LoweredDomain:
    programs = {}
    for name, (function, sizes) in planning_functions(domain).items():
        try:
            programs[name] = lower(function, sizes, portable)
        except LoweringError as error:
            field = "model" if name == "step" and domain.model is not None else name
            other_fix = ", or give the domain a simpler `model` to plan with" if field == "step" else ""
            raise LoweringError(
                f"Domain {domain.name!r}: `{field}` cannot be compiled for tree search or Julia: {error}. "
                f"Write that with simpler jax.numpy operations{other_fix}."
            ) from None
    if "guide" in programs and isinstance(domain.actions, Finite):
        programs["guide"] = _as_listed(programs["guide"], domain.actions)
    return programs


def _as_listed(guide: Program, actions: Finite) -> Program:
    """The guide, with the float64 numbers of the listed actions. A tree would take their roundings for other ones."""
    b = Builder()
    results: list[Value] = []
    for rounded, listed in zip(guide.body.results, actions.values.T, strict=True):
        result = b.convert(rounded, FLOAT64)
        for exact in np.unique(listed[listed != listed.astype(dtype_of(rounded))]):
            result = b("select", b("eq", rounded, float(exact)), exact, result)
        results.append(result)
    return dataclasses.replace(guide, body=Block(guide.body.statements + b.statements, results))


def identity(domain: Domain) -> str | None:
    """The same only for domains on which a planner's program is the same. None if it cannot be told, or kept."""
    if building.obstacle():
        return None
    functions = planning_functions(domain).values()

    def results(vectors: dict[str, Array]) -> list[Array]:
        return [function(*(vectors[name] for name in sizes)).astype(float) for function, sizes in functions]

    def with_derivatives(vectors: dict[str, Array]) -> Any:
        """A function may define its own."""
        found, pulled_back = jax.vjp(results, vectors)
        return found, pulled_back(found)

    real = jnp.result_type(float)
    vectors = {name: jax.ShapeDtypeStruct((size,), real) for _, sizes in functions for name, size in sizes.items()}
    differentiated = jax.jit(with_derivatives)  # so that it is traced once
    traced = differentiated if jaxprs.can_trace(differentiated, vectors) else jax.jit(results)
    text = traced.lower(vectors).as_text()
    constants = domain.actions, domain.horizon, domain.discount, list(planning_functions(domain))
    return None if "callback" in text else hashlib.sha256(f"{text}{constants}".encode()).hexdigest()


def has_external_step(domain: Domain) -> bool:
    """Whether planners step it by a simulator that is not JAX."""
    return any(isinstance(statement, Call) for statement in walk(lower_domain(domain)["step"].body))
