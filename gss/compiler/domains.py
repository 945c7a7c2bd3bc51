"""The functions of a domain that a tree search needs, as scalar programs."""

import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp

import gss
from gss.compiler.interpreter import lower
from gss.compiler.program import LoweringError, Program

# step(s, a, xi), reward(s, a, sp), terminal(s) and, if the domain has one, guide(s)
LoweredDomain = dict[str, Program]


def planning_functions(domain: gss.Domain) -> dict[str, tuple[Callable[..., Any], dict[str, int]]]:
    """Each function as planners see it, with the names and sizes of its arguments."""
    n, m = domain.state_dim, domain.actions.dim
    functions: dict[str, tuple[Callable[..., Any], dict[str, int]]] = {
        "step": (domain.simulate, {"s": n, "a": m, "xi": domain.noise_dim}),
        "reward": (lambda s, a, sp: jnp.asarray(domain.reward(s, a, sp), s.dtype), {"s": n, "a": m, "sp": n}),
        "terminal": (domain.is_terminal, {"s": n}),
    }
    if domain.guide is not None:
        functions["guide"] = (domain.guide_action, {"s": n})
    return functions


@functools.lru_cache(maxsize=16)
def lower_domain(domain: gss.Domain) -> LoweredDomain:
    programs = {}
    for name, (function, sizes) in planning_functions(domain).items():
        try:
            programs[name] = lower(function, sizes)
        except LoweringError as error:
            field = "model" if name == "step" and domain.model is not None else name
            other_fix = ", or give the domain a simpler `model` to plan with" if field == "step" else ""
            raise LoweringError(
                f"Domain {domain.name!r}: `{field}` cannot be compiled for tree search or Julia: {error}. "
                f"Write that with simpler jax.numpy operations{other_fix}."
            ) from None
    return programs
