"""Clark and Scarf's three stages in series, with the constants of Snyder and Shen's Example 6.1."""

import jax.numpy as jnp
import numpy as np
from jax import Array

import gss
from gss._validation import OwnNames
from gss.domains.solutions import Solution

MEAN_DEMAND, DEMAND_STD, MOST_SHIPPED, HORIZON = 5.0, 1.0, 12.0, 100
HOLDING, BACKLOG = (7.0, 4.0, 2.0), 37.12  # the cost of a unit at each stage, and of a unit owed
START = np.array([1.5, 5.5, 5.7, 5.0])
LEAD_TIMES = np.array([1, 2, 4])  # steps from each stage's order to the customer


def _step(s: Array, a: Array, xi: Array) -> Array:
    shop, depot, factory, on_its_way = s
    to_shop, to_depot = jnp.clip(a[0], 0.0, depot), jnp.clip(a[1], 0.0, factory)
    demand = MEAN_DEMAND + DEMAND_STD * xi[0]
    return jnp.array(
        [shop + to_shop - demand, depot - to_shop + to_depot, factory - to_depot + on_its_way, jnp.maximum(a[2], 0.0)]
    )


def _reward(s: Array, a: Array, s_next: Array) -> Array:
    shop, depot, factory, _ = s_next
    return -(jnp.maximum(HOLDING[0] * shop, -BACKLOG * shop) + HOLDING[1] * depot + HOLDING[2] * factory)


def top_up(s: Array, levels: Array | np.ndarray) -> Array:
    """The shipments [3] that raise each stage's echelon stock, its own and all downstream, to `levels` [3]."""
    return jnp.clip(levels - jnp.array([s[0], s[0] + s[1], s[0] + s[1] + s[2] + s[3]]), 0.0, MOST_SHIPPED)


def supply_chain() -> gss.Domain:
    """Keep a shop supplied. The state is the stock of (shop, depot, factory) and the supplier's shipment on its way.

    The action is what goes to each of the three. The guide covers the mean demand, with no safety stock.
    """
    solution = Solution("supply_chain")
    return gss.Domain(
        name="supply-chain",
        initial=lambda key: jnp.asarray(START),
        step=_step,
        noise_dim=1,
        reward=_reward,
        actions=gss.Box([0.0] * 3, [MOST_SHIPPED] * 3),
        horizon=HORIZON,
        guide=lambda s: top_up(s, MEAN_DEMAND * LEAD_TIMES),
        state_names=OwnNames(["shop", "depot", "factory", "on its way"]),
        best_known=-4716.8,
        best_known_kind="optimum",
        value=solution.value,
        controllers={"reference": solution.reference},
    )
