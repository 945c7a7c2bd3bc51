"""The Hill Car of Lev-Yehudi et al.'s Action-Gradient MCTS, with the constants of ActionGradientMCTS.jl.

As in that code, a step that passes both the goal and the speed limit earns the prize, and the guide pushes fully in the
direction of travel. That is worse than random actions.
"""

import jax
import jax.numpy as jnp
from jax import Array

import gss
from gss._validation import OwnNames, OwnOutcomes
from gss.domains.solutions import Solution

MOST_PUSH, GRAVITY, NOISE, DT, SUBSTEPS = 4.0, 9.81, 0.1, 0.1, 10
GOAL, LEFT_EDGE, TOP_SPEED = 1.0, -1.0, 2.5
PRIZE, STEP_REWARD = 100.0, -1.0
TREES = {"alpha_state": 0.5}  # MCTS.jl's default, which the published runs left as it was


def _acceleration(x: Array, v: Array, push: Array) -> Array:
    """On a hill of height x² + x where x < 0, and x / √(1 + 5x²) beyond."""
    root = jax.lax.rsqrt(1 + 5 * x * x)
    slope = jnp.where(x < 0, 2 * x + 1, root**3)
    curvature = jnp.where(x < 0, 2.0, -15 * x * root**5)
    return (push - GRAVITY * slope - v * v * slope * curvature) / (1 + slope * slope)


def _step(s: Array, a: Array, xi: Array) -> Array:
    (x, v), h = s, DT / SUBSTEPS
    push = jnp.clip(a[0], -MOST_PUSH, MOST_PUSH) + NOISE * xi[0]
    for _ in range(SUBSTEPS):  # of the midpoint rule
        mid_x, mid_v = x + h / 2 * v, v + h / 2 * _acceleration(x, v, push)
        x, v = x + h * mid_v, v + h * _acceleration(mid_x, mid_v, push)
    return jnp.array([x, v])


def _out_of_bounds(s: Array) -> Array:
    return (s[0] < LEFT_EDGE) | (jnp.abs(s[1]) > TOP_SPEED)


def _reward(s: Array, a: Array, s_next: Array) -> Array:
    return jnp.where(s_next[0] > GOAL, PRIZE, jnp.where(_out_of_bounds(s_next), -PRIZE, STEP_REWARD))


def hill_car() -> gss.Domain:
    """Back up for a run at a steep hill, within an edge and a speed limit. The state is (x, v); the action the push."""
    solution = Solution("quickest_car", car="hill_car")
    return gss.Domain(
        name="hill-car",
        initial=lambda key: jnp.array([-0.2 * jax.random.uniform(key), 0.0]),
        step=_step,
        noise_dim=1,
        reward=_reward,
        actions=gss.Box([-MOST_PUSH], [MOST_PUSH]),
        horizon=30,
        discount=0.99,
        terminal=lambda s: _out_of_bounds(s) | (s[0] > GOAL),
        guide=lambda s: jnp.where(s[1:] < 0, -MOST_PUSH, MOST_PUSH),
        metric="discounted",
        outcomes=OwnOutcomes({"arrived": lambda s: s[0] > GOAL}),
        state_names=OwnNames(["x", "v"]),
        best_known=67.57,
        best_known_kind="best-found",
        value=solution.value,
        controllers={"reference": solution.reference},
        planner_defaults={
            "dpw": {"exploration_constant": 178.0, "k_action": 6.73, "alpha_action": 0.617, "k_state": 0.519, **TREES},
            "vpw": {"exploration_constant": 135.1, "k_action": 3.79, "alpha_action": 0.710, "k_state": 0.586, **TREES},
        },
    )
