import contextlib
import os
import tomllib
from pathlib import Path

import pandas as pd
import pytest

import gss
from benchmarks.experiments import tuning
from benchmarks.experiments.speed import planners as speed_planners
from benchmarks.experiments.speed import sections as speed_sections
from benchmarks.suites import expansion, suite_file

SUITE = """
name = "study"
seeds = 3
domains = ["walk.py:walk"]
planners = [{ name = "dpw", backend = "native", options = { iterations = 30, k_state = 2.0 } }, "guide"]
"""


def test_tuning_resumes_keeps_given_options_and_writes_a_suite_that_runs(user_folder, command_line):
    (user_folder / "study.toml").write_text(SUITE)
    out = user_folder / "deep" / "tuning"

    def tune(trials):
        arguments = "--trials", trials, "--seeds", "50-51", "--out", out, "--workers", 1
        assert command_line("tune", user_folder / "study.toml", *arguments)[0] == 0
        return pd.read_csv(next(out.glob("*/episodes.csv")))

    first = tune(2)
    os.truncate(out / "studies.log", (out / "studies.log").stat().st_size - 20)  # as a full disk leaves it
    second = tune(4)
    assert (first["planner"].nunique(), second["planner"].nunique()) == (2, 4)
    assert set(first["planner"]) < set(second["planner"]) and second["seed"].min() == 50
    assert not second.duplicated(["planner", "seed"]).any()

    entry, _ = tomllib.loads((out / "tuned.toml").read_text("utf-8"))["planners"]
    assert entry["options"]["k_state"] == 2.0 and entry["options"]["iterations"] == 30
    job, guide = expansion.make(*suite_file.read(out / "tuned.toml")).jobs
    assert (job.planner, guide.planner) == ("dpw-tuned", "guide")
    scores = second[second["seed"] > 51].groupby("planner")["undiscounted_return"].mean()
    assert second.set_index("planner").loc[scores.idxmax(), "planner_version"].iloc[0] == job.planner_version


def test_trials_are_scored_by_adjusted_returns_unless_raw_ones_are_asked_for_or_the_value_fails(
    user_folder, command_line, pool, monkeypatch
):
    monkeypatch.setattr(tuning, "LocalPool", lambda *_: contextlib.nullcontext(pool))

    def score(value, *flags):
        """What trial 0 is said to score, and its episodes."""
        domain = f'{{ name = "gamble.py:gamble", params = {{ value = "{value}" }} }}'
        planner = '{ name = "cem", options = { iterations = 1, rollouts = 8 } }'
        (user_folder / "study.toml").write_text(f"seeds = 3\ndomains = [{domain}]\nplanners = [{planner}]")
        out = user_folder / f"{value}{len(flags)}"
        arguments = "--trials", 1, "--seeds", "50-51", "--out", out, *flags
        status, output, _ = command_line("tune", user_folder / "study.toml", *arguments)
        assert status == 0
        return output, max(map(pd.read_csv, out.glob("*/episodes.csv")), key=len)

    for arguments, column, kind in [
        (["exact"], "adjusted_return", "adjusted"),
        (["exact", "--raw"], "discounted_return", "raw"),
        (["nan"], "discounted_return", "raw"),
    ]:
        output, rows = score(*arguments)
        assert f"{rows.loc[rows['seed'] > 51, column].mean():.2f} tuned ({kind} return)" in output


ALL_BUT_ONE = "depth = 2, rollout_steps = 1, noise = 0.1, noisy_share = 0.5, top_fraction = 1.0, scenarios = 2"


@pytest.mark.parametrize(("given", "expected"), [("", 20), (ALL_BUT_ONE, 3)])
def test_no_two_trials_are_alike_and_a_small_space_is_used_up(user_folder, command_line, monkeypatch, given, expected):
    played = []

    def fewest_options_are_best(study, options, seeds):
        played.extend([str(sorted(options.items()))] * (seeds == study.seeds))
        return -len(options)

    monkeypatch.setattr(tuning._Study, "_mean_return", fewest_options_are_best)
    monkeypatch.setattr(tuning, "LocalPool", lambda *_: contextlib.nullcontext())
    planner = f'{{ name = "gss-paper", options = {{ {given} }} }}'
    suite = user_folder / "study.toml"
    suite.write_text(f'seeds = 3\nbudgets = 0.01\ndomains = ["walk.py:walk"]\nplanners = [{planner}]')
    assert command_line("tune", suite, "--trials", 20, "--out", user_folder / "tuning")[0] == 0
    assert len(set(played)) == len(played) == expected


