"""The compact table and the figures for a two-column paper."""

import itertools
import re

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.text import Text
from scipy import stats

import analysis
from analysis import wording
from analysis.figures.style import styles_of
from analysis.results import organise


@pytest.fixture
def tables_of(tmp_path, monkeypatch):
    monkeypatch.setattr("analysis.figures.sheets.report_figures", lambda *_: [])

    def write(frame):
        analysis.write_csv(frame, tmp_path / "episodes.csv")
        return analysis.write_report(tmp_path, tmp_path).parent / "tables"

    return write


def test_bold_is_for_those_that_the_test_cannot_tell_from_the_best(episodes, tables_of):
    rng = np.random.default_rng(0)
    returns = {(f"d{i}", name): rng.normal(rng.uniform(0, 2), 1, 12) for i in range(8) for name in "abc"}
    folder = tables_of(pd.concat(episodes(name, values, domain=domain) for (domain, name), values in returns.items()))
    expected = set()
    for domain in {domain for domain, _ in returns}:
        best = max("abc", key=lambda name: returns[domain, name].mean())
        pairs = itertools.combinations("abc", 2)
        ranked = sorted((stats.ttest_rel(returns[domain, x], returns[domain, y]).pvalue, x + y) for x, y in pairs)
        rejected = itertools.takewhile(lambda test: test[1][0] < 0.05 / (3 - test[0]), enumerate(ranked))
        beaten = {pair.replace(best, "") for _, (_, pair) in rejected if best in pair}
        expected |= {(domain, name) for name in "abc" if name not in beaten}
    assert 8 < len(expected) < 24
    assert set(pd.read_csv(folder / "compact.csv").query("bold")[["domain", "planner"]].itertuples(False)) == expected
    for kind, separator, mark in (("tex", "&", r"\bfseries"), ("md", "|", "**")):
        rows = re.findall(r"\b(d\d) [&|](.*)", (folder / f"compact.{kind}").read_text("utf-8"))
        cells = {(d, name): cell for d, row in rows for name, cell in zip("abc", row.split(separator), strict=False)}
        assert {place for place, cell in cells.items() if mark in cell} == expected


def test_the_table_names_a_backend_only_to_tell_two_apart_and_keeps_labels_as_text(episodes, tables_of):
    frame = pd.concat(
        [
            episodes("dpw", [1, 2], backend="julia"),
            episodes("dpw", [1, 3], backend="native"),
            episodes(r"\bad_%", [70, 71], decision_time_mean=1),
            episodes("Domain", [1, 2]),
        ]
    )
    folder = tables_of(frame)
    header, _, row = (folder / "compact.md").read_text("utf-8").splitlines()[:3]
    assert header == r"| Budget | Domain | Domain (planner) | \\bad\_% | dpw (julia) | dpw (native) |"
    assert "| 70 ± 6† |" in row  # it missed its budget, and so is not bold
    assert r"\textbackslash{}bad\_\%" in (folder / "compact.tex").read_text("utf-8")


@settings(derandomize=True, deadline=None)
@given(st.floats(-1e4, 1e4), st.floats(1e-4, 29))
def test_a_brief_estimate_has_few_digits_and_loses_little(mean, margin):
    shown = wording.brief_estimate(mean, margin).replace("−", "-").split(" ± ")
    assert np.abs(np.array(shown, float) - [mean, margin]).max() <= margin / 5.9
    assert int(shown[1].replace(".", "")) <= 30


@pytest.mark.parametrize("size", [8, 12])
def test_a_narrow_figure_follows_the_users_type_and_its_ticks_stay_apart(episodes, figures, size):
    frame = pd.concat(episodes("gss", [1, 2], budget=budget) for budget in (0.0001, 0.0003, 0.001, 0.005))
    with mpl.rc_context({"font.family": "STIXGeneral", "font.size": size, "figure.figsize": (2.4, 2.4)}):
        ax = analysis.plot_time(frame, caption=False)
        ax.figure.canvas.draw()
        texts = [text for text in ax.findobj(Text) if text.get_text()]
        assert {text.get_fontname() for text in texts} == {"STIXGeneral"}
        assert ax.xaxis.label.get_fontsize() == size
        boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
        assert len(boxes) > 1 and all(left.x1 < right.x0 for left, right in itertools.pairwise(boxes))
    assert not any("interval" in text.get_text() or "jax" in text.get_text() for text in texts)


def test_a_planner_has_its_colour_whoever_else_is_there(episodes):
    frame = pd.concat(episodes(f"mine-{i}", [1]) for i in range(20))
    entries = organise(frame).entries
    together = styles_of(entries)
    for curve, own in entries.groupby("curve"):
        assert styles_of(own)[curve].colour == together[curve].colour


def test_the_papers_figures_have_its_widths_and_the_users_font(episodes, tmp_path, monkeypatch):
    monkeypatch.setattr("analysis.figures.sheets.report_figures", lambda *_: [])
    analysis.write_csv(pd.concat([episodes("a", [1, 2]), episodes("b", [2, 4])]), tmp_path / "episodes.csv")
    (tmp_path / "paper").mkdir()
    for name in ("overview-page-2.pdf", "main.tex"):
        (tmp_path / "paper" / name).touch()
    with mpl.rc_context({"font.family": "STIXGeneral", "savefig.bbox": "tight"}):
        analysis.write_report(tmp_path, tmp_path, paper=True)
    analysis.write_report(tmp_path, tmp_path)
    assert (tmp_path / "paper" / "main.tex").exists() and not (tmp_path / "paper" / "overview-page-2.pdf").exists()
    for name in ("overview", "differences", "distributions", "time-used"):
        for width, inches in (("column", 3.3), ("page", 7.0)):
            pdf = (tmp_path / "paper" / f"{name}-{width}.pdf").read_bytes()
            assert float(re.search(rb"/MediaBox \[ 0 0 (\S+)", pdf)[1]) == pytest.approx(72 * inches)
            assert b"STIXGeneral" in pdf and b"DejaVu" not in pdf and b"/Type3" not in pdf
