"""What feedback is worth on `windy-cliff`."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import interpolate

import gss
from docs.measure import simulation
from docs.measure.records import Figure, mean_of
from gss.domains.solutions import windy_cliff as solver

DOMAIN = gss.domains.load("windy-cliff")
_CELLS = 0.1, 0.05
_PLAN_LENGTH, _WINDS, _ITERATIONS, _PLANS, _ELITES = 22, 48, 6, 32, 6


def optima() -> tuple[float, float, float]:
    """The optimal mean return on a coarse grid, on a fine one, and in the limit."""
    starts = simulation.starts(DOMAIN, 20_000)
    coarse, fine = (
        interpolate.RegularGridInterpolator(solver.centres(cell), solver.solve(cell)["values"][-1])(starts).mean()
        for cell in _CELLS
    )
    return coarse, fine, fine + (fine - coarse) / 3  # the error is of second order in the cell's size


def open_loop_returns() -> np.ndarray:
    """At every step, the cross-entropy method improves a plan for each route under sampled winds."""
    winds = jax.random.normal(jax.random.key(1), (_PLAN_LENGTH, 2, _WINDS))
    jitter = jax.random.normal(jax.random.key(2), (_ITERATIONS, _PLANS, _PLAN_LENGTH, 2)).at[:, 0].set(0.0)

    def mean_return(start: Array, plan: Array) -> Array:
        def step(carry: Any, inputs: Any) -> tuple[Any, Array]:
            (states, alive), (action, wind) = carry, inputs
            successors = jax.vmap(DOMAIN.step, (1, None, 1), 1)(states, action, wind)
            rewards = jax.vmap(DOMAIN.reward, (1, None, 1))(states, action, successors)
            return (successors, alive & ~jax.vmap(DOMAIN.is_terminal, 1)(successors)), jnp.mean(alive * rewards)

        return jax.lax.scan(step, (jnp.tile(start[:, None], _WINDS), jnp.ones(_WINDS, bool)), (plan, winds))[1].sum()

    def improved(start: Array, route: Callable[[Array], Array]) -> tuple[Array, Array]:
        def follow(state: Array, _: None) -> tuple[Array, Array]:
            action = DOMAIN.actions.clip(route(state))
            return DOMAIN.step(state, action, jnp.zeros(2)), action

        def iterate(carry: Any, noise: Array) -> tuple[Any, Any]:
            plans = DOMAIN.actions.clip(carry[0] + carry[1] * noise)
            scores, best = jax.lax.top_k(jax.vmap(mean_return, (None, 0))(start, plans), _ELITES)
            return (plans[best].mean(0), 0.8 * carry[1]), (scores[0], plans[best[0], 0])

        first = jax.lax.scan(follow, start, length=_PLAN_LENGTH)[1]
        _, (scores, actions) = jax.lax.scan(iterate, (first, 0.3), jitter)
        return scores.max(), actions[scores.argmax()]

    def policy(state: Array, steps_left: Array) -> Array:
        through = improved(state, lambda s: jnp.array([1.0, 1 - s[1]]))
        round_about = improved(state, DOMAIN.guide_action)
        return jnp.where(through[0] > round_about[0], through[1], round_about[1])

    return simulation.returns(DOMAIN, policy, 32)


def measure() -> Iterator[Figure]:
    for quantity, value in zip(("coarse grid", "fine grid", "return"), optima(), strict=True):
        yield Figure("optimum", quantity, value)
    yield mean_of("open loop", "return", open_loop_returns())
    yield mean_of("guide", "return", simulation.guide_returns(DOMAIN, 20_000))
