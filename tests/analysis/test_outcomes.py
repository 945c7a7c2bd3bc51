"""Rates and means of outcomes, against Wilson's formula."""

import numpy as np
import pandas as pd
import pytest

import analysis


def wilson(successes, n, z=1.959964):
    half = z * np.sqrt(successes * (n - successes) / n + z**2 / 4)
    return [(successes + z**2 / 2 + sign * half) / (n + z**2) for sign in (-1, 1)]


def test_a_rate_has_wilsons_interval_and_anything_else_a_means(episodes):
    safe = episodes("safe", range(20), outcome_crashed=False, outcome_fuel=np.arange(20.0), steps=30)
    rash = episodes("rash", [*range(9), None], outcome_crashed=[True] * 3 + [False] * 7, steps=range(1, 11))
    found = analysis.summarize_outcomes(pd.concat([safe, rash])).set_index(["planner", "outcome"])
    figures = found[["n", "mean", "ci_low", "ci_high"]]
    np.testing.assert_allclose(figures.loc["safe", "crashed"], [20, 0, *wilson(0, 20)], atol=1e-6)
    np.testing.assert_allclose(figures.loc["rash", "crashed"], [9, 1 / 3, *wilson(3, 9)], atol=1e-6)
    np.testing.assert_allclose(figures.loc["safe", "fuel"], [20, 9.5, *analysis.bootstrap_interval(range(20))])
    assert found.loc[("rash", "episode length"), "mean"] == pytest.approx(5)
    assert ("rash", "fuel") not in found.index


def test_a_files_outcomes_are_read_as_saved_and_its_words_are_left_alone(tmp_path):
    lines = ["planner;seed;return;outcome_<b>won;outcome_note", "a;0;1,5;TRUE;fine", "a;1;2,5;no;odd", "a;2;3;;"]
    (tmp_path / "own.csv").write_text("\n".join(lines))
    frame = analysis.load(tmp_path / "own.csv")
    assert frame["outcome_note"].tolist() == ["fine", "odd", ""]
    assert analysis.summarize_outcomes(frame)[["outcome", "n", "mean"]].to_numpy().tolist() == [["<b>won", 2, 0.5]]
    page = analysis.write_report(frame, tmp_path / "report").read_text("utf-8")
    assert "&lt;b&gt;won" in page and "<b>won" not in page
