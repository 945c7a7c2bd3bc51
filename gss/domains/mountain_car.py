"""Gymnasium's MountainCarContinuous-v0, after Moore (1990), for 300 steps."""

import jax
import jax.numpy as jnp
from jax import Array

import gss
from gss._validation import OwnNames, OwnOutcomes
from gss.domains.solutions import Solution

POWER, GRAVITY, EFFORT = 0.0015, 0.0025, 0.1
GOAL, LEFT_WALL, RIGHT_WALL, TOP_SPEED = 0.45, -1.2, 0.6, 0.07


def _step(s: Array, a: Array, xi: Array) -> Array:
    x, v = s
    v = jnp.clip(v + POWER * jnp.clip(a[0], -1.0, 1.0) - GRAVITY * jnp.cos(3 * x), -TOP_SPEED, TOP_SPEED)
    x = jnp.clip(x + v, LEFT_WALL, RIGHT_WALL)
    return jnp.array([x, jnp.where((x <= LEFT_WALL) & (v < 0), 0.0, v)])


def _arrived(s: Array) -> Array:
    return (s[0] >= GOAL) & (s[1] >= 0)


def mountain_car() -> gss.Domain:
    """Rock a weak car up to a flag, with little effort. The state is (x, v); the action is the push.

    There is no noise and no guide. The only reward is about a hundred steps away, and idling earns 0.
    """
    solution = Solution("mountain_car")
    return gss.Domain(
        name="mountain-car",
        initial=lambda key: jnp.array([jax.random.uniform(key, minval=-0.6, maxval=-0.4), 0.0]),
        step=_step,
        noise_dim=0,
        reward=lambda s, a, s_next: jnp.where(_arrived(s_next), 100.0, 0.0) - EFFORT * a[0] ** 2,
        actions=gss.Box([-1.0], [1.0]),
        horizon=300,
        terminal=_arrived,
        outcomes=OwnOutcomes({"arrived": _arrived}),
        state_names=OwnNames(["x", "v"]),
        best_known=98.98,
        best_known_kind="best-found",
        value=solution.value,
        controllers={"reference": solution.reference},
    )
