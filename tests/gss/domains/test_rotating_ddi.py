import jax
import numpy as np
import pytest
from scipy import stats

import gss
from docs.measure.simulation import guide_returns
from gss.domains.rotating_ddi import upper_bound

# From the project's reference figures: the exact bound, and the clipped Riccati and LQR controllers on 20,000 episodes.
ROWS = {
    0.0: (48.952, 48.952, 48.933),
    0.3: (48.937, 48.936, 48.778),
    0.6: (48.693, 48.693, 47.664),
    0.9: (48.286, 48.285, 42.410),
    1.2: (47.711, 47.682, 11.268),
    1.5: (46.964, 46.803, 4.220),
}


def assert_mean(earned, expected):
    assert earned.mean() == pytest.approx(expected, abs=4 * stats.sem(earned) + 0.001)


@pytest.mark.parametrize("alpha", ROWS)
def test_the_bound_and_the_controllers_match_the_reference(alpha, returns):
    domain, (bound, riccati, lqr) = gss.domains.load("rotating-ddi", alpha=alpha), ROWS[alpha]
    assert domain.best_known == upper_bound(alpha) == pytest.approx(bound, abs=0.0005)
    assert_mean(returns(domain, domain.controllers["riccati"], 2000), riccati)
    assert_mean(guide_returns(domain, 2000), lqr)


def test_lqr_is_the_guide_and_nominal_riccati_ignores_alpha():
    still, turning = gss.domains.load("rotating-ddi"), gss.domains.load("rotating-ddi", alpha=1.5)
    state = np.linspace(-1.5, 1.5, 8, dtype=np.float32)
    np.testing.assert_allclose(turning.controllers["lqr"](state, 7), turning.guide_action(state))
    np.testing.assert_allclose(turning.controllers["riccati-nominal"](state, 7), still.controllers["riccati"](state, 7))
    assert np.abs(turning.controllers["riccati"](state, 7) - still.controllers["riccati"](state, 7)).max() > 0.1
    assert not np.any(turning.controllers["riccati"](state, 1))  # the last action can only cost


@pytest.mark.parametrize("alpha", [0.0, 0.3, 1.5, -0.7])
def test_a_step_is_the_papers_substeps(alpha):
    rng = np.random.default_rng(0)
    state, action, noise = rng.uniform(-2, 2, 8), np.array([3.0, -0.4, 1.0, -5.0]), rng.normal(size=8)
    x, v, clipped, substeps = state[:4], state[4:], np.clip(action, -2, 2), 32 if alpha else 1
    for _ in range(substeps):
        turned = np.array([-v[1], v[0], -v[3], v[2]])
        x, v = x + 0.2 / substeps * v, v + 0.2 / substeps * (clipped - 2 * alpha * turned + alpha**2 * x)
    with jax.enable_x64():
        domain = gss.domains.load("rotating-ddi", alpha=alpha)
        np.testing.assert_allclose(domain.step(state, action, noise), np.r_[x, v] + 0.02 * noise, rtol=0, atol=1e-13)
        assert domain.reward(state, action, 0 * state) == pytest.approx(1 - (state[:4] @ state[:4] + 9.16) / 32)


def test_any_coordinate_ends_the_episode():
    terminal = jax.vmap(gss.domains.load("rotating-ddi").terminal)
    assert terminal(-2.01 * np.eye(8)).all() and not terminal(2.0 * np.eye(8)).any()


@pytest.mark.parametrize("alpha", ["fast", float("nan"), True, None, 1e9])
def test_a_bad_alpha_is_refused(alpha):
    with pytest.raises(gss.InputError, match="`alpha` must be a number"):
        gss.domains.load("rotating-ddi", alpha=alpha)


@pytest.mark.parametrize("alpha", [0.0, 0.6])
def test_value_is_the_mean_return_of_the_riccati_controller_from_every_state(walk, alpha):
    domain = gss.domains.load("rotating-ddi", alpha=alpha)
    steps = walk(domain, lambda s, steps_left, key: domain.controllers["riccati"](s, steps_left), 5, 1024)
    np.testing.assert_allclose(steps["q"], steps["value"], atol=2e-4)
    np.testing.assert_allclose(steps["value"][:, 0], domain.best_known, rtol=1e-6)
