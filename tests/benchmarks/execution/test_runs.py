"""Whole runs on a real worker process, which the tests share."""

import dataclasses
import json

import pandas as pd
import pytest

import gss
from benchmarks.commands import display
from benchmarks.execution import runs
from benchmarks.results import folder
from benchmarks.results.traces import Trace


def player(name, **options):
    return {"name": f"players.py:{name}", "options": options}


def test_the_guide_reproduces_the_lqr_row_of_the_reference(run):
    rows = run(domains=[{"name": "rotating-ddi", "params": {"alpha": 0.6}}], seeds=200)
    returns = rows["undiscounted_return"]
    assert returns.mean() == pytest.approx(47.664, abs=4 * returns.sem())
    assert rows["budget"].isna().all() and set(rows["params"]) == {'{"alpha": 0.6}'}


def test_more_seeds_budgets_and_planners_run_only_what_is_new(run, user_folder):
    first = run(planners=["players.py:timed"], budgets=0.001)
    assert (first["decision_time_mean"] >= 0.001).all()
    second = run(planners=["players.py:timed", "guide"], budgets=[0.001, 0.002], seeds=4)
    assert len(second) == 12
    pd.testing.assert_frame_equal(second[:3], first)
    provenance = json.loads((user_folder / "out/provenance.json").read_text())
    assert [facts["episodes_to_play"] for facts in provenance["runs"]] == [3, 9]
    assert len(run(seeds=[1])) == 1
    assert pd.read_csv(user_folder / "out/episodes.csv")["current"].tolist() == [True] * 12


def test_changed_code_or_options_are_run_anew_and_the_old_rows_kept(run, user_folder):
    path = user_folder / "walk.py"
    before = run(planners=[player("wander")])
    path.write_text(path.read_text() + "# only a comment\n")
    pd.testing.assert_frame_equal(run(planners=[player("wander")]), before)
    path.write_text(path.read_text().replace("- s_next[0] ** 2", "- 2 * s_next[0] ** 2"))
    after = run(planners=[player("wander")])
    assert after["undiscounted_return"].tolist() == pytest.approx((2 * before["undiscounted_return"]).tolist())
    run(planners=[player("wander", scale=0.5)])
    assert pd.read_csv(user_folder / "out/episodes.csv")["current"].tolist() == [False] * 6 + [True] * 3


def test_a_file_edited_during_a_run_is_not_mixed_in(pool, plan_of, user_folder):
    workload = plan_of(planners=[player("wander", scale=0.25), "random"])
    path = user_folder / "players.py"
    path.write_text(path.read_text().replace("scale * rng", "-scale * rng"))
    with folder.opened(user_folder / "out") as store:
        with pytest.raises(gss.InputError, match="3 episodes were left out"):
            runs.execute(workload, runs.backlog(workload, store).schedule, store, pool, lambda *_: None)
        assert store.frame()["planner"].tolist() == ["random"] * 3


@pytest.mark.parametrize(
    ("fault", "status", "why"),
    [
        ("throw", "error", "KeyError at players.py"),
        ("nan", "error", "NaN"),
        ("bounds", "error", "out of bounds"),
        ("crash", "error", "crashed during a decision (exit status 3)"),
        ("hang", "timeout", "hung: a decision took over 3 s"),
    ],
)
def test_a_fault_fails_its_episode_and_the_run_goes_on(run, fault, status, why):
    failed, finished = run(planners=[player("faulty", fault=fault)], seeds=[0, 3], timeout=3).itertuples()
    assert (failed.status, finished.status) == (status, "ok")
    assert why in failed.error and pd.isna(failed.undiscounted_return)


def test_a_cost_that_is_edited_beside_a_huge_penalty_is_played_anew(run, user_folder):
    path, returns = user_folder / "tolls.py", []
    source = path.read_text()
    for toll in (1, 4):
        path.write_text(source.replace("or costs", f"or [{toll}, 5, 1e20]"))
        returns += run(domains=[{"name": "tolls.py:tolls", "params": {"costs": []}}], seeds=1)[
            "undiscounted_return"
        ].tolist()
    assert returns == [-10, -40]


def test_a_users_planner_is_given_the_model_alone(run):
    planners = [player("one_step", use=use) | {"label": use} for use in ("simulate", "step")]
    assert run(domains="walk.py:drift", planners=planners, seeds=1)["undiscounted_return"].tolist() == [-2.5, -2.5]


def test_a_users_warm_up_is_held_to_the_timeout_of_the_set_up(run):
    (row,) = run(planners=[player("slow_to_compile", seconds=2)], seeds=1, timeout=0.1).itertuples()
    assert row.status == "ok" and row.setup_time > 2


def test_a_worker_allows_for_last_bits_only_on_another_kind_of_processor(pool, plan_of):
    (job,), (worker,) = plan_of(planners="random").jobs, pool.slots()
    job = dataclasses.replace(job, exact_domain_version="other last bits")
    assert worker.play(job, 0).refusal
    job = dataclasses.replace(job, planned_on="another kind")
    assert worker.play(dataclasses.replace(job, rounded_domain_version="an edit"), 0).refusal
    assert worker.play(job, 0).row["status"] == "ok"


def test_a_worker_returns_the_trace_only_when_asked(pool, plan_of):
    worker, job = pool.slots()[0], plan_of().jobs[0]
    row = worker.play(dataclasses.replace(job, keeps_trace=True), 0).row
    assert sum(Trace.from_json(row["trace"]).rewards) == row["undiscounted_return"] != 0
    assert "trace" not in worker.play(job, 0).row


def test_a_domain_that_yields_nan_is_blamed(run):
    rows = run(domains=[{"name": "walk.py:walk", "params": {"poison": 1.0}}])
    assert rows["error"].str.contains("domain failed at step 0: it gave NaN").all()


def test_a_planner_that_cannot_be_built_is_not_built_for_every_seed(run, tmp_path):
    rows = run(planners=[player("unbuildable", log=str(tmp_path / "log"))], seeds=10)
    assert rows["error"].str.contains("no licence").tolist() == [True] * 10
    assert (tmp_path / "log").read_text().count("built") == 2


def test_a_worker_is_pinned_and_a_users_planner_is_warmed_up_elsewhere(run, pool, tmp_path):
    run(planners=[player("logged", log=str(tmp_path / "log"))])
    log = pd.read_csv(tmp_path / "log", names=["pid", "parent", "cores", "folder", "start"])
    assert log["cores"].tolist() == pool.slots()[0].cores * 4
    assert log["start"].is_unique


def test_the_progress_line_says_what_is_being_compiled(pool, plan_of, user_folder, capsys, monkeypatch):
    monkeypatch.setattr(display, "_LOG_SECONDS", 0)
    workload = plan_of(planners=[player("slow_to_build")])
    with folder.opened(user_folder / "out") as store:
        schedule = runs.backlog(workload, store).schedule
        with display.progress_bar(schedule) as show:
            runs.execute(workload, schedule, store, pool, show)
    *earlier, last = capsys.readouterr().err.splitlines()
    assert any(line.endswith("; compiling slow_to_build on walk") for line in earlier) and last == "3/3 episodes, done"
