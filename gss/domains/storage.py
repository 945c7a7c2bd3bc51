"""A battery that charges slowly and trades at a price that spikes."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array

import gss
from gss._validation import OwnNames
from gss.domains._parameters import size
from gss.domains.solutions import Solution

CAPACITY, CHARGE_RATE, DISCHARGE_RATE, WEAR = 10.0, 1.0, 10.0, 0.02
PERSISTENCE, VOLATILITY = 0.5, 0.5  # of the log price
HORIZON, OPTIMUM = 60, 50.09
_NAMES = "charge", "log price"


def _sold(s: Array, a: Array) -> Array:
    return jnp.clip(a[0], s[0] - CAPACITY, s[0])


def _guide(s: Array) -> Array:
    """Trade in proportion to the price's distance from its median."""
    return 3 * s[1:]


def storage(count: int = 1) -> gss.Domain:
    """Buy low and sell high. The state is (charge, log price); the action is the energy to sell, negative to buy.

    A fixed plan sees only the mean price ahead, so it never pays to hold charge for a spike. With a `count`, that many
    independent batteries are planned together, and the state holds one such pair after another.
    """
    count = size("storage", "count", count, most=64)
    solution = Solution("storage")
    one = gss.Domain(
        name="storage",
        initial=lambda key: jnp.array([CAPACITY / 2, VOLATILITY * jax.random.normal(key)]),
        step=lambda s, a, xi: jnp.array([s[0] - _sold(s, a), PERSISTENCE * s[1] + VOLATILITY * xi[0]]),
        noise_dim=1,
        reward=lambda s, a, s_next: jnp.exp(s[1]) * _sold(s, a) - WEAR * _sold(s, a) ** 2,
        actions=gss.Box([-CHARGE_RATE], [DISCHARGE_RATE]),
        horizon=HORIZON,
        guide=_guide,
        best_known=OPTIMUM,
        best_known_kind="optimum",
        state_names=OwnNames(_NAMES),
        value=solution.value,
        controllers={"reference": solution.reference},
    )
    if count == 1:
        return one

    def rows(*vectors: Array) -> list[Array]:
        return [vector.reshape(count, -1) for vector in vectors]

    return dataclasses.replace(
        one,
        initial=lambda key: jax.vmap(one.initial)(jax.random.split(key, count)).ravel(),
        step=lambda s, a, xi: jax.vmap(one.step)(*rows(s, a, xi)).ravel(),
        noise_dim=count,
        reward=lambda s, a, s_next: jax.vmap(one.reward)(*rows(s, a, s_next)).sum(),
        actions=gss.Box([-CHARGE_RATE] * count, [DISCHARGE_RATE] * count),
        guide=lambda s: jax.vmap(_guide)(*rows(s)).ravel(),
        state_names=OwnNames(f"{name} {i + 1}" for i in range(count) for name in _NAMES),
        best_known=round(count * OPTIMUM, 2),
    )
