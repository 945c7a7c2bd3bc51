"""What a solver that follows gradients in the action needs of a domain, as scalar programs of (s, a, sp)."""

import math
from collections.abc import Callable
from contextlib import suppress

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gss.compiler import jaxprs
from gss.compiler.domains import has_external_step, planning_functions
from gss.compiler.interpreter import lower
from gss.compiler.program import LoweringError, Program
from gss.domain import Domain
from gss.spaces import Box

Score = Callable[[Array, Array, Array], Array]

_PAIRS = 16  # of a first state and an action, at which the rank of the noise is found


def lower_gradients(domain: Domain) -> dict[str, Program]:
    """Those of `log_density`, `grad_log_density` and `grad_reward` that the domain has, and that can be lowered."""
    if not isinstance(domain.actions, Box) or has_external_step(domain):
        return {}
    reward, sizes = planning_functions(domain)["reward"]
    functions = {"grad_reward": jax.grad(reward, 1)}
    if log_density := _log_density(domain):
        functions |= {"log_density": log_density, "grad_log_density": jax.grad(log_density, 1)}
    vectors = [jnp.zeros(size) for size in sizes.values()]
    programs = {}
    for name, function in functions.items():
        with suppress(LoweringError):
            if jaxprs.can_trace(function, *vectors):
                programs[name] = lower(function, sizes, True)
    return programs


def _log_density(domain: Domain) -> Score | None:
    """The domain's own, or else that of f(s, a, 0) + J xi, on the states that this can reach.

    J is the step's Jacobian in the noise, so it is exact where the step is affine in that. J must have full rank.
    """
    if (own := domain.log_density) is not None:
        return lambda s, a, sp: jnp.asarray(own(s, a, sp), s.dtype)
    rank = min(domain.state_dim, domain.noise_dim)

    def jacobian(s: Array, a: Array) -> Array:
        return jax.jacfwd(domain.simulate, 2)(s, a, jnp.zeros(domain.noise_dim))

    def log_density(s: Array, a: Array, sp: Array) -> Array:
        spread = jacobian(s, a)
        residual = sp - domain.simulate(s, a, jnp.zeros(domain.noise_dim))
        if rank < domain.state_dim:  # the residual's length as noise, by least squares
            root = jnp.linalg.cholesky(spread.T @ spread)
            whitened = jax.scipy.linalg.cho_solve((root, True), spread.T @ residual)
        else:
            root = jnp.linalg.cholesky(spread @ spread.T)
            whitened = jax.scipy.linalg.solve_triangular(root, residual, lower=True)
        return -0.5 * whitened @ whitened - jnp.log(jnp.diag(root)).sum() - 0.5 * rank * math.log(2 * math.pi)

    def at_a_start(key: Array) -> Array:
        return jacobian(jnp.asarray(domain.initial(key), float), domain.actions.sample(key))

    keys = jax.random.split(jax.random.key(0), _PAIRS)
    if not rank or not jaxprs.can_trace(at_a_start, keys[0]):
        return None
    jacobians = np.asarray(jax.jit(lambda keys: jax.lax.map(at_a_start, keys))(keys))
    return log_density if np.isfinite(jacobians).all() and (np.linalg.matrix_rank(jacobians) == rank).all() else None