@pytest.mark.parametrize(
    ("cpu_share", "disturbed", "is_out"), [(0.6, True, False), (0.85, True, True), (0.6, False, True)]
)
def test_a_trial_is_out_for_its_own_overrun_and_not_for_other_load(
    user_folder, command_line, monkeypatch, cpu_share, disturbed, is_out
):
    row = {"status": "ok", "undiscounted_return": 1.0, "discounted_return": 1.0, "decision_time_mean": 0.015}
    rows = pd.DataFrame([row | {"cpu_share": cpu_share, "disturbed": disturbed}])
    monkeypatch.setattr(tuning, "run_quietly", lambda *_: rows)
    monkeypatch.setattr(tuning, "LocalPool", lambda *_: contextlib.nullcontext())
    suite = user_folder / "study.toml"
    suite.write_text('seeds = 3\nbudgets = 0.01\ndomains = ["walk.py:walk"]\nplanners = ["cem"]')
    status, _, errors = command_line("tune", suite, "--trials", 2, "--out", user_folder / "tuning")
    assert (status, "missed its budget" in errors) == (2 * is_out, is_out)


def test_a_planner_that_cannot_be_tuned_is_named_and_kept_as_it_is(user_folder, command_line, monkeypatch):
    monkeypatch.setattr(tuning._Study, "_mean_return", lambda *_: 0.0)
    monkeypatch.setattr(tuning, "LocalPool", lambda *_: contextlib.nullcontext())
    suite = user_folder / "study.toml"
    suite.write_text("""
        seeds = 3
        budgets = 0.01
        domains = "walk.py:walk"
        planners = [
            "cem",
            { name = "players.py:wander", label = "mine", options = { scale = 0.5 }, seeds = "7,9" },
            { name = "players.py:timed", budgets = [0.01, 0.1], timeout = 5 },
            { name = "mppi", budgets = 1 },
        ]
    """)
    out = user_folder / "deep" / "tuning"
    status, output, _ = command_line("tune", suite, "--trials", 1, "--budget", 0.01, "--out", out)
    assert status == 0
    assert all(text in output for text in ("mine has no search space", "timed has no", "mppi is left out"))

    def untuned(path):
        work = expansion.make(*suite_file.read(path)).work
        return {(job.key, job.timeout, *seeds) for job, seeds in work if job.backend == "python"}

    assert untuned(out / "tuned.toml") == untuned(suite) and len(untuned(suite)) == 3


def test_tuning_on_reported_seeds_is_refused(user_folder, command_line):
    (user_folder / "study.toml").write_text(SUITE)
    status, _, errors = command_line("tune", user_folder / "study.toml", "--seeds", "2-9", "--out", user_folder / "t")
    assert status == 2 and "reports seed 2" in errors
    assert not (user_folder / "t").exists()


def test_an_unknown_section_of_speed_is_named(command_line):
    status, _, errors = command_line("speed", "--only", "bakcup")
    assert status == 2 and "Did you mean 'backup'" in errors


def test_speed_is_shown_beside_another_checkout(command_line, monkeypatch, tmp_path):
    def section(checkout=None):
        yield "a figure", 2.0 if checkout is None else float("nan"), "s"

    status, _, errors = command_line("speed", "--only", "steps", "--beside", tmp_path)
    assert status == 2 and "git worktree" in errors
    for table in speed_planners.SECTIONS, speed_sections.SECTIONS:
        monkeypatch.setitem(table, "steps", section)
    status, output, _ = command_line("speed", "--only", "steps", "--beside", Path(gss.__file__).parents[1])
    assert not status and output.split()[-5:] == ["a", "figure", "2.00", "s", "fails"]
