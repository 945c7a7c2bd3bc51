import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import gss
from gss import theory

PROBLEM = {"horizon": 3, "n_actions": 2, "reward_max": 1.0}


def test_the_error_recursion_by_hand():
    bounds = theory.error_bounds(2, [0.1, 0.2], 0.05, discount=0.5, tail_error=1)
    np.testing.assert_allclose(bounds, [0.525, 0.75, 1])
    assert theory.error_bounds(50, 0.1, discount=0.9)[0] == pytest.approx(0.1 * (1 - 0.9**50) / 0.1)


def test_the_failure_probability_by_hand():
    total = theory.failure_probability(2, [10, 20], np.array([3, 4]), [1e-3, 1e-4], 1e-2, tail_failure=1e-3)
    assert total == pytest.approx((3e-3 + 1e-2) + 10 * (4e-4 + 1e-2) + 20e-3)
    assert theory.failure_probability(5, 100, 8, 0.01) == 1


def test_sampled_actions_against_simulation():
    """Q*(a) = -2 √|a - 0.3| with 10 uniform candidates in [0, 1]: both terms are tight."""
    losses = (2 * np.abs(np.random.default_rng(0).random((100_000, 10)) - 0.3) ** 0.5).min(axis=1)
    assert (losses > theory.action_gap(2, 0.05, 0.5)).mean() == pytest.approx(theory.action_failure(0.1, 10), abs=0.005)
    assert (theory.action_failure(1, 3), theory.action_failure(0, 3)) == (0, 1)


@pytest.mark.parametrize("exponent", [0.1, 0.5, 1.0])
def test_smoothing_bias_against_the_chi_distribution_and_simulation(exponent):
    for n in (1, 6):
        moment = 2 ** (exponent / 2) * math.gamma((n + exponent) / 2) / math.gamma(n / 2)
        assert theory.smoothing_bias(3, [1e-9] * n, exponent) == pytest.approx(3 * 1e-9**exponent * moment, rel=1e-7)
    bandwidth = np.array([0.02, 0.0, 0.5, 0.002])
    distances = np.linalg.norm(np.random.default_rng(0).normal(size=(200_000, 4)) * bandwidth, axis=1)
    assert theory.smoothing_bias(1, bandwidth, exponent) == pytest.approx((distances**exponent).mean(), rel=0.005)
    assert theory.smoothing_bias(1, [0, 0], exponent) == 0


def test_both_concentration_bounds_by_hand():
    assert theory.snis_failure(0.3, 1600, 2, 1.5) == pytest.approx(3 * math.exp(-1600 * (0.1 - 1 / 40) ** 2))
    assert theory.snis_failure(0.07, 1600, 2, 1.5) == 1
    failure = 2 / math.e**2
    assert theory.median_of_means_error(failure, 513, 3, 2) == pytest.approx(32 * 3 * math.sqrt(8 / 513))
    assert theory.median_of_means_error(failure, 511, 3, 2) == math.inf


def test_both_concentration_bounds_hold_in_simulation():
    """p(x) = 2x and q uniform on [0, 1], so d∞ = 2 and d₂ = 4/3; the target is ±1 with mean 1/2."""
    x = np.random.default_rng(0).random((2000, 24, 50))
    weighted = 2 * x * np.sign(x - 0.5)
    snis = np.abs(weighted.sum((1, 2)) / (2 * x).sum((1, 2)) - 0.5)
    assert (snis > 0.15).mean() <= theory.snis_failure(0.15, 1200, 1, 2) < 0.25
    median = np.abs(np.median(weighted.sum(2) / (2 * x).sum(2), axis=1) - 0.5)
    assert np.quantile(median, 0.9) <= theory.median_of_means_error(0.1, 1200, 1, 4 / 3) < math.inf


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.floats(0.01, 50), st.floats(1e-9, 0.99), st.integers(1, 30), st.integers(1, 9), st.floats(1, 20))
def test_each_width_meets_its_guarantee(epsilon, delta, horizon, n_actions, d_infinity):
    problem, error = {"horizon": horizon, "n_actions": n_actions, "reward_max": 2.0}, epsilon / (2 * horizon)
    assert 2 * theory.error_bounds(horizon, error)[0] == pytest.approx(epsilon)
    width = theory.gss_size(epsilon, delta, d_infinity=d_infinity, **problem).width
    each = theory.snis_failure(error, width, 2 * horizon, d_infinity)
    assert theory.failure_probability(horizon, width, n_actions, each) <= delta

    def log_union(width):
        pairs = sum(n_actions * (n_actions * width) ** t for t in range(horizon))
        return math.log(2 * pairs) - width * error**2 / (2 * (2 * horizon) ** 2)

    width = theory.sparse_sampling_size(epsilon, delta, **problem).width
    assert log_union(width) <= math.log(delta) + 1e-9
    assert width == 1 or log_union(width // 2) > math.log(delta)


def test_the_sizes_by_hand_and_their_growth():
    size = theory.gss_size(0.5, 0.1, d_infinity=2, **PROBLEM)
    assert size.width == math.ceil(32 * 4 * 81 / 0.25 * math.log(48 * math.e * 3 * 2 * 4 * 81 / (0.1 * 0.25)))
    assert size[1:] == (3 * size.width, 2 * size.width + 4 * size.width**2)
    tree = theory.sparse_sampling_size(0.5, 0.1, **PROBLEM)
    assert tree.simulator_calls == sum((2 * tree.width) ** t for t in (1, 2, 3))

    horizons = [100, 200, 400]
    graphs = [theory.gss_size(1, 0.1, d_infinity=2, **PROBLEM | {"horizon": t}).simulator_calls for t in horizons]
    assert stats.linregress(np.log(horizons), [math.log(calls) for calls in graphs]).slope == pytest.approx(5, abs=0.2)
    assert theory.sparse_sampling_size(1, 0.1, **PROBLEM | {"horizon": 400}).simulator_calls > 10**4000


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda: theory.error_bounds(0, 0.1), "depth"),
        (lambda: theory.error_bounds(2, [0.1]), "backup_error"),
        (lambda: theory.error_bounds(2, 0.1, discount=1.5), "discount"),
        (lambda: theory.failure_probability(2, 2.5, 2, 0.1), "width"),
        (lambda: theory.failure_probability(2, 2, 2, [0.1, 2]), "backup_failure"),
        (lambda: theory.action_gap(1, "wide"), "radius"),
        (lambda: theory.action_failure(-0.1, 3), "mass"),
        (lambda: theory.smoothing_bias(1, 0.1), "bandwidth"),
        (lambda: theory.smoothing_bias(1, [0.1], 2), "exponent"),
        (lambda: theory.snis_failure(0.1, 10, 1, 0.5), "d_infinity"),
        (lambda: theory.median_of_means_error(0, 10, 1, 2), "failure"),
        (lambda: theory.gss_size(math.nan, 0.1, d_infinity=2, **PROBLEM), "epsilon"),
        (lambda: theory.gss_size(1e-200, 0.1, d_infinity=2, **PROBLEM), "epsilon"),
        (lambda: theory.sparse_sampling_size(0.1, 0, **PROBLEM), "delta"),
    ],
)
def test_bad_arguments_are_refused_by_name(call, name):
    with pytest.raises(gss.InputError, match=f"`{name}`"):
        call()
