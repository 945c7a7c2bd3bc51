"""The inventory with a fixed cost for each order, by dynamic programming over whole stocks and orders."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from gss.domains import fixed_cost_inventory as problem
from gss.domains._demand import Demand
from gss.domains.solutions._grids import in_a_line, nearest, straight_on

STOCKS, ORDERS = np.arange(-200, 301), np.arange(problem.MOST_ORDER + 1)


def solve(mean_demand: float) -> dict[str, np.ndarray]:
    """The least `costs` and the best `orders` [steps left, stock]."""
    chances = Demand.poisson(mean_demand).chances
    costs = np.zeros((problem.HORIZON + 1, len(STOCKS)))
    orders = np.zeros_like(costs)
    for left in range(problem.HORIZON):
        ending = np.maximum(problem.HOLDING * STOCKS, -problem.BACKLOG * STOCKS) + costs[left]
        stocked = np.convolve(straight_on(ending, len(chances) - 1, problem.MOST_ORDER), chances, "valid")
        choices = stocked[np.arange(len(STOCKS))[:, None] + ORDERS] + problem.ORDER_COST * (ORDERS > 0)
        costs[left + 1], orders[left + 1] = choices.min(axis=1), choices.argmin(axis=1)
    return {"costs": costs, "orders": orders}


def value(tables: dict[str, Array], s: Array, steps_left: Array, **_: float) -> Array:
    return -in_a_line(STOCKS, s[0], lambda stock: tables["costs"][steps_left, stock])


def reference(tables: dict[str, Array], s: Array, steps_left: Array, **_: float) -> Array:
    return jnp.asarray(tables["orders"][steps_left, nearest(STOCKS, s)], s.dtype)
