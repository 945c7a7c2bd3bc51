"""Dual sourcing, by dynamic programming over whole stocks and orders. The two orders are chosen one after the other."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from gss.domains import dual_sourcing as problem
from gss.domains.solutions._grids import in_a_line, nearest, straight_on

STOCKS, ORDERS = np.arange(-12, 29), np.arange(problem.MOST_ORDER + 1)


def solve(lead_time: int, price: float, order_costs: bool) -> dict[str, np.ndarray]:
    """The least `costs` and the best `quick` and `slow` orders [steps left, stock, *slow orders on their way]."""
    quick_costs, slow_costs = (order_costs * fixed * (ORDERS > 0) for fixed in problem.ORDER_COSTS)
    costs = np.zeros((problem.HORIZON + 1, len(STOCKS), *[len(ORDERS)] * (lead_time - 1)))
    quick, slow = np.zeros_like(costs), np.zeros_like(costs)
    # What can be left over after a quick order and the demand, and the places in it of each stock after its order.
    left_over = np.arange(STOCKS[0] - problem.MOST_DEMAND, STOCKS[-1] + problem.MOST_ORDER + 1)
    today = np.maximum(problem.HOLDING * left_over, -problem.BACKLOG * left_over).reshape(-1, *[1] * lead_time)
    stocked, after_order = np.arange(problem.MOST_DEMAND, len(left_over)), np.arange(len(STOCKS))[:, None] + ORDERS
    for left in range(problem.HORIZON):
        later = straight_on(costs[left], problem.MOST_DEMAND, 2 * problem.MOST_ORDER)
        ending = today + later[np.arange(len(left_over))[:, None] + ORDERS]  # [left over, *on their way, slow order]
        by_slow = slow_costs + sum(chance * ending[stocked - d] for d, chance in enumerate(problem.DEMAND.chances))
        by_quick = np.moveaxis(by_slow.min(axis=-1)[after_order], 1, -1) + price * ORDERS + quick_costs
        best = by_quick.round(6).argmin(axis=-1)
        costs[left + 1], quick[left + 1] = by_quick.min(axis=-1), best
        slow[left + 1] = np.take_along_axis(by_slow.round(6).argmin(axis=-1)[after_order], best[:, None], axis=1)[:, 0]
    return {"costs": costs, "quick": quick, "slow": slow}


def value(tables: dict[str, Array], s: Array, steps_left: Array, **_: Any) -> Array:
    return -in_a_line(STOCKS, s[0], lambda stock: tables["costs"][steps_left, stock, *nearest(ORDERS, s[1:])])


def reference(tables: dict[str, Array], s: Array, steps_left: Array, **_: Any) -> Array:
    place = steps_left, nearest(STOCKS, s[0]), *nearest(ORDERS, s[1:])
    return jnp.array([tables["quick"][place], tables["slow"][place]], s.dtype)
