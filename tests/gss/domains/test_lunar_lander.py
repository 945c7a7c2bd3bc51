import jax
import numpy as np
import pytest
from scipy import stats

import gss
from docs.measure.simulation import guide_returns

DOMAIN = gss.domains.load("lunar-lander")


def test_steps_worked_by_hand():
    upright = DOMAIN.step(np.array([1.0, 50, 0, 2, -10, 0.5]), np.array([2.0, 14, 0.5]), np.array([1.0, -2, 3]))
    np.testing.assert_allclose(upright, [1.8, 46, 0.2, 2.9, -8.2, 0.49], rtol=1e-6)
    # With sin θ = 0.6 and cos θ = 0.8 the force is (4 - 6, 8 + 3).
    tilted = DOMAIN.step(np.array([0, 10, np.arcsin(0.6), 0, 0, 0]), np.array([5.0, 10, -1]), np.zeros(3))
    np.testing.assert_allclose(tilted, [0, 10, np.arcsin(0.6), -0.8, 0.8, 0.2], rtol=1e-5)


@pytest.mark.parametrize(
    ("successor", "reward", "terminal"),
    [
        ([14.9, 1.1, 0.49, 0, -9, 0], -1, False),
        ([-3, 1, 0, 5, -2, 0], 93, True),
        ([-15, 0.5, 0, 0, 0, 0], -1000, True),
        ([0, 30, -0.5, 0, 0, 0], -1000, True),
    ],
)
def test_rewards_and_endings(successor, reward, terminal):
    successor = np.array(successor, float)
    assert DOMAIN.reward(np.zeros(6), np.zeros(3), successor) == reward
    assert DOMAIN.terminal(successor) == terminal


def test_initial_states():
    starts = np.asarray(jax.vmap(DOMAIN.initial)(jax.random.split(jax.random.key(0), 10_000)), float)
    np.testing.assert_allclose(starts.mean(0), [0, 50, 0, 0, -10, 0], atol=0.015)
    np.testing.assert_allclose(starts.var(0), [0.1, 0.1, 0.01, 0.1, 0.1, 0.01], rtol=0.06)


def test_the_guide_scores_its_reference_value():
    earned = guide_returns(DOMAIN, 20_000)
    print(f"\nguide: {earned.mean():.1f} ± {stats.sem(earned):.1f}")
    assert earned.mean() == pytest.approx(-281, rel=0.1)  # the reference says "about", and one return's sd is 270


def test_descent_is_close_to_the_best_known(returns):
    earned = returns(DOMAIN, DOMAIN.controllers["descent"], 20_000)
    print(f"\ndescent: {earned.mean():.2f} ± {stats.sem(earned):.2f}")
    assert 80.4 < earned.mean() < DOMAIN.best_known
