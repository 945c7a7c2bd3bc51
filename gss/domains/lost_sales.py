"""The inventory with lost sales and a lead time, with the constants of Zipkin (2008).

Averaging the cost over the day's demand changes no policy's mean return, and fractional orders do not change the
optimum.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

import gss
from gss.domains._demand import Demand
from gss.domains._parameters import amount, size
from gss.domains.solutions import Solution

MEAN_DEMAND, MOST_ORDER, HORIZON = 5.0, 12, 100
DEMANDS = np.arange(22)  # a larger one has a chance of 2e-8
DEMAND = Demand.of(special.pdtr(DEMANDS, MEAN_DEMAND))
CHANCES = DEMAND.chances
LONGEST_SOLVED = 4  # the longest lead time whose states fit in a table
# The least mean cost of an episode by penalty, for lead times 1 to 4.
LEAST_COSTS: dict[float, tuple[float, ...]] = {
    4: (403.94, 438.47, 457.99, 470.29),
    9: (546.19, 611.49, 653.90, 682.77),
    19: (677.16, 779.46, 849.93, 901.78),
}


def _step(s: Array, a: Array, xi: Array) -> Array:
    demand = DEMAND.draw(xi[0])
    queue = jnp.concatenate([s[1:], jnp.clip(a, 0.0, MOST_ORDER)])
    return jnp.concatenate([jnp.maximum(s[:1] - demand, 0.0) + queue[:1], queue[1:]])


def cost(stock: Array, penalty: float) -> Array:
    """The mean over today's demand, since the next state does not tell how many sales were lost."""
    chances, demands = (jnp.asarray(table, float) for table in (CHANCES, DEMANDS))
    left_over = jnp.sum(chances * jnp.maximum(stock - demands, 0.0))
    return left_over + penalty * (MEAN_DEMAND - stock + left_over)


def _newsvendor_level(lead_time: int, penalty: float) -> float:
    """The base stock that would be optimal if customers waited: a quantile of demand until an order is on sale."""
    return float(np.ceil(special.pdtrik(penalty / (penalty + 1), (lead_time + 1) * MEAN_DEMAND)))


def lost_sales(lead_time: int = 4, penalty: float = 9.0) -> gss.Domain:
    """Order stock that comes `lead_time` steps later. The state is (stock, the orders on their way, oldest first).

    A unit left over costs 1 and a lost sale `penalty`. The guide orders up to the newsvendor's base stock.
    """
    lead_time = size("lost-sales", "lead_time", lead_time, most=20)
    penalty = amount("lost-sales", "penalty", penalty, most=1000)
    level = _newsvendor_level(lead_time, penalty)
    least_cost = dict(enumerate(LEAST_COSTS.get(penalty, ()), 1)).get(lead_time)
    exact = lead_time <= LONGEST_SOLVED
    solution = Solution("lost_sales" if exact else "capped_base_stock", lead_time=lead_time, penalty=penalty)
    return gss.Domain(
        name="lost-sales",
        initial=lambda key: jnp.full(lead_time, MEAN_DEMAND),
        step=_step,
        noise_dim=1,
        reward=lambda s, a, s_next: -cost(s[0], penalty),
        actions=gss.Box([0.0], [MOST_ORDER]),
        horizon=HORIZON,
        guide=lambda s: jnp.maximum(level - jnp.sum(s, keepdims=True), 0.0),
        best_known=None if least_cost is None else -least_cost,
        best_known_kind="optimum",
        value=solution.value if exact else None,
        controllers={"reference": solution.reference},
    )
