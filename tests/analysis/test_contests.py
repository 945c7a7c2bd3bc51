import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import analysis
from analysis import contests, results

NOISE = np.random.default_rng(0).normal(size=(4, 12))


def test_differences_are_paired_on_the_seeds_that_both_finished(episodes):
    ours, theirs = 100 * NOISE[0] + 1, 100 * NOISE[0] + 0.5 * NOISE[1]
    frame = pd.concat([episodes("gss", [*ours[:-1], None]), episodes("dpw", theirs[2:], first_seed=2)[::-1]])
    [row] = analysis.compare(frame, "gss").itertuples()
    assert (row.paired, row.n) == (True, 9)
    assert row.difference == pytest.approx((ours - theirs)[2:-1].mean())
    assert row.p == pytest.approx(stats.ttest_rel(ours[2:-1], theirs[2:-1]).pvalue)
    assert 0 < row.ci_low < row.difference < row.ci_high < 2
    assert row.seeds_won == np.mean((ours > theirs)[2:-1])
    assert row.notes == "9 common seeds; gss (jax): 1 of 12 episodes failed"


def test_without_common_seeds_the_test_is_welchs(episodes):
    ours, theirs = NOISE[0] + 1, 3 * NOISE[1, :7]
    [row] = analysis.compare(pd.concat([episodes("a", ours), episodes("b", theirs, 100)]), "a").itertuples()
    welch = stats.ttest_ind(ours, theirs, equal_var=False)
    assert (row.p, row.ci_low, row.ci_high) == pytest.approx((welch.pvalue, *welch.confidence_interval()))
    assert "unpaired" in row.notes


def test_the_correction_covers_all_pairs_when_the_data_choose_the_winner(episodes):
    frame = pd.concat([episodes(name, NOISE[k] - 2 * k) for k, name in enumerate("abcd")])
    named, chosen = analysis.compare(frame, "a").iloc[-1], analysis.compare(frame).iloc[-1]
    assert named["p_holm"] / named["p"] == pytest.approx(3)
    assert chosen["p_holm"] / chosen["p"] == pytest.approx(6)


def test_equal_planners_rarely_give_any_significant_difference(episodes):
    rng = np.random.default_rng(10_000)
    frame = pd.concat([episodes(name, np.zeros(3)) for name in "abcde"])
    organised = results.organise(frame)
    [contest] = contests.contests(organised.entries)
    alarms = 0
    for _ in range(150):
        organised.returns.update({entry: pd.Series(rng.normal(size=10)) for entry in organised.returns})
        contest.eligible.sort(key=lambda entry: -organised.returns[entry.Index].mean())
        alarms += any(pair["p_holm"] < 0.05 for pair in contests.differences(organised, contest))
    assert alarms <= 12  # 5% is 7.5; without the correction it is about 40


@pytest.mark.parametrize(
    ("ours", "theirs", "verdict"),
    [
        (NOISE[0] + 3, NOISE[1], "clear"),
        (NOISE[0] - NOISE[0].mean() + 0.1, NOISE[1] - NOISE[1].mean(), "too close to call"),
        ([5], [1], "too few seeds"),
        ([5, 5], [1, 1], "too close to call"),
        ([5] * 6, [1] * 6, "clear"),
        ([1, 2, 3], [1, 2, 3], "too close to call"),
        ([1, 2], [None, None], "unopposed"),
    ],
)
def test_verdicts(episodes, ours, theirs, verdict):
    [row] = analysis.winners(pd.concat([episodes("a", ours), episodes("b", theirs)])).itertuples()
    assert (row.planner, row.verdict) == ("a", verdict)


def test_a_planner_cannot_win_at_a_budget_that_it_missed(episodes):
    late = episodes("late", NOISE[0] + 9, decision_time_mean=0.02)
    [row] = analysis.winners(pd.concat([late, episodes("a", NOISE[1] + 4), episodes("b", NOISE[2])])).itertuples()
    assert (row.planner, row.verdict, row.runner_up) == ("a", "clear", "b (jax)")
    assert row.notes == "late (jax) scored more but missed its budget"
    assert analysis.winners(late)["verdict"].tolist() == ["no result"]


def test_a_controller_that_beats_the_planners_is_named(episodes):
    guide, first, second = (
        episodes("guide", NOISE[0] + 9, budget=None),
        episodes("a", NOISE[1] + 4),
        episodes("b", NOISE[2]),
    )
    [row] = analysis.winners(pd.concat([guide, first, second])).itertuples()
    assert (row.planner, row.controllers_ahead) == ("a", "guide (jax)")
    assert analysis.winners(pd.concat([guide, first]))["planner"].tolist() == ["guide"]


