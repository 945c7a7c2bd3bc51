"""The manual's results are those of the committed episodes."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import analysis
from benchmarks.suites import suite_file
from docs.rebuild import episodes, figures, headline, markdown, pages, results, settings


@pytest.mark.parametrize("page", pages.PAGES, ids=lambda page: page.name)
def test_each_page_is_as_the_data_has_it(page):
    assert pages.rebuilt(page) == page.read_text("utf-8"), "Run `python -m docs.rebuild`."


def test_every_block_stands_once():
    found = [name for page in pages.PAGES for name in pages.BLOCK.findall(page.read_text("utf-8"))]
    assert sorted(found) == sorted(pages.BLOCKS)


def test_a_number_that_was_edited_is_put_right(tmp_path):
    text = (episodes.ROOT / "README.md").read_text("utf-8")
    edited = re.sub(r"(\| `gss` \| )\d+", r"\g<1>1", text)
    (tmp_path / "README.md").write_text(edited, "utf-8")
    assert edited != pages.rebuilt(tmp_path / "README.md") == text


def test_estimates_and_verdicts_are_those_of_plain_t_statistics():
    rows = pd.read_csv(episodes.DATA / "headline.csv").query("domain == 'swing' and budget == 0.01")
    returns, data = rows.pivot(index="seed", columns="planner", values="adjusted_return"), episodes.load("headline")
    mean, margin = map(float, data.estimate(settings.SWING, "gss").split(" ± "))
    interval = stats.ttest_1samp(returns["gss"], 0).confidence_interval()
    np.testing.assert_allclose([mean - margin, mean + margin], interval, atol=0.011)
    test = stats.ttest_rel(returns["gss"], returns["cem-tuned"])
    assert data.comparison(settings.SWING, "gss", "cem").p == pytest.approx(test.pvalue, rel=1e-3, abs=0)


def test_the_leagues_shares_are_plain_means_and_medians():
    rows = pd.read_csv(episodes.DATA / "headline.csv")
    raw = rows["discounted_return"].where(rows["metric"] == "discounted", rows["undiscounted_return"])
    rows["return"], where = rows["adjusted_return"].fillna(raw), ["domain", "params"]
    guide = rows[rows["planner"] == "guide"].groupby(where)[["return", "best_known"]].mean()
    means = rows.pivot_table("return", where, ["kind", "budget"])
    shares = means.sub(guide["return"], axis=0).div(guide["best_known"] - guide["return"], axis=0)
    found = headline.league().set_index(["planner", "budget"]).sort_index()
    pd.testing.assert_series_equal(found["share"], shares.mean(), check_names=False)
    pd.testing.assert_series_equal(found["median"], shares.median(), check_names=False)
    assert set(found["settings"]) == {len(settings.HEADLINE)}


def test_the_competitions_mean_score_is_that_of_plain_means():
    published = pd.read_csv(episodes.ROOT / "benchmarks/suites/built_in/ippc2023.csv")
    published.index = "rddl/" + published["problem"] + "_ippc2023/" + published["number"].astype(str)
    returns = pd.read_csv(episodes.DATA / "ippc2023.csv").query("planner == 'gss'").groupby("domain")
    floor = published[["noop", "random"]].max(axis=1)
    gap = (published["best"] - floor).loc[lambda gap: gap > 0]
    scores = ((returns["undiscounted_return"].mean() - floor) / gap).dropna().clip(0, 1)
    assert list(returns.size()) == [10] * 35
    assert f"| All | 30 | {scores.mean():.3f} " in pages.BLOCKS["competition-scores"]()


@pytest.mark.parametrize(
    ("name", "played", "usual", "on_max_call"),
    [("headline", settings.HEADLINE, 10 * 3, 10 * 3), ("rivals", settings.CORE, 6, 3)],
)
def test_every_planner_played_every_budget_on_the_same_seeds(name, played, usual, on_max_call):
    rows = pd.read_csv(episodes.DATA / f"{name}.csv").dropna(subset="budget")
    for setting in played:
        seeds = setting.among(rows).groupby(["planner", "budget"])["seed"].agg(frozenset)
        assert len(seeds) == (on_max_call if setting.domain == "max-call" else usual)
        assert seeds.nunique() == 1
        assert len(seeds.iloc[0]) >= 16


def test_the_headline_was_played_on_one_processor():
    assert pd.read_csv(episodes.DATA / "headline.csv")["hardware"].nunique(dropna=False) == 1


def test_the_first_figure_has_real_julia_trees_on_one_processor_and_the_same_seeds():
    rows = pd.read_csv(episodes.DATA / "paper-budgets.csv").dropna(subset="budget")
    seeds = rows.groupby(["domain", "planner", "budget"])["seed"].agg(lambda seeds: tuple(sorted(seeds)))
    assert list(seeds) == [tuple(range(5000, 5016))] * (3 * 5 * 3)
    assert set(rows.loc[rows["kind"].isin(["dpw", "vpw"]), "backend"]) == {"julia"}
    assert rows["hardware"].nunique() == 1


def test_the_first_figures_planners_have_the_headlines_tuned_options():
    def tuned(suite):
        entries = [entry for entry in suite_file.read(suite)[0].planners if entry.label]
        return {(entry.label, entry.domains[0].name): entry.options for entry in entries}

    own = tuned(str(episodes.ROOT / "docs" / "measure" / "paper-budgets.toml"))
    assert len(own) == 3 * 3
    assert own.items() <= tuned("headline").items()


@pytest.mark.parametrize(("seconds", "verdict"), [(0.01, episodes.WINS), (0.02, episodes.UNDECIDED)])
def test_a_planner_that_missed_its_budget_does_not_win(tmp_path, monkeypatch, seconds, verdict):
    rows = pd.read_csv(episodes.DATA / "headline.csv").query("domain == 'swing' and budget == 0.01")
    rows.assign(decision_time_mean=seconds).to_csv(tmp_path / "slow.csv", index=False)
    monkeypatch.setattr(episodes, "DATA", tmp_path)
    assert episodes.Episodes("slow").verdict(settings.SWING, "gss", "dpw") == verdict


def test_every_figure_is_drawn_from_committed_data(tmp_path):
    figures.write(tmp_path)
    committed = {path.name for path in (episodes.ROOT / "docs" / "figures").iterdir() if path.suffix != ".csv"}
    assert {path.name for path in tmp_path.iterdir()} == committed


def test_kept_episodes_read_back_and_a_missing_planner_is_named(tmp_path, monkeypatch):
    before = episodes.load("variants")
    shutil.copy(episodes.DATA / "variants.csv", tmp_path / "episodes.csv")
    monkeypatch.setattr(episodes, "DATA", tmp_path)
    episodes.keep("copy", [tmp_path])
    after = episodes.Episodes("copy")
    pd.testing.assert_series_equal(after.results.entries["mean"], before.results.entries["mean"])
    with pytest.raises(analysis.InputError, match=r"copy\.csv has 0 sets of episodes of gss on Swing"):
        after.entry(settings.SWING, "gss")


@pytest.mark.parametrize(
    ("name", "planner", "block"), [("rivals", "voot", "rivals"), ("simulators", "dpw", "simulators")]
)
def test_a_planner_that_is_missing_on_one_setting_is_an_error_and_not_a_blank(
    tmp_path, monkeypatch, name, planner, block
):
    rows = pd.read_csv(episodes.DATA / f"{name}.csv")
    lost = (rows["kind"] == planner) & (rows["domain"] == rows["domain"].iloc[0])
    rows[~lost].to_csv(tmp_path / f"{name}.csv", index=False)
    monkeypatch.setattr(episodes, "DATA", tmp_path)
    for module in headline, results:
        monkeypatch.setattr(module, "load", episodes.Episodes)
    with pytest.raises(analysis.InputError, match=f"0 sets of episodes of {planner}"):
        pages.BLOCKS[block]()


@pytest.mark.parametrize(
    ("value", "text"), [(0.07447, "0.074"), (1.96, "2.0"), (9.96, "10"), (21.5001, "22"), (1_187_000, "1,200,000")]
)
def test_two_figures(value, text):
    assert markdown.two_figures(value) == text
