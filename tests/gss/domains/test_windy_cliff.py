"""The optimum by dynamic programming, and what falls short of it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import gss
from docs.measure.simulation import guide_returns
from docs.measure.windy_cliff import DOMAIN, open_loop_returns, optima

ZERO = jnp.zeros(2)


def test_has_the_structure_that_the_solver_assumes():
    s, a, xi, s_next = np.random.default_rng(0).uniform(-1, 1, (4, 100, 2)) * np.array([9, 1, 3, 9])[:, None, None]
    gust = jax.jacobian(DOMAIN.step, 2)(ZERO, ZERO, ZERO)
    np.testing.assert_allclose(jax.vmap(DOMAIN.step)(s, a, xi), s + a + xi * np.diag(gust), atol=1e-5)
    np.testing.assert_array_equal(jax.vmap(DOMAIN.reward)(s, a, s_next), jax.vmap(DOMAIN.reward)(0 * s, 0 * a, s_next))
    assert repr(DOMAIN.actions) == "Box([-1.0, -1.0], [1.0, 1.0])"


def test_best_known_is_the_converged_optimum():
    assert DOMAIN.best_known == pytest.approx(optima()[-1], abs=0.01)


def test_the_guide_is_safe_and_slow():
    earned = guide_returns(DOMAIN, 4000)
    assert earned.min() > -DOMAIN.horizon
    assert earned.mean() < DOMAIN.best_known - 4


def test_a_replanned_open_loop_plan_is_misled():
    earned = open_loop_returns()
    assert earned.mean() + 3 * stats.sem(earned) < DOMAIN.best_known - 2


def test_in_a_gale_the_optimum_goes_round():
    gale, start = gss.domains.load("windy-cliff", wind=0.7), jnp.array([0.0, 2.0])
    assert gale.step(ZERO, ZERO, jnp.ones(2)).tolist() == pytest.approx([0.15, 0.7])
    assert gale.value(start, 30) == pytest.approx(-15.3, abs=0.1)
    before_the_passage = jnp.array([0.5, 2.0])
    assert gale.controllers["reference"](before_the_passage, 30)[1] == 1
    assert DOMAIN.controllers["reference"](before_the_passage, 30)[1] < 0
