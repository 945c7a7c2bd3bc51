"""Against the policies and costs of Zheng and Federgruen (1991), as stockpyl's tests give them."""

import jax
import numpy as np
import pytest
from scipy import stats

import gss


@pytest.mark.parametrize(("mean", "reorder", "level", "cost"), [(10, 6, 40, 35.022), (25, 19, 56, 54.262)])
def test_the_solution_is_the_published_one(mean, reorder, level, cost):
    domain, stocks = gss.domains.load("fixed-cost-inventory", mean_demand=mean), np.arange(-20.0, 70)
    orders = jax.vmap(domain.controllers["reference"], (0, None))(stocks[:, None], 100)[:, 0]
    np.testing.assert_array_equal(orders, np.where(stocks <= reorder, level - stocks, 0))
    start = np.zeros(1)
    assert (domain.value(start, 50) - domain.value(start, 100)) / 50 == pytest.approx(cost, abs=0.005)
    assert domain.value(start, 100) == pytest.approx(domain.best_known, abs=0.01)


def test_demand_is_poisson_and_an_order_is_rounded_before_it_is_charged():
    domain, noise = gss.domains.load("fixed-cost-inventory"), stats.norm.ppf(np.linspace(0.001, 0.999, 500))[:, None]
    after = jax.vmap(domain.step, (None, None, 0))(np.array([3.0]), np.array([6.6]), noise)
    np.testing.assert_array_equal(10 - after, stats.poisson(10).ppf(stats.norm.cdf(noise)))
    rewards = [domain.reward(np.zeros(1), np.array([order]), np.array([x])) for order, x in [(0.4, 2.0), (0.6, -2.0)]]
    assert rewards == [-2, -64 - 18]
