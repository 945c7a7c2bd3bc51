"""Lost sales, by dynamic programming over whole stocks and orders.

That also solves the problem with fractional ones. Add one uniform number to the running total of deliveries and round
down: any fractional policy becomes a whole one with the same mean cost. So the value of a fractional state is the mean
of its roundings' values, and since the cost is convex, the mean of their orders is optimal.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gss.domains import lost_sales as problem
from gss.domains.solutions._grids import straight_on

STOCKS, ORDERS = np.arange(64), np.arange(problem.MOST_ORDER + 1)
LAYERS = 32  # with more steps left, the orders stay the same and each step adds the long-run cost


def solve(lead_time: int, penalty: float) -> dict[str, np.ndarray]:
    """The least `costs` and best `orders` [steps left, stock, *orders on their way], and the `long_run` cost a step."""
    left_over = np.zeros((len(STOCKS), len(STOCKS)))  # chances [stock, stock after demand]
    np.add.at(left_over, (STOCKS[:, None], np.maximum(STOCKS[:, None] - problem.DEMANDS, 0)), problem.CHANCES)
    today = np.asarray(jax.vmap(lambda stock: problem.cost(stock, penalty))(jnp.asarray(STOCKS, float)))
    today = today.reshape(-1, *[1] * (lead_time - 1))
    costs = np.zeros((LAYERS + 1, len(STOCKS), *[len(ORDERS)] * (lead_time - 1)))
    orders = np.zeros_like(costs)
    for left in range(LAYERS):
        continued = straight_on(costs[left], 0, problem.MOST_ORDER)
        ahead = np.tensordot(left_over, continued[STOCKS[:, None] + ORDERS], 1)  # [*state, order]
        costs[left + 1], orders[left + 1] = today + ahead.min(axis=-1), ahead.round(6).argmin(axis=-1)
    start = (round(problem.MEAN_DEMAND),) * lead_time
    return {"costs": costs, "orders": orders, "long_run": costs[-1][start] - costs[-2][start]}


def _read(table: Array, s: Array, steps_left: Array) -> Array:
    """The mean of `table` over the roundings of `s`. Above the largest stock, it continues in a straight line."""
    wholes, fractions = jnp.divmod(jnp.cumsum(jnp.maximum(s, 0.0)), 1.0)
    cuts = jnp.sort(jnp.append(fractions, 0.0))
    stock, *queue = jnp.diff(wholes + (fractions > cuts[:, None]), prepend=0.0).astype(int).T
    layer, below = jnp.minimum(steps_left, LAYERS), jnp.minimum(stock, len(STOCKS) - 2)
    low, high = (table[layer, row, *queue] for row in (below, below + 1))
    return jnp.sum(jnp.diff(cuts, append=1.0) * (low + (stock - below) * (high - low)))


def value(tables: dict[str, Array], s: Array, steps_left: Array, **_: float) -> Array:
    return -(_read(tables["costs"], s, steps_left) + tables["long_run"] * jnp.maximum(steps_left - LAYERS, 0))


def reference(tables: dict[str, Array], s: Array, steps_left: Array, **_: float) -> Array:
    return _read(tables["orders"], s, steps_left)[None]
