"""Sell one unit, now or at a later random price. Waiting is worth more than the mean price only with feedback."""

import jax.numpy as jnp
from scipy.stats import norm

import gss


def sale(horizon):
    return gss.Domain(
        name="sale",
        initial=lambda key: jnp.array([0.0, 0.5]),
        step=lambda s, a, xi: jnp.array([a[0], xi[0]]),
        noise_dim=1,
        reward=lambda s, a, x: a[0] * s[1],
        actions=gss.Finite([[0.0], [1.0]]),
        horizon=horizon,
        terminal=lambda s: s[0] > 0.5,
    )


def worth_of_waiting(steps_left):
    worth = 0.0
    for _ in range(steps_left - 1):
        worth = worth * norm.cdf(worth) + norm.pdf(worth)
    return worth
