"""Adjusted returns in the statistics, regret, and the share of the gap that a planner closes."""

import html

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.text import Text
from scipy import stats

import analysis

LUCK = np.array([30.0, -50, 10, 20, -40, 60])
WOBBLE = np.array([0.1, -0.1, 0.05, -0.05, 0, 0])
OPTIMUM = {"metric": "undiscounted", "best_known": 10.0, "best_known_kind": "optimum"}


@pytest.fixture(scope="module")
def lucky(episodes):
    """By raw returns `b` leads, and by adjusted ones `a` does."""
    parts = [
        episodes("a", 9 + LUCK, adjusted_return=9 + WOBBLE),
        episodes("b", 8 + 2 * LUCK, adjusted_return=8 - WOBBLE),
        episodes("guide", 6 + LUCK, adjusted_return=6 + WOBBLE, budget=None),
    ]
    return pd.concat(parts, ignore_index=True).assign(**OPTIMUM)


def words(ax):
    return " ".join(" ".join(text.get_text().split()) for text in ax.findobj(Text))


def markers(ax):
    lines = [line for line in ax.lines if line.get_marker() != "none"]
    return sorted(tuple(point) for line in lines for point in line.get_xydata() if np.isfinite(point).all())


def test_statistics_use_adjusted_returns_say_so_and_keep_raw_ones_a_flag_away(lucky):
    adjusted, raw = analysis.summarize(lucky), analysis.summarize(lucky, raw=True)
    assert adjusted["mean"].tolist() == pytest.approx([9, 8, 6]) and raw["mean"].tolist() == [14, 18, 11]
    assert adjusted["regret"].tolist() == pytest.approx([1, 2, 4])
    assert adjusted["adjusted"].all() and "are adjusted" in " ".join(adjusted.attrs["notes"])
    pd.testing.assert_frame_equal(raw, analysis.summarize(lucky.drop(columns="adjusted_return")))
    assert not raw.attrs["notes"]
    assert analysis.winners(lucky)[["planner", "verdict"]].to_numpy().tolist() == [["a", "clear"]]
    assert analysis.winners(lucky, raw=True)["planner"].tolist() == ["b"]
    assert analysis.compare(lucky)["p"][0] == pytest.approx(stats.ttest_rel(9 + WOBBLE, 8 - WOBBLE).pvalue)


@pytest.mark.parametrize(
    "name", ["compare", "budget_to_reach", "interquartile_means", "performance_profiles", "gap_closed"]
)
def test_every_table_takes_raw(lucky, name):
    function = getattr(analysis, name)
    pd.testing.assert_frame_equal(function(lucky, raw=True), function(lucky.drop(columns="adjusted_return")))
    assert not function(lucky).equals(function(lucky, raw=True))


@pytest.mark.parametrize(
    "name", ["plot_time", "plot_differences", "plot_distributions", "plot_profiles", "plot_regret"]
)
def test_every_figure_says_whether_it_is_adjusted(lucky, figures, name):
    assert "adjusted" in words(getattr(analysis, name)(lucky)).lower()
    assert "adjusted" not in words(getattr(analysis, name)(lucky, raw=True)).lower()


def test_one_finished_row_without_it_makes_its_setting_raw_but_a_failed_row_does_not(lucky, episodes):
    old, failed = episodes("a", [9], first_seed=6), episodes("a", [None], first_seed=6, domain="other")
    table = analysis.summarize(pd.concat([lucky, old, lucky.assign(domain="other"), failed]))
    assert table.groupby("domain")["adjusted"].agg(set).to_dict() == {"cart": {False}, "other": {True}}
    assert table["mean"].tolist()[1::3] == pytest.approx([18, 8])
    assert "Returns on cart are raw" in " ".join(table.attrs["notes"])


def test_an_adjusted_return_or_a_regret_is_never_shown_in_the_other_metric(lucky):
    other = analysis.summarize(lucky, "discounted")
    assert other["mean"].tolist() == [7, 9, 5.5] and not other["adjusted"].any() and other["regret"].isna().all()
    mixed = lucky.assign(metric=np.where(lucky["seed"] < 3, "discounted", "undiscounted"))
    assert not analysis.summarize(mixed, "undiscounted")["adjusted"].any()


def test_an_old_file_and_its_rerun_report_as_the_rerun(lucky, tmp_path):
    old = lucky.drop(columns=["adjusted_return", "best_known_kind"]).assign(best_known=10.5)
    for name, frame in (("old", old), ("new", lucky)):
        analysis.write_csv(frame, tmp_path / f"{name}.csv")
    assert analysis.summarize(analysis.load(tmp_path / "old.csv"))["best_known_kind"].tolist() == [""] * 3
    table = analysis.summarize(analysis.load(tmp_path / "old.csv", tmp_path / "new.csv"))
    assert table["regret"].tolist() == pytest.approx([1, 2, 4]) and table["n"].tolist() == [6] * 3
    more_seeds = analysis.summarize(pd.concat([old.assign(seed=old["seed"] + 6), lucky]))
    assert set(zip(more_seeds["best_known"], more_seeds["best_known_kind"], strict=True)) == {(10, "optimum")}


def test_an_unknown_kind_of_best_known_is_refused(lucky):
    with pytest.raises(analysis.InputError, match="Use optimum, best-found or upper-bound"):
        analysis.summarize(lucky.assign(best_known_kind="record"))


def test_the_gap_starts_at_the_guide_or_else_at_random_actions(lucky, episodes):
    random = episodes("random", 2 + LUCK, adjusted_return=2 + WOBBLE, budget=None, **OPTIMUM)
    both = analysis.gap_closed(pd.concat([lucky, random])).set_index("planner")
    assert both["share"].to_dict() == pytest.approx({"a": 3 / 4, "b": 2 / 4, "random": -1})
    unguided = analysis.gap_closed(pd.concat([lucky.query("planner != 'guide'"), random]))
    assert unguided["share"].tolist() == pytest.approx([7 / 8, 6 / 8]) and set(unguided["baseline"]) == {"random"}


