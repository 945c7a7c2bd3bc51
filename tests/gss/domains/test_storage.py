"""The reference value by dynamic programming, from the domain's functions alone."""

import jax
import numpy as np
import pytest

import gss
from docs.measure.simulation import guide_returns
from docs.measure.storage import COARSE, DOMAIN, FINE, Grid, open_loop_return


@pytest.fixture(scope="module")
def solution():
    grid = Grid(*FINE)
    return grid, *grid.optimum()


def test_best_known_is_the_converged_optimum(solution):
    coarse, fine = Grid(*COARSE).optimum()[0], solution[1]
    assert fine == pytest.approx(coarse, abs=0.05)
    assert DOMAIN.best_known == pytest.approx(fine, abs=0.01)


def test_value_agrees_with_this_independent_grid(solution):
    grid, _, values = solution
    usual = np.abs(grid.prices) < 2
    states = np.stack(np.meshgrid(grid.charges, grid.prices[usual], indexing="ij"), axis=-1).reshape(-1, 2)
    np.testing.assert_allclose(jax.vmap(DOMAIN.value, (0, None))(states, 60), values[:, usual].ravel(), atol=0.01)


@pytest.mark.parametrize("count", [2, 3])
def test_copies_are_independent_batteries(count):
    many, rng = gss.domains.load("storage", count=count), np.random.default_rng(count)
    assert (many.state_dim, many.actions.dim, many.best_known) == (2 * count, count, pytest.approx(count * 50.09))
    for s, a, xi in zip(rng.uniform([0, -1], [10, 1], (5, count, 2)), *rng.normal(0, 3, (2, 5, count, 1)), strict=True):
        after, whole = jax.vmap(DOMAIN.step)(s, a, xi), (s.ravel(), a.ravel())
        np.testing.assert_allclose(many.step(*whole, xi.ravel()), after.ravel(), rtol=1e-6)
        assert many.reward(*whole, after.ravel()) == pytest.approx(
            float(sum(map(DOMAIN.reward, s, a, after))), abs=1e-4
        )
        np.testing.assert_allclose(many.guide(s.ravel()), jax.vmap(DOMAIN.guide)(s).ravel(), rtol=1e-6)
    starts = np.asarray(jax.vmap(many.initial)(jax.random.split(jax.random.key(0), 4000)))
    np.testing.assert_allclose(np.cov(starts[:, 1::2].T), 0.25 * np.eye(count), atol=0.02)


def test_the_guide_is_reasonable_and_not_optimal():
    assert 0.5 * DOMAIN.best_known < guide_returns(DOMAIN, 20_000).mean() < 0.85 * DOMAIN.best_known


def test_a_replanned_open_loop_plan_is_misled():
    assert open_loop_return() < 0.9 * DOMAIN.best_known
