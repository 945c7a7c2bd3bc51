"""Budgets of time and of simulator steps in one table, where they must never meet."""

import numpy as np
import pandas as pd
import pytest

import analysis

NOISE = np.array([0.1, -0.1, 0.2, -0.2, 0.0])


@pytest.fixture(scope="module")
def mixed(episodes):
    """`quick` is best at equal time, and `frugal` at equal steps. A budget of 1 s is also one of 1 step."""

    def counted(planner, mean, steps, work):
        return episodes(planner, mean + NOISE * mean, budget=None, step_budget=steps, work_mean=work, best_known=10.0)

    parts = [
        episodes("quick", 8 + NOISE, budget=1.0, work_mean=9e6, best_known=10.0),
        episodes("frugal", 4 - NOISE, budget=1.0, work_mean=50.0, best_known=10.0),
        episodes("guide", NOISE / 9, budget=None, work_mean=0.0, best_known=10.0),
        episodes("fixed", 3 + NOISE, budget=None, work_mean=800.0, decision_time_mean=5.0, best_known=10.0),
        *(counted("quick", 1, steps, steps) for steps in (1, 1000)),
        *(counted("frugal", mean, steps, work) for mean, steps, work in ((2, 1, 1), (5, 1000, 500))),
        counted("greedy", 9, 1000, 1200),
    ]
    return pd.concat(parts, ignore_index=True)


def test_each_kind_has_contests_of_its_own(mixed):
    winners = analysis.winners(mixed)[["budget", "step_budget", "planner"]].fillna(0).to_numpy().tolist()
    assert winners == [[1, 0, "quick"], [0, 0, "quick"], [0, 1, "frugal"], [0, 1000, "frugal"]]
    pairs = analysis.compare(mixed, reference="frugal")
    by_steps = pairs[pairs["step_budget"].notna()].groupby("step_budget")["rival"].agg(sorted).to_dict()
    assert by_steps == {1: ["guide", "quick"], 1000: ["fixed", "greedy", "guide", "quick"]}
    assert pairs.loc[pairs["step_budget"].notna(), ["budget", "planner_budget", "rival_budget"]].isna().all(axis=None)
    assert pairs.loc[pairs["step_budget"].isna(), "rival_step_budget"].isna().all()


def test_too_many_steps_miss_the_budget_and_too_few_are_noted(mixed):
    summary = analysis.summarize(mixed)
    assert summary.loc[summary["missed_budget"], ["planner", "step_budget"]].to_numpy().tolist() == [["greedy", 1000]]
    assert any("frugal on cart (50%)" in note for note in summary.attrs["notes"])
    shares = analysis.gap_closed(mixed).query("planner == 'frugal' and step_budget == 1000")["share"]
    assert shares.tolist() == pytest.approx([0.5])


def test_the_figure_of_steps_puts_each_planner_at_its_work(mixed, figures):
    ax = analysis.plot_steps(mixed)
    curves = {tuple(line.get_xdata()): tuple(line.get_ydata()) for line in ax.lines if line.get_marker() != "none"}
    assert curves[1, 500] == pytest.approx((2, 5)) and curves[(800,)] == pytest.approx((3,))
    assert "steps" in ax.get_xlabel() and "time" in analysis.plot_time(mixed).get_xlabel()
    with pytest.raises(analysis.InputError, match="No episode has a budget of steps"):
        analysis.plot_steps(mixed[mixed["step_budget"].isna()])


def test_the_report_holds_both_and_drops_what_is_stale(mixed, tmp_path):
    page = analysis.write_report(mixed, tmp_path).read_text("utf-8")
    assert page.count("1,000 steps per decision") and page.count("1 s per decision")
    assert {"overview.png", "steps.png", "regret-steps.png"} <= {path.name for path in (tmp_path / "figures").iterdir()}
    assert pd.read_csv(tmp_path / "summary.csv")["budget"].max() == 1
    analysis.write_report(mixed[mixed["step_budget"].isna()], tmp_path)
    assert not list((tmp_path / "figures").glob("*steps*"))


def test_a_row_cannot_have_both(episodes):
    with pytest.raises(analysis.InputError, match="a `budget` and a `step_budget`"):
        analysis.summarize(episodes("a", [1, 2], step_budget=5))
