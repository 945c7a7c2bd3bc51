import os
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

from docs.measure import simulation
from gss.compiler import compiling


@pytest.fixture(scope="session")
def returns():
    return simulation.returns


@pytest.fixture(scope="session")
def walk():
    """Episodes of policy(state, steps_left, key), as arrays [episodes, steps]: `state`, `steps_left`, `weight` (the
    discount so far, and 0 after the end), `value`, and `q`, an unbiased estimate of the action's value by `value`."""

    def simulate(domain, policy, episodes, draws=256):
        discount = domain.discount if domain.metric == "discounted" else 1.0

        def step(carry, inputs):
            (state, weight), (steps_left, key, noise, samples) = carry, inputs
            action = domain.actions.clip(policy(state, steps_left, key))

            def outcome(xi):
                successor = domain.simulate(state, action, xi)
                ended = domain.is_terminal(successor) | (steps_left == 1)
                ahead = jnp.where(ended, 0.0, domain.value(successor, steps_left - 1))
                return domain.reward(state, action, successor) + discount * ahead

            record = {"state": state, "steps_left": steps_left, "weight": weight}
            record |= {"value": domain.value(state, steps_left), "q": jax.vmap(outcome)(samples).mean()}
            successor = domain.simulate(state, action, noise)
            ended = domain.is_terminal(successor)
            return (jnp.where(ended, state, successor), jnp.where(ended, 0.0, weight * discount)), record

        def episode(key, noises, samples):
            keys = jax.random.split(key, domain.horizon + 1)
            inputs = (np.arange(domain.horizon, 0, -1), keys[1:], noises, samples)
            return jax.lax.scan(step, (domain.initial(keys[0]), 1.0), inputs)[1]

        rng, shape = np.random.default_rng(20_000), (episodes, domain.horizon, domain.noise_dim)
        strata = rng.permuted(np.broadcast_to(np.arange(draws), (*shape, draws)), axis=-1)
        samples = special.ndtri((strata + rng.random(strata.shape)) / draws).swapaxes(2, 3)  # a Latin hypercube
        keys = jax.random.split(jax.random.key(20_000), episodes)
        with mock.patch.dict(os.environ, XLA_FLAGS=""):  # unlike most tests, these run long enough to repay optimising
            play = compiling.jit(jax.vmap(episode), compiling.LITTLE_EFFORT)
        return jax.tree.map(np.asarray, play(keys, rng.standard_normal(shape), samples))

    return simulate
