import jax
import jax.numpy as jnp
import numpy as np
import pytest


@pytest.fixture(scope="session")
def returns():
    """The returns, in the domain's metric, of policy(state, steps_left) on its planning model."""

    def simulate(domain, policy, episodes):
        discount = domain.discount if domain.metric == "discounted" else 1.0

        def episode(key, noises):
            def step(carry, inputs):
                (state, weight), (steps_left, noise) = carry, inputs
                action = domain.actions.clip(policy(state, steps_left))
                successor = domain.simulate(state, action, noise)
                reward = jnp.where(weight > 0, weight * domain.reward(state, action, successor), 0.0)
                return (successor, jnp.where(domain.is_terminal(successor), 0.0, weight * discount)), reward

            return jax.lax.scan(step, (domain.initial(key), 1.0), (np.arange(domain.horizon, 0, -1), noises))[1].sum()

        rng = np.random.default_rng(10_000)
        keys = jax.random.wrap_key_data(rng.integers(2**32, size=(episodes, 2), dtype=np.uint32))
        noises = rng.standard_normal((episodes, domain.horizon, domain.noise_dim), np.float32)
        return np.asarray(jax.jit(jax.vmap(episode))(keys, noises), np.float64)

    return simulate