def test_a_fixed_size_enters_where_its_time_fits(study):
    table = analysis.compare(study[study["domain"] == "lander"], "gss")
    sizes = table[table["rival"].str.startswith("gss-")]
    assert sizes["rival"].tolist() == ["gss-xs", "gss-xl"]
    np.testing.assert_array_equal(sizes["budget"], [0.1, np.nan])


def test_an_unknown_or_ambiguous_reference_is_refused(episodes):
    frame = pd.concat([episodes("dpw", [1, 2], backend=backend) for backend in ("julia", "native")])
    with pytest.raises(analysis.InputError, match="not among the planners"):
        analysis.compare(frame, "gss")
    with pytest.raises(analysis.InputError, match=r"'dpw \(julia\)' or 'dpw \(native\)'"):
        analysis.compare(frame, "dpw")
    assert analysis.compare(frame, "dpw (julia)")["rival_backend"].tolist() == ["native"]


def with_failures(failed, lead, seeds=20):
    """`fragile` leads by about `lead`, on the seeds that it finishes."""
    steady = np.random.default_rng(0).normal(10, 1, seeds)
    fragile = np.where(np.argsort(np.argsort(-steady)) < failed, np.nan, steady + lead + 0.01 * np.arange(seeds))
    columns = {"planner": np.repeat(["fragile", "steady"], seeds), "seed": [*range(seeds)] * 2}
    return pd.DataFrame(columns | {"return": [*fragile, *steady]})


@pytest.mark.parametrize(
    ("failed", "lead", "winner", "verdict"),
    [
        (13, 10, "steady", "unopposed"),
        (2, 10, "fragile", "clear"),
        (2, 0.3, "fragile", "too close to call"),
        (0, 0.3, "fragile", "clear"),
    ],
)
def test_failed_episodes_count_against_a_lead(failed, lead, winner, verdict):
    (row,) = analysis.winners(with_failures(failed, lead)).itertuples()
    assert (row.planner, row.verdict) == (winner, verdict)
    assert ("fragile cannot win, as 13 of its 20 episodes failed" in row.notes) == (failed == 13)


def test_two_seeds_are_not_sure_of_a_target_that_two_standard_errors_would_clear():
    frame = pd.DataFrame({"planner": "a", "budget": 0.1, "seed": [0, 1], "return": [9.0, 11.0]})
    assert [analysis.budget_to_reach(frame, target)["surely"].item() for target in (5, -2.8)] == [False, True]


def fixed(episodes, label, mean, time, kind="cem", **options):
    returns = mean + np.array([0.0, 0.1, -0.1, 0.2])
    return episodes(label, returns, budget=None, kind=kind, decision_time_mean=time, options=json.dumps(options))


@pytest.mark.parametrize(
    ("good", "bad"),
    [
        ({"iterations": 1, "noise": 0.3}, {"iterations": 1, "noise": 0.001}),
        ({"iterations": 1, "noise": 0.3}, {"iterations": 2, "noise": 0.001}),
        ({"width": 8, "counts": [1, 3]}, {"width": 8, "counts": [3, 1]}),
        ({}, {}),
    ],
)
def test_labels_that_differ_in_more_than_size_all_compete(episodes, good, bad):
    parts = [fixed(episodes, "good", 30, 0.01, **good), fixed(episodes, "bad", 10, 0.02, **bad)]
    frame = pd.concat([*parts, fixed(episodes, "mppi", 5, 0.01, kind="mppi")])
    assert analysis.winners(frame)["planner"].tolist() == ["good"]
    assert analysis.compare(frame)["rival"].tolist() == ["bad", "mppi"]


def test_each_variant_enters_with_its_own_largest_size(episodes):
    parts = [
        fixed(episodes, f"{name}-{size}", mean + size, 0.01 * size, iterations=size, noise=noise)
        for name, noise, mean in (("wide", 0.3, 30), ("narrow", 0.001, 10))
        for size in (1, 2)
    ]
    table = analysis.compare(pd.concat([*parts, fixed(episodes, "cem", 5, 0.01, iterations=1, noise=1.0)]))
    assert table[["planner", "rival"]].to_numpy().tolist() == [["wide-2", "narrow-2"], ["wide-2", "cem"]]


def test_a_variant_that_is_labelled_as_its_kind_is_not_one_of_the_sizes(episodes):
    sizes = [fixed(episodes, f"cem-{size}", 10, 0.01 * size, iterations=size) for size in (1, 2)]
    table = analysis.compare(pd.concat([*sizes, fixed(episodes, "cem", 30, 0.015, iterations=1, noise=1.0)]))
    assert table[["planner", "rival"]].to_numpy().tolist() == [["cem", "cem-2"]]
