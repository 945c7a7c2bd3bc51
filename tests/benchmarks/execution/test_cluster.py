"""A real Dask scheduler and worker processes, on loopback only."""

import dataclasses
import os
import socket
import subprocess
import sys
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

import gss
from benchmarks.execution import core_locks, machine, runs
from benchmarks.execution.workers.pool import LocalPool
from benchmarks.results.traces import Trace

distributed = pytest.importorskip("distributed", reason="needs the `cluster` extra")
from benchmarks.execution.workers import cluster, host  # noqa: E402

pytestmark = pytest.mark.skipif(not machine.CAN_PIN or machine.core_limit() < 2, reason="needs two cores to pin to")

LOOPBACK = {
    "host": "127.0.0.1",
    "protocol": "tcp",
    "dashboard_address": "127.0.0.1:0",
    "scheduler_kwargs": {"dashboard": False},
}
# A host that does not share the driver's files: whatever is sent to it is not already there.
WORKER = """
import asyncio, sys, distributed
from benchmarks.execution.workers import host
host._is_here = lambda files: False
async def serve():
    local = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    async with distributed.Worker(sys.argv[1], nthreads=1, memory_limit=0, **local) as worker:
        await worker.finished()
asyncio.run(serve())
"""


@pytest.fixture(scope="module")
def scheduler():
    with distributed.LocalCluster(n_workers=0, **LOOPBACK) as started:
        yield started.scheduler_address


@pytest.fixture(scope="module")
def host_folder(tmp_path_factory):
    return tmp_path_factory.mktemp("host")


@pytest.fixture(scope="module")
def dask_workers(scheduler, host_folder):
    command, settings = [sys.executable, "-c", WORKER, scheduler], os.environ | {"TMPDIR": str(host_folder)}
    processes = [subprocess.Popen(command, cwd=host_folder, env=settings) for _ in range(2)]
    yield processes
    for process in processes:
        process.kill()
        process.wait()


def test_a_run_leaves_the_workers_and_cores_that_are_not_its_own(
    scheduler, dask_workers, host_folder, wait_until, monkeypatch
):
    monkeypatch.setattr(tempfile, "tempdir", str(host_folder))
    with LocalPool(workers=1) as local, closing(cluster.ClusterPool(scheduler, 1, 1, "cpu")) as first:
        wait_until(first.slots)
        assert first.slots()[0].cores != local.slots()[0].cores
        with closing(cluster.ClusterPool(scheduler, 1, 1, "cpu")) as second:
            wait_until(second.slots)
            assert second.slots()[0].address != first.slots()[0].address


def test_a_run_survives_a_killed_worker_and_equals_a_local_one(
    scheduler, dask_workers, user_folder, wait_until, has_ended
):
    log = user_folder / "log"
    log.touch()

    def begun():
        return pd.read_csv(log, names=["pid", "parent", "core", "folder", "start"])

    def suite(pause):
        logged = {"name": f"{user_folder}/players.py:logged", "options": {"log": str(log), "pause": pause}}
        return {"seeds": 100, "domains": "walk.py:walk", "planners": [logged]}

    with closing(cluster.ClusterPool(scheduler, None, 1, "cpu")) as pool, ThreadPoolExecutor(1) as thread:
        wait_until(lambda: len(pool.slots()) == 2)
        with closing(cluster.ClusterPool(scheduler, None, 1, "cpu")) as second_run:
            assert not second_run.slots()
        running = thread.submit(runs.run_quietly, suite(0.02), user_folder / "far", pool, user_folder)
        wait_until(lambda: running.done() or (begun()["parent"] == dask_workers[0].pid).sum() >= 3)
        dask_workers[0].kill()
        far = running.result(timeout=180)
    seen = begun()
    wait_until(lambda: all(map(has_ended, seen["pid"])), seconds=60)
    assert seen.groupby("parent")["core"].unique().map(len).tolist() == [1, 1] and seen["core"].nunique() == 2
    assert str(user_folder) not in set(seen["folder"])

    with LocalPool(workers=1) as pool:
        near = runs.run_quietly(suite(0), user_folder / "near", pool, user_folder)
    columns = ["seed", "status", "undiscounted_return", "discounted_return", "domain_version", "hardware", "device"]
    pd.testing.assert_frame_equal(far[columns], near[columns], check_exact=True)


def test_under_a_nanny_an_episode_has_its_own_neighbours_core_and_allocator(
    user_folder, plan_of, tmp_path, monkeypatch
):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    (user_folder / "baselines.py").write_text(
        "import os\nPUSH = 0.0 if 'MALLOC_TRIM_THRESHOLD_' in os.environ else 1.0"
    )
    (user_folder / "mine.py").write_text("import baselines\ndef mine(domain): return lambda *_: [baselines.PUSH]")
    job = dataclasses.replace(plan_of(planners="mine.py:mine").jobs[0], keeps_trace=True)
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=True, **LOOPBACK) as nannied,
        closing(cluster.ClusterPool(nannied.scheduler_address, None, 1, "cpu")) as pool,
    ):
        assert all(pool._client.run(os.getenv, "MALLOC_TRIM_THRESHOLD_").values())
        (slot,) = pool.slots()
        assert Trace.from_json(slot.play(job, 0).row["trace"]).actions == [[1.0]] * 4
        assert core_locks.is_held(slot.cores[0])


def test_a_lease_that_is_not_renewed_ends_its_workers(monkeypatch, wait_until):
    monkeypatch.setattr(host, "LEASE_SECONDS", 0.5)
    closed = threading.Event()
    host._hold("killed run", "worker").workers[0,] = type("Worker", (), {"close": lambda _: closed.set()})()
    wait_until(closed.is_set)
    assert host._hold("next run", "worker")


def test_a_shared_file_system_is_used_in_place(user_folder, tmp_path):
    path = user_folder / "walk.py"
    assert host._unpack(user_folder, {path: path.read_bytes()}, tmp_path / "scratch") == user_folder
    moved = host._unpack(user_folder, {path: b"newer"}, tmp_path / "scratch")
    assert Path(moved, "walk.py").read_bytes() == b"newer" != path.read_bytes()


def test_an_address_without_a_scheduler_is_bad_input(monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as own:
        own.bind(("127.0.0.1", 0))
        with pytest.raises(gss.InputError, match="Cannot reach a Dask scheduler"):
            cluster.ClusterPool(f"127.0.0.1:{own.getsockname()[1]}", None, 1, "cpu")
