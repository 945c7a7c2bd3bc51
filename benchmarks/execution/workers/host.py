"""What runs inside a Dask worker. Episodes are played by the same pinned processes as locally, one level down.

A run holds a Dask worker by a lease that its driver renews. So two runs never share cores, and the processes of a
driver that was killed end when the lease does. This module never imports JAX.
"""

import dataclasses
import tempfile
import threading
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Literal, NamedTuple

import distributed

from benchmarks.execution import core_locks, machine
from benchmarks.execution.messages import Job, Reply
from benchmarks.execution.workers.process import Gone, Worker

LEASE_SECONDS = 15.0


class Offer(NamedTuple):
    """What a Dask worker has to give."""

    machine: str
    cores: list[int]  # its affinity
    limit: int  # how many of them it may keep busy
    gpus: list[str]
    held: list[int]  # those of its cores that another run holds


class _Lease:
    def __init__(self, run: str) -> None:
        self.run = run
        self.renewed = time.monotonic()
        self.workers: dict[tuple[int, ...], Worker] = {}
        self.folders: dict[tuple[Path, ...], Path] = {}  # where the suite's folder is here, for each set of files
        self.claims = ExitStack()  # on the cores of those workers
        self.scratch = tempfile.TemporaryDirectory(prefix="gss-bench-")


_leases: dict[str, _Lease] = {}  # by Dask worker, as several may share a process
_lock = threading.RLock()


def _hold(run: str, address: str) -> _Lease | None:
    with _lock:
        if address not in _leases:
            _leases[address] = _Lease(run)
            threading.Thread(target=_expire, args=(address, _leases[address]), daemon=True).start()
        lease = _leases[address]
        if lease.run != run:
            return None
        lease.renewed = time.monotonic()
        return lease


def _expire(address: str, lease: _Lease) -> None:
    while time.monotonic() - lease.renewed < LEASE_SECONDS:
        time.sleep(1)
    _end(lease.run, address)


def _end(run: str, address: str) -> None:
    with _lock:
        if address in _leases and _leases[address].run == run:
            lease = _leases.pop(address)
            for worker in lease.workers.values():
                worker.close()
            lease.claims.close()
            lease.scratch.cleanup()


def offer(run: str, dask_worker: Any) -> Offer | None:
    """Take or renew the lease. None while another run holds it."""
    with _lock:
        if not (lease := _hold(run, dask_worker.address)):
            return None
        cores, own = machine.allowed_cores(), {core for cores in lease.workers for core in cores}
        held = [core for core in cores if core not in own and core_locks.is_held(core)]
    limit = min(machine.core_limit(), dask_worker.state.nthreads)
    return Offer(machine.identity(), cores, limit, machine.gpus(), held)


def release(run: str, dask_worker: Any) -> None:
    _end(run, dask_worker.address)


def play(
    run: str, cores: list[int], gpu: str | None, job: Job, seed: int, files: dict[Path, bytes] | None
) -> Reply | Literal["gone", "send files"]:
    """One episode on `cores`. The user's files are asked for once in a lease."""
    with _lock:
        lease = _hold(run, distributed.get_worker().address)
        if lease is None:
            return "gone"
        if job.files not in lease.folders:
            if files is None and job.files:
                return "send files"
            lease.folders[job.files] = _unpack(job.folder, files or {}, Path(lease.scratch.name))
        if tuple(cores) not in lease.workers:
            lease.workers[tuple(cores)] = Worker(cores, gpu)
            for core in cores:
                core_locks.claim(core, lease.claims)
        worker = lease.workers[tuple(cores)]
    try:
        return worker.play(dataclasses.replace(job, folder=lease.folders[job.files]), seed)
    except Gone:
        return "gone"


def _is_here(files: dict[Path, bytes]) -> bool:
    try:
        return all(path.read_bytes() == content for path, content in files.items())
    except OSError:
        return False


def _unpack(folder: Path, files: dict[Path, bytes], scratch: Path) -> Path:
    """The suite's folder on this host: itself on a shared file system, or else a copy with the same layout."""
    if _is_here(files):
        return folder
    for path, content in files.items():
        copy = scratch.joinpath(*path.parts[1:])
        copy.parent.mkdir(parents=True, exist_ok=True)
        if not copy.exists():  # another job's worker may be reading it
            copy.write_bytes(content)
    folder = scratch.joinpath(*folder.parts[1:])
    folder.mkdir(parents=True, exist_ok=True)
    return folder
