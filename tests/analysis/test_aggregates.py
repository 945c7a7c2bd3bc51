import numpy as np
import pandas as pd
import pytest
from scipy import stats

import analysis
from analysis import aggregates, results


@pytest.fixture
def frame(episodes):
    """Planner `a` scores 0.2, 0.4, 0.6, 0.8 on one domain, and 1 or 0 (a failure) on the other's two settings."""
    return pd.concat(
        [
            episodes("a", [12, 14, 16, 18], domain="one", best_known=20),
            episodes("floor", [10, 10], domain="one", best_known=20),
            episodes("partial", [15, 15], domain="one", best_known=20),
            episodes("a", [-100] * 6, domain="two", params={"k": 1}),
            episodes("a", [-100, None], domain="two", params={"k": 2}),
            *(episodes("floor", [-900, -900], domain="two", params={"k": k}) for k in (1, 2)),
        ]
    )


def test_interquartile_mean_by_hand(frame):
    table = analysis.interquartile_means(frame).set_index("planner")
    eighths = [0.2, 0.4, 0.6, 0.8, 1, 1, 1, 0]
    assert table["iqm"][["a", "floor"]].tolist() == pytest.approx([stats.trim_mean(eighths, 0.25), 0])
    assert np.isnan(table["iqm"]["partial"])
    assert table["notes"]["partial"] == "ran on 1 of 3 settings: no score"
    assert "A failed episode scores 0" in table.attrs["notes"][-1]


def test_the_interquartile_mean_is_scipys_on_samples_of_any_size(episodes):
    rng = np.random.default_rng(0)
    for returns in [np.array([0, 100, 100]), *(rng.uniform(0, 100, size) for size in range(4, 10))]:
        frame = pd.concat([episodes("a", returns, best_known=100), episodes("floor", [0], best_known=100)])
        assert 100 * analysis.interquartile_means(frame)["iqm"][0] == pytest.approx(stats.trim_mean(returns, 0.25))


def test_profile_by_hand(frame):
    table = analysis.performance_profiles(frame, [-1, 0.1, 0.5, 0.9, 1])
    assert table[table["planner"] == "a"]["share"].tolist() == pytest.approx([1, 7 / 8, 5 / 8, 3 / 8, 0])
    assert set(table["planner"]) == {"a", "floor"}


def test_a_profiles_error_counts_a_seed_shared_by_settings_once(episodes):
    returns = [1, 9, 9, 9, 1, 9]
    parts = [episodes(p, r, params={"k": k}, best_known=10) for k in range(3) for p, r in (("a", returns), ("b", [0]))]
    scored = aggregates.scores(results.organise(pd.concat(parts)))[0]
    assert scored.standard_error(np.array([0.5])) == pytest.approx(stats.sem(np.greater(returns, 5)))


def test_the_interquartile_interval_covers_with_few_seeds_and_crashes():
    rng, n, covered = np.random.default_rng(10_000), 10, 0

    def draw(size):
        return np.where(rng.random(size) < 0.05, -10, rng.normal([[0.7], [0.9]], 0.1, size))

    truth = stats.trim_mean(draw((2, 200_000)).ravel(), 0.25)
    for _ in range(200):
        values = draw((2, n)).ravel()
        order = np.argsort(values)
        scored = aggregates.Scores({"fewest": n}, values[order], order // n, order, np.array([0.5, 0.5]))
        row = aggregates.interquartile_table([scored]).iloc[0]
        covered += row["ci_low"] <= truth <= row["ci_high"]
    assert 0.92 <= covered / 200 <= 0.995
