"""Many episodes of a policy at once, with no harness and no clock."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import gss

SEED = 10_000
Policy = Callable[[Array, Array], Array]  # (state, steps left) -> action


def returns(domain: gss.Domain, policy: Policy, episodes: int) -> np.ndarray:
    """The policy's returns, in the domain's metric, on its planning model."""
    discount = domain.discount if domain.metric == "discounted" else 1.0

    def step(carry: Any, inputs: Any) -> tuple[Any, Array]:
        (state, weight), (steps_left, noise) = carry, inputs
        action = domain.actions.clip(policy(state, steps_left))
        successor = domain.simulate(state, action, noise)
        reward = jnp.where(weight > 0, weight * domain.reward(state, action, successor), 0.0)
        return (successor, jnp.where(domain.is_terminal(successor), 0.0, weight * discount)), reward

    def episode(key: Array, noises: Array) -> Array:
        return jax.lax.scan(step, (domain.initial(key), 1.0), (np.arange(domain.horizon, 0, -1), noises))[1].sum()

    rng = np.random.default_rng(SEED)
    keys = jax.random.wrap_key_data(jnp.asarray(rng.integers(2**32, size=(episodes, 2), dtype=np.uint32)))
    noises = rng.standard_normal((episodes, domain.horizon, domain.noise_dim), np.float32)
    return np.asarray(jax.jit(jax.vmap(episode))(keys, noises), np.float64)


def guide_returns(domain: gss.Domain, episodes: int) -> np.ndarray:
    return returns(domain, lambda state, steps_left: domain.guide_action(state), episodes)


def starts(domain: gss.Domain, count: int) -> np.ndarray:
    return np.asarray(jax.vmap(domain.initial)(jax.random.split(jax.random.key(SEED), count)))
