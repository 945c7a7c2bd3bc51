"""`gss-bench run --against headline`."""

from types import SimpleNamespace

import pandas as pd
import pytest

import gss
from analysis import stored
from benchmarks.experiments import league
from benchmarks.suites.selection import Selection

OWN = """
import numpy as np

def optimal(domain, budget):
    return lambda state, steps_left, rng: np.asarray(domain.controllers["reference"](state, steps_left))
"""
SUITE = """
seeds = 3
budgets = ["10ms", "1s", "500 steps"]
domains = "walk.py:walk"
planners = ["own.py:optimal", "gss", "cem", "guide", { name = "players.py:timed", domains = "walk" }]
"""


@pytest.fixture(autouse=True)
def own_folders(user_folder, monkeypatch):
    monkeypatch.chdir(user_folder)
    (user_folder / "own.py").write_text(OWN)
    (user_folder / "mine.toml").write_text(SUITE)


def test_the_newcomer_gets_every_published_setting_and_seed_and_no_domain_has_changed():
    work = league.League("headline").workload("mine.toml", {}, Selection()).work
    assert {(job.planner, job.given_budget) for job, _ in work} == {("optimal", 0.01)}
    assert sorted(len(seeds) for _, seeds in work) == [16] * 10 + [48] * 6
    assert all(seeds[0] == 5000 for _, seeds in work)


def test_the_report_ranks_it_and_says_how_the_machine_compares(command_line, user_folder):
    flags = ["--against", "headline", "--domains", "storage", "--param", "count=1", "--seeds", "5000-5003"]
    status, output, _ = command_line("run", "mine.toml", *flags, "--workers", 1, "--no-report")
    assert status == 0 and "ranks 1 of 11" in output
    folder = user_folder / "results" / "mine-against-headline"
    assert set(pd.read_csv(folder / "episodes.csv")["planner"]) == {"optimal"}
    assert command_line("report", folder)[0] == 0
    page, table = (folder / "report.html").read_text("utf-8"), pd.read_csv(folder / "tables" / "league.csv")
    assert "ranks 1 of 11" in page and "times its published simulator steps" in page
    assert table["share"][0] == pytest.approx(1, abs=0.01) and set(table["budget"]) == {0.01}


def test_gss_graph_can_still_be_entered_and_replaces_its_published_episodes(user_folder):
    (user_folder / "mine.toml").write_text('planners = "gss-graph"')
    headline = league.League("headline")
    ((job, seeds),) = headline.workload("mine.toml", {}, Selection(domains=["swing"])).work
    assert (job.planner, len(seeds)) == ("gss-graph", 48)

    played = headline._episodes.query("domain == 'swing' and planner == 'gss-graph'").assign(current=True)
    headline.write_beside(SimpleNamespace(frame=lambda: played, path=user_folder / "episodes.sqlite"))
    published = set(pd.read_csv(user_folder / stored.PUBLISHED)["planner"])
    assert "gss" in published and "gss-graph" not in published


def test_a_changed_domain_is_refused():
    headline = league.League("headline")
    headline._episodes.loc[headline._episodes["domain"] == "swing", "domain_version"] = "older"
    with pytest.raises(gss.InputError, match="swing has changed since the headline"):
        headline.workload("mine.toml", {}, Selection(domains=["swing"]))


@pytest.mark.parametrize(
    ("suite", "flags", "cause"),
    [
        (SUITE, ["--against", "headlines"], "Did you mean 'headline'"),
        (SUITE, ["--budgets", "1"], "Choose from 0.002, 0.01, 0.05"),
        (SUITE, ["--seeds", "3"], "has 5000-5047"),
        ('planners = ["gss", "reference"]', [], "no planner that is new"),
        ('planners = { name = "own.py:optimal", label = "gss" }', [], "Give yours a `label`"),
        ('cores = 2\nplanners = "own.py:optimal"', [], "one core"),
    ],
)
def test_bad_input_is_refused_before_anything_is_played(command_line, user_folder, suite, flags, cause):
    (user_folder / "mine.toml").write_text(suite)
    status, _, errors = command_line("run", "mine.toml", "--against", "headline", "--domains", "swing", *flags)
    assert status == 2 and cause in errors and not (user_folder / "results").exists()
