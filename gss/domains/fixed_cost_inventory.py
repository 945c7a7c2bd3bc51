"""The inventory with a fixed cost for each order, with the constants of Zheng and Federgruen (1991)."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

import gss
from gss._validation import OwnNames
from gss.domains._demand import Demand
from gss.domains._parameters import amount
from gss.domains.solutions import Solution

ORDER_COST, HOLDING, BACKLOG = 64.0, 1.0, 9.0
MOST_ORDER, HORIZON = 100, 100
LEAST_COSTS = {10.0: 3512.53, 25.0: 5428.81}  # of an episode, by the mean demand


def _ordered(a: Array) -> Array:
    return jnp.round(jnp.clip(a[0], 0, MOST_ORDER))


def _reward(s: Array, a: Array, s_next: Array) -> Array:
    ordering = jnp.where(_ordered(a) > 0, ORDER_COST, 0.0)
    return -(ordering + jnp.maximum(HOLDING * s_next[0], -BACKLOG * s_next[0]))


def fixed_cost_inventory(mean_demand: float = 10.0) -> gss.Domain:
    """Order seldom, and much at a time. The state is the stock, below 0 when units are owed; the action the order.

    The guide tops the stock up at every step, which would be optimal if an order cost nothing.
    """
    mean_demand = amount("fixed-cost-inventory", "mean_demand", mean_demand, most=40)
    demand, solution = Demand.poisson(mean_demand), Solution("fixed_cost_inventory", mean_demand=mean_demand)
    level = float(np.ceil(special.pdtrik(BACKLOG / (BACKLOG + HOLDING), mean_demand)))
    return gss.Domain(
        name="fixed-cost-inventory",
        initial=lambda key: jnp.zeros(1),
        step=lambda s, a, xi: s + _ordered(a) - demand.draw(xi[0]),
        noise_dim=1,
        reward=_reward,
        actions=gss.Box([0.0], [MOST_ORDER]),
        horizon=HORIZON,
        guide=lambda s: jnp.maximum(level - s, 0.0),
        state_names=OwnNames(["stock"]),
        best_known=-LEAST_COSTS[mean_demand] if mean_demand in LEAST_COSTS else None,
        best_known_kind="optimum",
        value=solution.value,
        controllers={"reference": solution.reference},
    )
