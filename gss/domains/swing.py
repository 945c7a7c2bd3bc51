"""The swing contract of Bardou, Bouthemy and Pagès (2009), with the constants of Lemaire, Pagès and Yeo (2024)."""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

import gss
from gss._validation import OwnNames
from gss.domains.solutions import Solution

DAYS, DAY, STRIKE = 31, 1 / 365, 20.0
DAILY_MOST, TOTAL_LEAST, TOTAL_MOST = 6.0, 140.0, 200.0
REVERSION, VOLATILITY = 4.0, 0.7  # of the factor X behind the price, in years
PERSISTENCE = math.exp(-REVERSION * DAY)
SHOCK = math.sqrt((1 - PERSISTENCE**2) / (2 * REVERSION))


def price(x: ArrayLike, day: ArrayLike) -> Array:
    """The spot price, whose mean is the strike on every day."""
    variance = (1 - jnp.exp(-2 * REVERSION * DAY * day)) / (2 * REVERSION)
    return STRIKE * jnp.exp(VOLATILITY * x - VOLATILITY**2 / 2 * variance)


def allowed(order: ArrayLike, total: ArrayLike, day: ArrayLike) -> Array:
    """The order, clipped so that the total can still end within its limits."""
    least = jnp.maximum(0.0, TOTAL_LEAST - total - DAILY_MOST * (DAYS - day))
    return jnp.clip(order, least, jnp.minimum(DAILY_MOST, TOTAL_MOST - total))


def _step(s: Array, a: Array, xi: Array) -> Array:
    x, total, day = s
    return jnp.array([PERSISTENCE * x + SHOCK * xi[0], total + allowed(a[0], total, day), day + 1])


def _reward(s: Array, a: Array, s_next: Array) -> Array:
    x, total, day = s
    return allowed(a[0], total, day) * (price(x, day) - STRIKE)


def swing() -> gss.Domain:
    """Buy gas at a fixed strike for a month. The state is (X, total bought, day); the action is today's volume.

    The guide buys all that it may when the price is above the strike, and otherwise only what it must.
    """
    solution = Solution("swing")
    return gss.Domain(
        name="swing",
        initial=lambda key: jnp.array([SHOCK * jax.random.normal(key), 0.0, 1.0]),
        step=_step,
        noise_dim=1,
        reward=_reward,
        actions=gss.Box([0.0], [DAILY_MOST]),
        horizon=DAYS,
        terminal=lambda s: s[2] > DAYS + 0.5,
        guide=lambda s: jnp.where(price(s[0], s[2]) > STRIKE, DAILY_MOST, 0.0)[None],
        best_known=65.32,
        best_known_kind="optimum",
        value=solution.value,
        state_names=OwnNames(["X", "total bought", "day"]),
        controllers={"reference": solution.reference},
    )
