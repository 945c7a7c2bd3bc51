import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import analysis
from analysis import statistics
from docs.measure.coverage import NORMAL, SKEWED, coverage, landings

quick = settings(derandomize=True, max_examples=60, deadline=None, database=None)


@pytest.mark.parametrize(
    ("law", "n"), [(NORMAL, 5), (NORMAL, 30), (SKEWED, 30), (landings(0.05), 100), (landings(0.01), 500)]
)
def test_intervals_cover_the_true_mean(law, n):
    assert 0.925 <= coverage(law, n) <= 0.985


def test_with_rare_crashes_the_interval_covers_more_often_than_two_standard_errors():
    def two_errors(sample):
        return sample.mean() - 2 * stats.sem(sample), sample.mean() + 2 * stats.sem(sample)

    assert coverage(landings(0.01), 400) > coverage(landings(0.01), 400, two_errors) + 0.03


def test_a_sample_that_holds_no_crash_is_the_limit_of_coverage():
    assert coverage(landings(0.05), 20) == pytest.approx(1 - 0.95**20, abs=0.06)


def test_the_closed_form_for_large_samples_agrees_with_resampling():
    sample = -np.random.default_rng(0).lognormal(0, 1.2, 300)
    found = stats.bootstrap((sample,), np.mean, n_resamples=20_000, rng=np.random.default_rng(0))
    low = analysis.bootstrap_interval(sample)[0]
    assert low == pytest.approx(found.confidence_interval.low, abs=0.1 * stats.sem(sample))
    assert low < sample.mean() - 2.2 * stats.sem(sample)


@quick
@given(st.lists(st.floats(-1e6, 1e6) | st.sampled_from([-1000.0, 75.0]), min_size=2, max_size=12))
@pytest.mark.filterwarnings("error")
def test_an_interval_holds_the_mean_and_ignores_order(values):
    low, high = analysis.bootstrap_interval(values)
    assert low <= np.sort(values).mean() <= high
    assert (low, high) == analysis.bootstrap_interval(values[::-1])


def test_the_seed_decides_the_resampling():
    sample = -np.random.default_rng(0).lognormal(0, 2, 30)
    assert analysis.bootstrap_interval(sample, seed=1) == analysis.bootstrap_interval(sample, seed=1)
    assert analysis.bootstrap_interval(sample, seed=1) != analysis.bootstrap_interval(sample, seed=2)


def test_small_and_bad_samples():
    assert np.isnan([*analysis.bootstrap_interval([]), *analysis.bootstrap_interval([3])]).all()
    assert analysis.bootstrap_interval([3, 3, 3]) == (3, 3)
    with pytest.raises(analysis.InputError, match="finite"):
        analysis.bootstrap_interval([1, np.nan])
    with pytest.raises(analysis.InputError, match="confidence"):
        analysis.bootstrap_interval([1, 2], 95)


def test_holm_by_hand():
    corrected = analysis.holm([0.01, 0.04, np.nan, 0.03, 0.005])
    np.testing.assert_allclose(corrected, [0.03, 0.06, np.nan, 0.06, 0.02])
    assert analysis.holm([0.6, 0.9]).tolist() == [1, 1]


@quick
@given(*[st.lists(st.integers(0, 5), min_size=1, max_size=8)] * 2)
def test_probability_of_improvement_counts_pairs(first, second):
    counted = np.mean([(x > y) + (x == y) / 2 for x in first for y in second])
    assert analysis.probability_of_improvement(first, second) == pytest.approx(counted)


@quick
@given(st.lists(st.floats(-100, 100), min_size=1, max_size=9))
def test_interquartile_mean_is_the_trimmed_mean(values):
    found = statistics.interquartile_mean(np.sort(values), np.full(len(values), 1 / len(values)))
    assert found == pytest.approx(stats.trim_mean(values, 0.25), abs=1e-9)
