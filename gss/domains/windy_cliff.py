"""A windy passage between a cliff and a chasm, or a long walk round.

An open-loop planner goes round however often it plans again, since gusts add up under a fixed list of strides. At a
`wind` of 0.7 the optimum goes round too.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import gss
from gss._validation import OwnNames, OwnOutcomes
from gss.domains._parameters import amount
from gss.domains.solutions import Solution

BREEZE, WIND = 0.15, 0.33  # standard deviations of a gust: along the cliff, and by default across it
GOAL, FALL, HORIZON = 9.0, -50.0, 30
CHASM_X, CHASM_Y = (2.0, 8.0), (2.0, 8.0)  # the cliff is at y = 0
OPTIMA = {WIND: -10.19}  # by the wind


def fell(s: Array) -> Array:
    x, y = s
    return (y < 0) | ((x > CHASM_X[0]) & (x < CHASM_X[1]) & (y > CHASM_Y[0]) & (y < CHASM_Y[1]))


def _walk_round(s: Array) -> Array:
    """Go inland, two strides clear of the chasm, and then straight for the goal."""
    x, y = s
    return jnp.where(
        (x < CHASM_X[0]) & (y < CHASM_Y[1] + 1), jnp.array([-x, 1.0]), jnp.array([1.0, CHASM_Y[1] + 2 - y])
    )


def windy_cliff(wind: float = WIND) -> gss.Domain:
    """Reach x = 9 in few steps. The state is (x, y); the action is a stride.

    The passage is safe for a walker who corrects every gust, and deadly for a fixed list of strides. `wind` is the
    standard deviation of a gust across the passage. In a gale the long way round is better.
    """
    wind = amount("windy-cliff", "wind", wind, most=1)
    gusts, solution = np.array([BREEZE, wind]), Solution("windy_cliff", wind=wind)
    return gss.Domain(
        name="windy-cliff",
        initial=lambda key: jnp.array([0.0, 1.0 + 2.0 * jax.random.uniform(key)]),
        step=lambda s, a, xi: s + a + gusts * xi,
        noise_dim=2,
        reward=lambda s, a, s_next: jnp.where(fell(s_next), FALL, -1.0),
        actions=gss.Box([-1.0, -1.0], [1.0, 1.0]),
        horizon=HORIZON,
        terminal=lambda s: fell(s) | (s[0] >= GOAL),
        guide=_walk_round,
        outcomes=OwnOutcomes({"fell": fell, "arrived": lambda s: (s[0] >= GOAL) & ~fell(s)}),
        state_names=OwnNames(["x", "y"]),
        best_known=OPTIMA.get(wind),
        best_known_kind="optimum",
        value=solution.value,
        controllers={"reference": solution.reference},
    )
