import jax
import jax.numpy as jnp
import numpy as np
import pytest


@pytest.fixture(scope="session")
def returns():
    """The returns, in the domain's metric, of policy(state, steps_left) on its planning model."""

    def simulate(domain, policy, episodes):
        discount = domain.discount if domain.metric == "discounted" else 1.0

        def episode(key):
            def step(carry, inputs):
                (state, weight), (steps_left, noise) = carry, inputs
                action = domain.actions.clip(policy(state, steps_left))
                successor = domain.simulate(state, action, noise)
                reward = jnp.where(weight > 0, weight * domain.reward(state, action, successor), 0.0)
                return (successor, jnp.where(domain.is_terminal(successor), 0.0, weight * discount)), reward

            start, wind = jax.random.split(key)
            inputs = jnp.arange(domain.horizon, 0, -1), jax.random.normal(wind, (domain.horizon, domain.noise_dim))
            return jax.lax.scan(step, (domain.initial(start), 1.0), inputs)[1].sum()

        return np.asarray(jax.jit(jax.vmap(episode))(jax.random.split(jax.random.key(10_000), episodes)), np.float64)

    return simulate
