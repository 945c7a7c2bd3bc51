import numpy as np
import pandas as pd
import pytest

import analysis


def test_mean_error_and_rates_by_hand(episodes):
    frame = episodes(
        "dpw",
        [1, 2, 6, None],
        steps=[10, 10, 30, None],
        decision_time_mean=[0.005, 0.005, 0.01, None],
        overrun_rate=[0, 0, 0.5, None],
    )
    row = analysis.summarize(frame).iloc[0]
    assert (row["n"], row["episodes"], row["failures"], row["failure_rate"]) == (3, 4, 1, 0.25)
    assert (row["mean"], row["se"]) == pytest.approx((3, np.sqrt(7 / 3)))
    assert (row["decision_time_mean"], row["overrun_rate"]) == pytest.approx((0.008, 0.3))
    assert row["ci_low"] < 3 < row["ci_high"]
    assert row["notes"] == "1 of 4 episodes failed"


def test_one_seed_and_no_finished_seed(episodes):
    table = analysis.summarize(pd.concat([episodes("a", [5]), episodes("b", [None, None])]))
    np.testing.assert_array_equal(table[["n", "mean", "se", "ci_low"]], [[1, 5, np.nan, np.nan], [0, *[np.nan] * 3]])
    assert table["notes"].tolist() == ["one seed: no error bar", "2 of 2 episodes failed"]


@pytest.mark.parametrize(("time", "missed"), [(0.011, False), (0.0111, True)])
def test_a_budget_is_missed_above_eleven_tenths(episodes, time, missed):
    row = analysis.summarize(episodes("dpw", [1, 2], decision_time_mean=time)).iloc[0]
    assert row["missed_budget"] == missed
    assert ("missed budget" in row["notes"]) == missed


def test_each_domain_has_its_own_metric_and_its_limit_holds_only_there(episodes):
    frame = pd.concat(
        [
            episodes("gss", [8], domain="a", metric="undiscounted", best_known=9),
            episodes("gss", [8], domain="b", metric="discounted", best_known=5),
            episodes("gss", [8], domain="Lunar_Lander"),
        ]
    )
    table = analysis.summarize(frame).set_index("domain")
    assert table["mean"].to_dict() == {"a": 8, "b": 4, "Lunar_Lander": 4}
    table = analysis.summarize(frame, "discounted").set_index("domain")
    assert table["mean"].tolist() == [4, 4, 4]
    assert table["best_known"].dropna().to_dict() == {"b": 5}


def test_a_metric_that_is_absent_is_refused():
    frame = pd.DataFrame({"planner": "dpw", "seed": [0, 1], "discounted_return": [1, 3]})
    assert analysis.summarize(frame)[["metric", "mean"]].values.tolist() == [["discounted", 2]]
    with pytest.raises(analysis.InputError, match="no undiscounted return for planner 'dpw', seed 0"):
        analysis.summarize(frame, "undiscounted")
    with pytest.raises(analysis.InputError, match="`metric` is 'mean'"):
        analysis.summarize(frame, "mean")


def test_the_order_of_rows_changes_nothing_and_the_table_is_left_alone(study):
    shuffled = study.sample(frac=1, random_state=0)
    before = shuffled.copy()
    for function in (analysis.summarize, analysis.compare, analysis.interquartile_means):
        pd.testing.assert_frame_equal(function(shuffled), function(study))
    pd.testing.assert_frame_equal(shuffled, before)


def test_budget_to_reach(episodes):
    frame = pd.concat(
        [
            *(episodes("climbs", [m - 1, m + 1], budget=b) for b, m in ((0.01, 3), (0.1, 6), (1, 9))),
            episodes("late", [9, 9], budget=0.01, decision_time_mean=0.05),
            *(episodes("stalls", [m, m], budget=b) for b, m in ((0.01, 4), (0.1, 2))),
        ]
    )
    table = analysis.budget_to_reach(frame, {"cart": 5})
    np.testing.assert_array_equal(table[["budget", "mean"]], [[0.1, 6], [np.nan, 9], [np.nan, 4]])
    assert table["reached"].tolist() == [True, False, False]
    assert not table["surely"].any()
    assert analysis.budget_to_reach(frame).iloc[0][["target", "budget"]].tolist() == pytest.approx([8.82, 1])
    with pytest.raises(analysis.InputError, match="'kart'"):
        analysis.budget_to_reach(frame, {"kart": 5})
