"""Against the least costs a step in the logs of Böttcher, Asikis and Fragkos (2023)."""

import jax
import numpy as np
import pytest
from scipy import stats

import gss

PUBLISHED = {2: (16.77, 19.74, 23.07), 3: (16.88, 20.34, 24.34), 4: (16.90, 20.62, 25.04)}  # at prices of 5, 10 and 20


def long_run_cost(domain):
    start = domain.initial(None)
    return (domain.value(start, 40) - domain.value(start, 100)) / 60


@pytest.mark.parametrize("lead_time", PUBLISHED)
def test_the_long_run_costs_are_the_published_ones(lead_time):
    for price, cost in zip((5, 10, 20), PUBLISHED[lead_time], strict=True):
        domain = gss.domains.load("dual-sourcing", lead_time=lead_time, price=price)
        assert long_run_cost(domain) == pytest.approx(cost, abs=0.01)
        assert domain.value(domain.initial(None), 100) == pytest.approx(domain.best_known, abs=0.01)


def test_the_variant_with_a_cost_for_each_order():
    assert long_run_cost(gss.domains.load("dual-sourcing", order_costs=True)) == pytest.approx(28.077, abs=0.005)


def test_a_step_by_hand():
    domain, state, orders = gss.domains.load("dual-sourcing", lead_time=3), np.array([1.0, 2, 3]), np.array([1.2, 3.8])
    after = domain.step(state, orders, np.array([2.0]))  # the largest demand, 4
    assert after.tolist() == [0, 3, 4]
    assert domain.reward(state, orders, after) == -(20 + 2 * 495)


def test_the_value_is_the_best_over_all_orders_of_the_domains_own_steps():
    domain, rng = gss.domains.load("dual-sourcing", lead_time=3, order_costs=True), np.random.default_rng(0)
    states = np.column_stack([rng.integers(-4, 12, 30), rng.integers(0, 5, (30, 2))]).astype(float)
    demands, orders = stats.norm.ppf([[0.1], [0.3], [0.5], [0.7], [0.9]]), np.indices((9, 9)).reshape(2, -1).T * 1.0

    def worth(s, a):
        after = jax.vmap(domain.step, (None, None, 0))(s, a, demands)
        return jax.vmap(lambda x: domain.reward(s, a, x) + domain.value(x, 19))(after).mean()

    def three_ways(s):
        best = jax.vmap(worth, (None, 0))(s, orders).max()
        return domain.value(s, 20), best, worth(s, domain.controllers["reference"](s, 20))

    value, best, chosen = jax.jit(jax.vmap(three_ways))(states)
    np.testing.assert_allclose([best, chosen], [value, value], rtol=1e-5)
