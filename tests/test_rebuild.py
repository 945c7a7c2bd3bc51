"""The manual's results are those of the committed episodes."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import analysis
from docs.rebuild import episodes, figures, pages, settings


@pytest.mark.parametrize("page", pages.PAGES, ids=lambda page: page.name)
def test_each_page_is_as_the_data_has_it(page):
    assert pages.rebuilt(page) == page.read_text("utf-8"), "Run `python -m docs.rebuild`."


def test_every_block_stands_once():
    found = [name for page in pages.PAGES for name in pages.BLOCK.findall(page.read_text("utf-8"))]
    assert sorted(found) == sorted(pages.BLOCKS)


def test_a_number_that_was_edited_is_put_right(tmp_path):
    text = (episodes.ROOT / "README.md").read_text("utf-8")
    edited = re.sub(r"(\| Swing \| )\d+", r"\g<1>1", text)
    (tmp_path / "README.md").write_text(edited, "utf-8")
    assert edited != pages.rebuilt(tmp_path / "README.md") == text


def test_estimates_and_verdicts_are_those_of_plain_t_statistics():
    rows = pd.read_csv(episodes.DATA / "optimum.csv").query("domain == 'swing' and budget == 0.01")
    returns, data = rows.pivot(index="seed", columns="planner", values="adjusted_return"), episodes.load("optimum")
    mean, margin = map(float, data.estimate(settings.SWING, "gss").split(" ± "))
    interval = stats.ttest_1samp(returns["gss"], 0).confidence_interval()
    np.testing.assert_allclose([mean - margin, mean + margin], interval, atol=0.011)
    test = stats.ttest_rel(returns["gss"], returns["cem"])
    assert data.comparison(settings.SWING, "gss", "cem").p == pytest.approx(test.pvalue, rel=1e-3, abs=0)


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
