import dataclasses
import errno
import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

import analysis
from analysis.errors import InputError
from benchmarks.execution import runs
from benchmarks.execution.messages import failure
from benchmarks.results import folder, formats
from benchmarks.results.store import FILE_NAME, Store

OK = {"status": "ok", "undiscounted_return": 1.5, "discounted_return": 1.0, "steps": 4}
TABLES = ("jobs", "episodes", "retried", "facts")


@pytest.fixture
def old_run(tmp_path):
    """A run's folder that holds the store kept from format 1. Never write that file anew."""
    (tmp_path / "old").mkdir()
    shutil.copy(Path(__file__).parents[2] / "data" / "store-format-1.sqlite", tmp_path / "old" / FILE_NAME)
    return tmp_path / "old"


def test_a_store_of_format_1_opens_and_can_be_extended(old_run, plan_of):
    folder.refresh(old_run)
    rows = pd.read_csv(old_run / folder.EPISODES)
    assert rows.groupby(["planner", "status"]).size().to_dict() == {
        ("faulty", "error"): 3,
        ("guide", "ok"): 3,
        ("timed", "ok"): 3,
    }
    assert rows.query("planner == 'guide' and seed == 0")["undiscounted_return"].item() == pytest.approx(
        -0.14242970990017056
    )
    (job,) = plan_of().jobs
    with folder.opened(old_run) as store:
        store.register([job])
        store.add([(job, 99, OK)])
        assert len(store.frame()) == len(rows) + 1


def contents(path):
    """The format of a store, and the rows of each of its tables."""
    with closing(sqlite3.connect(path)) as database:
        tables = {name: pd.read_sql(f"SELECT * FROM {name}", database) for name in TABLES}
        return database.execute("PRAGMA user_version").fetchone()[0], tables


def test_the_migration_keeps_every_cell_and_gives_the_tables_of_a_new_store(old_run, tmp_path):
    with closing(sqlite3.connect(old_run / FILE_NAME)) as database, database:
        database.execute("INSERT INTO retried SELECT * FROM episodes WHERE status = 'error'")
    _, before = contents(old_run / FILE_NAME)
    for run in (old_run, tmp_path / "new"):
        with folder.opened(run):
            pass
    (version, after), (_, new) = contents(old_run / FILE_NAME), contents(tmp_path / "new" / FILE_NAME)
    assert version == formats.FORMAT
    for name, table in before.items():
        assert len(table) and list(after[name]) == list(new[name])
        pd.testing.assert_frame_equal(after[name][table.columns], table)


def test_a_migration_that_fails_midway_leaves_format_1_whole(old_run, monkeypatch):
    before = (old_run / FILE_NAME).read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr(formats, "_STEPS", [[], [*formats._STEPS[1], "INSERT INTO nowhere VALUES (1)"]])
        with pytest.raises(InputError, match="safe"), folder.opened(old_run):
            pass
    assert (old_run / FILE_NAME).read_bytes() == before
    with folder.opened(old_run) as store:
        assert len(store.frame()) == 9


@pytest.mark.parametrize("writable", [True, False])
def test_a_report_reads_format_1_and_leaves_the_store_as_it_is(old_run, tmp_path, command_line, monkeypatch, writable):
    before = (old_run / FILE_NAME).read_bytes()
    if not writable:
        old_run.chmod(0o555)
        access = os.access  # the permission does not bind the superuser
        monkeypatch.setattr(
            os, "access", lambda path, mode: (Path(path), mode) != (old_run, os.W_OK) and access(path, mode)
        )
    status, _, errors = command_line("report", old_run, "--out", tmp_path / "report")
    assert status == 0, errors
    assert pd.read_csv(tmp_path / "report" / "summary.csv")["episodes"].sum() == 9
    assert (old_run / FILE_NAME).read_bytes() == before
    assert (len(list(old_run.iterdir())) > 1) == writable