def test_no_share_is_given_without_a_clear_gap(lucky):
    for frame, why in [
        (lucky.query("planner != 'guide'"), "run the planner guide or random"),
        (lucky.assign(best_known=6.05), "no clear gap"),
        (lucky.assign(best_known=5.0), "no clear gap"),
    ]:
        table = analysis.gap_closed(frame)
        assert len(table) == 2 and table["share"].isna().all() and table["notes"].str.contains(why).all()
    assert analysis.gap_closed(lucky.assign(best_known=np.nan)).empty


@pytest.mark.parametrize("first_seed", [0, 15, 30], ids=["paired", "half paired", "unpaired"])
def test_the_error_of_a_share_is_its_spread_over_repeated_experiments(episodes, first_seed):
    rng = np.random.default_rng(first_seed)
    shared = rng.normal(size=(4000, 60))
    guide, planner = 2 * shared[:, :30], 4 + 1.5 * shared[:, first_seed:][:, :30] + 0.3 * rng.normal(size=(4000, 30))
    spread = np.std((planner.mean(1) - guide.mean(1)) / (10 - guide.mean(1)))
    parts = [
        episodes(name, returns[trial], seed, domain=f"trial {trial}", **OPTIMUM)
        for trial in range(20)
        for name, returns, seed in (("guide", guide, 0), ("mine", planner, first_seed))
    ]
    assert analysis.gap_closed(pd.concat(parts))["se"].mean() == pytest.approx(spread, rel=0.1)


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.floats(0.01, 100), st.floats(-100, 100))
def test_a_share_does_not_depend_on_the_units_of_reward(lucky, scale, shift):
    moved = lucky.assign(**{name: scale * (lucky[name] + shift) for name in ("adjusted_return", "best_known")})
    np.testing.assert_allclose(*(analysis.gap_closed(frame)[["share", "se"]] for frame in (moved, lucky)), rtol=1e-6)


def test_regret_is_drawn_on_log_axes_and_only_where_it_is(episodes, figures):
    regrets = {0.001: 2.0, 0.01: 0.3, 0.1: 0.05, 1.0: -0.02}
    parts = [episodes("a", 10 - regret + WOBBLE, budget=budget) for budget, regret in regrets.items()]
    parts.append(episodes("reference", [10, 10, 10], budget=None))
    parts.append(episodes("guide", 5 + WOBBLE, budget=None))
    ax = analysis.plot_regret(pd.concat(parts).assign(**OPTIMUM))
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")
    np.testing.assert_allclose(markers(ax), list(regrets.items())[:3])
    (hollow,) = (line for line in ax.lines if line.get_markerfacecolor() == "white")
    assert hollow.get_xdata().tolist() == [0.1]
    for expected in ("a (jax) at 1 s: −0.020 ± 0.074", "reference (jax): 0 ± 0", "guide (jax)", "against optimum"):
        assert expected in words(ax)


def test_a_panel_with_no_regret_above_zero_has_no_marker(episodes, figures):
    ax = analysis.plot_regret(episodes("a", [11, 11], **OPTIMUM | {"best_known_kind": "best-found"}))
    assert not markers(ax) and "−1 ± 0" in words(ax) and "against best found" in words(ax)


def test_regret_against_size_is_from_each_sizes_own_optimum(episodes, figures):
    parts = [
        episodes("a", 9 * count + WOBBLE, params={"count": count}, **OPTIMUM | {"best_known": 10.0 * count})
        for count in (1, 4, 16)
    ]
    ax = analysis.plot_regret(pd.concat(parts), parameter="count")
    np.testing.assert_allclose(markers(ax), [(1, 1), (4, 4), (16, 16)])
    assert (ax.get_xscale(), ax.get_xlabel()) == ("log", "count")


def test_regret_without_a_best_known_return_is_refused(episodes):
    with pytest.raises(analysis.InputError, match="needs a `best_known`"):
        analysis.plot_regret(episodes("a", [1, 2]))


def test_the_report_gives_regret_and_one_table_of_gaps_in_which_labels_stay_text(lucky, tmp_path, monkeypatch):
    monkeypatch.setattr("analysis.figures.sheets.report_figures", lambda *_: [])  # tested above, and slow
    renamed = lucky.assign(planner=lucky["planner"].replace({"a": "<b>=a", "b": "Domain"}), backend="")
    bounded = renamed.assign(domain="<i>wide", best_known=14.0, best_known_kind="upper-bound")
    analysis.write_csv(pd.concat([renamed, bounded]), tmp_path / "episodes.csv")
    source = analysis.write_report(tmp_path, tmp_path).read_text(encoding="utf-8")
    assert "<b>" not in source and "<i>" not in source
    for expected in ("<i>wide, adjusted", "upper bound 14", "optimum 10", "true regret may be smaller", "--raw"):
        assert expected in html.unescape(source)
    gaps = (tmp_path / "tables" / "gap-closed.md").read_text(encoding="utf-8")
    assert "| &lt;b&gt;=a | Domain (planner) |" in gaps
    assert "| cart, adjusted | guide 6 | optimum 10 | 75.0 ± 1.4% | 50.0 ± 2.8% |" in gaps
    regrets = pd.read_csv(tmp_path / "tables" / "regret.csv")
    assert regrets["regret"].tolist() == pytest.approx([5, 6, 8, 1, 2, 4])
    assert ((regrets["ci_low"] < regrets["regret"]) & (regrets["regret"] < regrets["ci_high"])).all()
