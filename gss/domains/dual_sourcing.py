"""An inventory with a quick supplier and a slow one, with the constants of Böttcher, Asikis and Fragkos (2023)."""

import jax.numpy as jnp
import numpy as np
from jax import Array

import gss
from gss.domains._demand import Demand
from gss.domains._parameters import amount, size
from gss.domains.solutions import Solution

MOST_DEMAND, MOST_ORDER, HORIZON = 4, 8, 100
HOLDING, BACKLOG = 5.0, 495.0
ORDER_COSTS = 10.0, 5.0  # of any order from the quick supplier and from the slow one, in the authors' variant
DEMAND = Demand.of(np.arange(1, MOST_DEMAND + 2) / (MOST_DEMAND + 1))
# The least mean cost of an episode by the quick supplier's price, for lead times 2 to 4.
LEAST_COSTS: dict[float, tuple[float, ...]] = {
    5: (1672.54, 1685.96, 1690.64),
    10: (1972.31, 2040.15, 2074.92),
    20: (2317.43, 2464.12, 2555.56),
}


def _ordered(a: Array) -> Array:
    return jnp.round(jnp.clip(a, 0, MOST_ORDER))


def _step(s: Array, a: Array, xi: Array) -> Array:
    quick, slow = _ordered(a)
    left_over = s[0] + quick - DEMAND.draw(xi[0])
    return jnp.concatenate([(left_over + s[1])[None], s[2:], slow[None]])


def dual_sourcing(lead_time: int = 2, price: float = 20.0, order_costs: bool = False) -> gss.Domain:
    """Buy at once at a `price`, or for nothing `lead_time` steps ahead. The action is those two orders.

    The state is (net stock, the slow orders on their way, oldest first). The guide orders only from the slow supplier,
    and enough for the largest demand. With `order_costs`, each order also has a fixed cost.
    """
    lead_time = size("dual-sourcing", "lead_time", lead_time, least=2, most=4)
    price = amount("dual-sourcing", "price", price, most=BACKLOG)
    if not isinstance(order_costs, bool):
        raise gss.InputError(f"Domain 'dual-sourcing': `order_costs` must be true or false, not {order_costs!r}.")

    def reward(s: Array, a: Array, s_next: Array) -> Array:
        orders, left_over = _ordered(a), s_next[0] - s[1]
        ordering = jnp.where(orders > 0, jnp.asarray(ORDER_COSTS, float), 0.0).sum() if order_costs else 0.0
        return -(ordering + price * orders[0] + jnp.maximum(HOLDING * left_over, -BACKLOG * left_over))

    least_cost = None if order_costs else dict(enumerate(LEAST_COSTS.get(price, ()), 2)).get(lead_time)
    solution = Solution("dual_sourcing", lead_time=lead_time, price=price, order_costs=order_costs)
    return gss.Domain(
        name="dual-sourcing",
        initial=lambda key: jnp.zeros(lead_time).at[0].set(MOST_DEMAND),
        step=_step,
        noise_dim=1,
        reward=reward,
        actions=gss.Box([0.0, 0.0], [MOST_ORDER, MOST_ORDER]),
        horizon=HORIZON,
        guide=lambda s: jnp.array([0.0, (lead_time + 1) * MOST_DEMAND - s.sum()]),
        best_known=None if least_cost is None else -least_cost,
        best_known_kind="optimum",
        value=solution.value,
        controllers={"reference": solution.reference},
    )
