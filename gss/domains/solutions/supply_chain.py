"""The supply chain, by Clark and Scarf's decomposition into one problem for each echelon stock.

A stage's echelon stock is its own and all that is downstream. The least cost is a sum of functions of the four (the
supplier's shipment counts as a stage), and each stage tops its echelon stock up to a level. The decomposition ignores
the bound on a shipment, which the optimal policy would reach only after a demand seven standard deviations too high.
In a state so short of stock that the bound matters, the value is a little too high.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from gss.domains import supply_chain as problem
from gss.domains.solutions._grids import in_a_line

CELL = 0.1
STOCKS = CELL * np.arange(-1000, 3001)
DEMAND_REACH = round((problem.MEAN_DEMAND + 8 * problem.DEMAND_STD) / CELL)  # in cells


def _density(z: np.ndarray) -> np.ndarray:
    return np.exp(-z * z / 2) / np.sqrt(2 * np.pi)


def _after_demand(costs: np.ndarray) -> np.ndarray:
    """The mean of costs(stock - demand), with `costs` continued in a straight line beyond the grid."""
    chances = _density((CELL * np.arange(-DEMAND_REACH, DEMAND_REACH + 1) - problem.MEAN_DEMAND) / problem.DEMAND_STD)
    return np.convolve(np.pad(costs, DEMAND_REACH, "reflect", reflect_type="odd"), chances / chances.sum(), "valid")


def _least(costs: np.ndarray) -> tuple[float, float]:
    """Where convex `costs` are least, and that cost, from a parabola through the lowest three points."""
    i = int(np.argmax(costs < costs.min() + 1e-7))
    if i == 0:  # the episode ends before a shipment could be of use
        return STOCKS[0], costs[0]
    slope, curvature = (costs[i + 1] - costs[i - 1]) / 2, costs[i + 1] - 2 * costs[i] + costs[i - 1]
    return STOCKS[i] - CELL * slope / curvature, costs[i] - slope**2 / (2 * curvature)


def solve() -> dict[str, np.ndarray]:
    """The least `costs` [steps left, echelon, stock], and the `levels` [steps left, 3] to top up to."""
    left_over = STOCKS - problem.MEAN_DEMAND
    z = left_over / problem.DEMAND_STD
    owed = problem.DEMAND_STD * (_density(z) - z * special.ndtr(-z))
    today = np.outer(-np.diff([*problem.HOLDING, 0.0, 0.0]), left_over)
    today[0] += (problem.HOLDING[0] + problem.BACKLOG) * owed
    costs, levels = np.zeros((problem.HORIZON + 1, *today.shape)), np.zeros((problem.HORIZON + 1, 3))
    for left in range(1, problem.HORIZON + 1):
        topped_up = today + [_after_demand(echelon) for echelon in costs[left - 1]]  # by the stock after shipments
        costs[left, 3] = topped_up[2]  # the factory gets what is on its way, whatever that is
        for stage, echelon in enumerate([0, 1, 3]):
            level, least = _least(topped_up[echelon])
            levels[left, stage] = level
            costs[left, echelon] += np.where(level < STOCKS, topped_up[echelon], least)
            if echelon < 3:  # the next echelon pays for leaving this one short; the supplier never does
                costs[left, echelon + 1] += np.where(level > STOCKS, topped_up[echelon] - least, 0.0)
    return {"costs": costs, "levels": levels}


def value(tables: dict[str, Array], s: Array, steps_left: Array) -> Array:
    return -in_a_line(STOCKS, jnp.cumsum(s), lambda cell: tables["costs"][steps_left, jnp.arange(4), cell]).sum()


def reference(tables: dict[str, Array], s: Array, steps_left: Array) -> Array:
    return problem.top_up(s, tables["levels"][steps_left])
