import jax
import numpy as np
import pytest
from scipy import stats

import gss
from docs.measure.lost_sales import least_costs
from docs.measure.simulation import guide_returns
from gss.domains.solutions import Solution

DOMAIN = gss.domains.load("lost-sales")
# The optimal long-run cost a step for lead times 1 to 4, from another program. Zipkin gives 4.40, 4.73, 7.66 and 8.89.
LONG_RUN = {4: [4.041, 4.395, 4.599, 4.729], 9: [5.438, 6.094, 6.531, 6.836], 19: [6.676, 7.664, 8.363, 8.887]}


def test_demand_is_poisson_and_orders_queue():
    xi = np.random.default_rng(0).normal(size=(5000, 1))
    demand = stats.poisson.ppf(stats.norm.cdf(xi[:, 0]), 5)
    after = jax.vmap(DOMAIN.step, (None, None, 0))(np.array([7.5, 1, 2, 3]), np.array([4.5]), xi)
    np.testing.assert_array_equal(after, np.c_[np.maximum(7.5 - demand, 0) + 1, np.tile([2, 3, 4.5], (5000, 1))])
    at_once = gss.domains.load("lost-sales", lead_time=1)
    np.testing.assert_array_equal(at_once.step(np.array([7.0]), np.array([4.0]), np.zeros(1)), [7 - 5 + 4])


@pytest.mark.parametrize("stock", [0.0, 3.3, 8.0, 40.0])
def test_the_reward_is_the_mean_cost_of_the_day(stock):
    cost = stats.poisson(5).expect(lambda d: np.maximum(stock - d, 0) + 9 * np.maximum(d - stock, 0))
    assert DOMAIN.reward(np.array([stock, 1, 2, 3]), np.ones(1), np.zeros(4)) == pytest.approx(-cost, abs=1e-4)


@pytest.mark.parametrize("penalty", LONG_RUN)
@pytest.mark.parametrize("lead_time", [1, 2, 3, 4])
def test_best_known_is_the_value_of_the_start_and_grows_as_published(lead_time, penalty):
    domain = gss.domains.load("lost-sales", lead_time=lead_time, penalty=penalty)
    episode, step = least_costs(domain)
    assert episode == pytest.approx(-domain.best_known, abs=0.01)
    assert step == pytest.approx(LONG_RUN[penalty][lead_time - 1], abs=0.001)


def test_the_guide_orders_up_to_the_newsvendors_level():
    assert DOMAIN.guide(np.array([7.0, 5, 5, 5])) == stats.poisson.ppf(0.9, 25) - 22


def test_a_capped_base_stock_is_near_the_optimum_and_serves_long_lead_times(returns):
    capped = returns(DOMAIN, Solution("capped_base_stock", lead_time=4, penalty=9.0).reference, 2000)
    print(f"\ncapped base stock: {capped.mean():.1f} ± {stats.sem(capped):.1f}")
    assert 1.02 * DOMAIN.best_known < capped.mean() < DOMAIN.best_known
    slow = gss.domains.load("lost-sales", lead_time=10)
    reference, guide = returns(slow, slow.controllers["reference"], 500), guide_returns(slow, 500)
    assert slow.value is None
    assert guide.mean() + 100 < reference.mean() < DOMAIN.best_known
