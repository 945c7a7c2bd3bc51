"""A battery that charges slowly and trades at a price that spikes."""

import jax
import jax.numpy as jnp
from jax import Array

import gss

CAPACITY, CHARGE_RATE, DISCHARGE_RATE, WEAR = 10.0, 1.0, 10.0, 0.02
PERSISTENCE, VOLATILITY = 0.5, 0.5  # of the log price


def _sold(s: Array, a: Array) -> Array:
    return jnp.clip(a[0], s[0] - CAPACITY, s[0])


def storage() -> gss.Domain:
    """Buy low and sell high. The state is (charge, log price); the action is the energy to sell, negative to buy.

    A fixed plan sees only the mean price ahead, so it never pays to hold charge for a spike.
    """
    return gss.Domain(
        name="storage",
        initial=lambda key: jnp.array([CAPACITY / 2, VOLATILITY * jax.random.normal(key)]),
        step=lambda s, a, xi: jnp.array([s[0] - _sold(s, a), PERSISTENCE * s[1] + VOLATILITY * xi[0]]),
        noise_dim=1,
        reward=lambda s, a, s_next: jnp.exp(s[1]) * _sold(s, a) - WEAR * _sold(s, a) ** 2,
        actions=gss.Box([-CHARGE_RATE], [DISCHARGE_RATE]),
        horizon=60,
        guide=lambda s: 3 * s[1:],  # trade in proportion to the price's distance from its median
        best_known=50.09,
    )
