"""The Mountain Car of Lev-Yehudi et al.'s Action-Gradient MCTS, with the constants of ActionGradientMCTS.jl.

As in that code, a step that passes both the goal and the speed limit earns the prize, and the guide pushes fully in the
direction of travel. That is worse than random actions.
"""

import jax
import jax.numpy as jnp
from jax import Array

import gss
from gss._validation import OwnNames, OwnOutcomes
from gss.domains.solutions import Solution

POWER, GRAVITY, NOISE = 0.001, 0.0025, 0.1
GOAL, LEFT_EDGE, TOP_SPEED = 0.5, -1.5, 0.05
PRIZE, STEP_REWARD = 100.0, -0.1
TREES = {"alpha_state": 0.5}  # MCTS.jl's default, which the published runs left as it was


def _step(s: Array, a: Array, xi: Array) -> Array:
    x, v = s
    v = v + POWER * jnp.clip(a[0] + NOISE * xi[0], -1.0, 1.0) - GRAVITY * jnp.cos(3 * x)
    return jnp.array([x + v, v])


def _out_of_bounds(s: Array) -> Array:
    return (s[0] < LEFT_EDGE) | (jnp.abs(s[1]) > TOP_SPEED)


def _reward(s: Array, a: Array, s_next: Array) -> Array:
    return jnp.where(s_next[0] > GOAL, PRIZE, jnp.where(_out_of_bounds(s_next), -PRIZE, STEP_REWARD))


def noisy_mountain_car() -> gss.Domain:
    """Rock a weak car up a hill without passing a speed limit. The state is (x, v); the action is the push."""
    solution = Solution("quickest_car", car="noisy_mountain_car")
    return gss.Domain(
        name="noisy-mountain-car",
        initial=lambda key: jnp.array([-0.2 * jax.random.uniform(key), 0.0]),
        step=_step,
        noise_dim=1,
        reward=_reward,
        actions=gss.Box([-1.0], [1.0]),
        horizon=200,
        discount=0.99,
        terminal=lambda s: _out_of_bounds(s) | (s[0] > GOAL),
        guide=lambda s: jnp.where(s[1:] < 0, -1.0, 1.0),
        metric="discounted",
        outcomes=OwnOutcomes({"arrived": lambda s: s[0] > GOAL}),
        state_names=OwnNames(["x", "v"]),
        best_known=40.88,
        best_known_kind="best-found",
        value=solution.value,
        controllers={"reference": solution.reference},
        planner_defaults={
            "dpw": {"exploration_constant": 112.2, "k_action": 6.13, "alpha_action": 0.595, "k_state": 0.24, **TREES},
            "vpw": {"exploration_constant": 116.8, "k_action": 2.09, "alpha_action": 0.718, "k_state": 0.278, **TREES},
        },
    )