def test_a_report_goes_elsewhere_when_the_runs_disk_is_full(old_run, tmp_path, command_line, monkeypatch):
    def full(path, *_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(folder, "write_atomically", full)
    monkeypatch.setattr("analysis.figures.sheets.report_figures", lambda *_: [])
    status, _, errors = command_line("report", old_run, "--out", tmp_path / "report")
    assert status == 0, errors
    assert pd.read_csv(tmp_path / "report" / "summary.csv")["episodes"].sum() == 9
    assert "episodes_to_play" in (tmp_path / "report" / "report.html").read_text("utf-8").replace(" ", "_")


@pytest.mark.parametrize("copied", [False, True])
def test_a_run_that_was_killed_loads_with_every_stored_row(tmp_path, plan_of, copied):
    (job,) = plan_of().jobs
    with folder.opened(tmp_path) as store:
        store.register([job])
        store.add((job, seed, OK) for seed in range(3))
        folder.export(store)
        store.add((job, seed, OK) for seed in range(3, 1122))
        if copied:  # which can leave the old file the newer
            os.utime(store.path, (0, 0))
        loaded = analysis.load(tmp_path)
        with pytest.warns(UserWarning, match="behind its run's store"):
            assert len(analysis.load(tmp_path / folder.EPISODES)) == 3
        folder.export(store)
    assert len(loaded) == 1122
    pd.testing.assert_frame_equal(loaded, analysis.load(tmp_path))


def test_a_run_loads_from_an_older_store_alone_and_beyond_the_limit_for_files(old_run, monkeypatch):
    from_the_store = analysis.load(old_run)
    folder.refresh(old_run)
    pd.testing.assert_frame_equal(from_the_store, analysis.load(old_run))
    monkeypatch.setattr("analysis.csvfile.MAX_BYTES", 100)
    assert len(analysis.load(old_run)) == 9


def test_a_newer_or_damaged_store_is_refused_and_left_alone(old_run):
    path = old_run / FILE_NAME
    with closing(sqlite3.connect(path)) as database:
        database.execute(f"PRAGMA user_version = {formats.FORMAT + 1}")
    for content, message in [(path.read_bytes(), "newer gss-bench"), (b"not a database" * 99, "not a store")]:
        path.write_bytes(content)
        with pytest.raises(InputError, match=message):
            Store(old_run)
        assert path.read_bytes() == content


def test_a_full_disk_is_explained_and_leaves_the_store_whole(tmp_path, plan_of):
    resource = pytest.importorskip("resource")
    (job,) = plan_of().jobs
    with folder.opened(tmp_path / "run") as store:
        store.register([job])
        store.add([(job, 0, OK)])
        limits = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (store.path.stat().st_size, limits[1]))
        try:
            with pytest.raises(InputError, match="disk may be full"):
                store.add((job, seed, OK) for seed in range(1, 5000))
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    with folder.opened(tmp_path / "run") as store:
        assert store.statuses(job) == {0: "ok"}


def test_a_finished_episode_is_never_replaced_but_a_failed_one_is_kept_aside(tmp_path, plan_of):
    (job,) = plan_of().jobs
    with folder.opened(tmp_path / "run") as store:
        store.add([(job, 0, failure("error", "why"))])
        store.add([(job, 0, OK)])
        with pytest.raises(InputError):
            store.add([(job, 1, OK), (job, 0, failure("error", "again"))])
        assert (store.statuses(job), store.provenance()["failed_rows_retried"]) == ({0: "ok"}, 1)


def test_only_a_change_supersedes_and_undoing_it_restores(tmp_path, plan_of):
    guide, random = plan_of(planners=["guide", "random"]).jobs
    with folder.opened(tmp_path / "run") as store:

        def current_after(*jobs):
            store.register(jobs)
            return store.frame()["current"].tolist()

        store.register([guide, random])
        store.add([(guide, 0, OK), (random, 0, OK)])
        assert current_after(guide) == [True, True]
        assert current_after(dataclasses.replace(guide, planner_version="new")) == [False, True]
        assert current_after(dataclasses.replace(guide, domain_version="new")) == [False, False]
        assert current_after(guide) == [True, True]


def test_a_folder_in_use_or_with_foreign_results_is_refused(tmp_path):
    with folder.opened(tmp_path / "run"), pytest.raises(InputError, match="in use"), folder.opened(tmp_path / "run"):
        pass
    (tmp_path / folder.EPISODES).write_text("planner,seed,return\n")
    with pytest.raises(InputError, match="would overwrite"), folder.opened(tmp_path):
        pass


def test_a_locked_store_is_not_taken_for_a_full_disk(tmp_path, plan_of, monkeypatch):
    monkeypatch.setattr("analysis.stored.LOCK_SECONDS", 0.01)
    with folder.opened(tmp_path) as store, closing(sqlite3.connect(store.path)) as browser:
        browser.execute("BEGIN EXCLUSIVE")
        with pytest.raises(InputError, match="locked by another program"):
            store.register(plan_of().jobs)


def test_disturbed_episodes_are_played_again_on_request_and_kept_aside(tmp_path, plan_of):
    workload = plan_of()
    (job,) = workload.jobs
    with folder.opened(tmp_path) as store:
        store.register([job])
        store.add([(job, 0, OK), (job, 1, OK | {"disturbed": True, "steps": 7}), (job, 2, failure("error", "why"))])
        assert runs.backlog(workload, store).schedule.total == 0
        schedule = runs.backlog(workload, store, retry_disturbed=True).schedule
        assert (schedule.total, schedule.take("worker")) == (1, (job, 1))
        store.add([(job, 1, OK)])
        facts = store.provenance()
        assert (facts["failed_rows_retried"], facts["disturbed_rows_retried"], store.disturbed(job)) == (0, 1, set())
    assert contents(tmp_path / FILE_NAME)[1]["retried"]["steps"].tolist() == [7]


def test_a_store_of_format_2_keeps_its_adjusted_returns(old_run, monkeypatch):
    with monkeypatch.context() as patch, closing(sqlite3.connect(old_run / FILE_NAME)) as database:
        patch.setattr(formats, "_STEPS", formats._STEPS[:2])
        patch.setattr(formats, "FORMAT", 2)
        formats.upgrade(database)
        with database:
            database.execute("UPDATE episodes SET adjusted_return = seed, adjusted_metric = 'undiscounted'")
    with folder.opened(old_run) as store:
        rows = store.frame()
    assert rows["adjusted_return"].tolist() == rows["seed"].tolist() and rows["c_kernel"].isna().all()
