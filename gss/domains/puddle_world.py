"""Sutton's puddle world (1996), with the constants of RLPy."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import gss
from gss._validation import OwnNames, OwnOutcomes
from gss.domains._parameters import amount
from gss.domains.solutions import Solution

STRIDE, GOAL, HORIZON = 0.05, 1.9, 100
RADIUS, DEPTH_COST = 0.1, 400.0
PUDDLES = ((0.1, 0.75), (0.45, 0.75)), ((0.45, 0.4), (0.45, 0.8))  # the ends of each one's middle, along an axis
DIRECTIONS = np.array([[1.0, 0.0], [0.0, 1.0], [-1.0, 0.0], [0.0, -1.0]])
NOISE, OPTIMUM = 0.01, -20.45


def arrived(s: Array) -> Array:
    return s[0] + s[1] > GOAL


def step_cost(s: Array) -> Array:
    """Of a step that ends at `s` [2, ...], short of the goal."""
    squares = [sum((x - jnp.clip(x, *span)) ** 2 for x, *span in zip(s, *ends, strict=True)) for ends in PUDDLES]
    return 1 + DEPTH_COST * jnp.maximum(RADIUS - jnp.sqrt(jnp.minimum(*squares)), 0.0)


def _initial(key: Array) -> Array:
    def draw(number: Array) -> Array:
        return jax.random.uniform(jax.random.fold_in(key, number), (2,))

    return draw(jax.lax.while_loop(lambda number: arrived(draw(number)), lambda number: number + 1, jnp.int32(0)))


def puddle_world(noise: float = NOISE) -> gss.Domain:
    """Cross the unit square to its far corner, round two puddles. The state is (x, y); the action a direction.

    `noise` is the standard deviation of each coordinate of a step. The guide heads for the corner, through any puddle.
    """
    noise = amount("puddle-world", "noise", noise, most=0.2)
    solution = Solution("puddle_world", noise=noise)
    return gss.Domain(
        name="puddle-world",
        initial=_initial,
        step=lambda s, a, xi: jnp.clip(s + STRIDE * a + noise * xi, 0.0, 1.0),
        noise_dim=2,
        reward=lambda s, a, s_next: jnp.where(arrived(s_next), 0.0, -step_cost(s_next)),
        actions=gss.Finite(DIRECTIONS),
        horizon=HORIZON,
        terminal=arrived,
        guide=lambda s: jnp.where(s[0] < s[1], jnp.array([1.0, 0.0]), jnp.array([0.0, 1.0])),
        outcomes=OwnOutcomes({"arrived": arrived}),
        state_names=OwnNames(["x", "y"]),
        best_known=OPTIMUM if noise == NOISE else None,
        best_known_kind="optimum",
        value=solution.value,
        controllers={"reference": solution.reference},
    )
