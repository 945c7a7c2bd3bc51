"""The workers of a Dask scheduler as a pool. They may come and go during a run."""

import dataclasses
import functools
import os
import threading
import time
import uuid
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from benchmarks.execution.messages import Job, Reply
from benchmarks.execution.workers.pool import Slot
from benchmarks.execution.workers.process import Gone
from benchmarks.suites import places
from gss.errors import InputError, whole_number

try:
    import distributed

    from benchmarks.execution.workers import host
except ImportError as error:
    raise InputError('--scheduler needs Dask. Install the `cluster` extra: pip install "dask[distributed]".') from error

_CONNECT_SECONDS = 10
_SURVEY_SECONDS = 2.0


@dataclasses.dataclass(eq=False)
class _Remote:
    """Some cores of one Dask worker."""

    client: distributed.Client
    run: str
    address: str
    machine: str
    cores: list[int]
    gpu: str | None
    gone: bool = False
    compiling: Job | None = None  # until a job's first episode is over, as nothing comes back sooner
    last_job: str | None = None

    def play(self, job: Job, seed: int) -> Reply:
        self.compiling, self.last_job = job if job.key != self.last_job else None, job.key
        job = _relocatable(job)
        answer = self._ask(job, seed, None)
        if answer == "send files":
            answer = self._ask(job, seed, {path: path.read_bytes() for path in job.files})
        self.compiling = None
        if not isinstance(answer, Reply):
            self.gone = True
            raise Gone
        return answer

    def _ask(self, job: Job, seed: int, files: dict[Path, bytes] | None) -> Any:
        if self.gone:
            return None
        task = functools.partial(host.play, self.run, self.cores, self.gpu, job, seed, files)
        lost = (distributed.CancelledError, distributed.KilledWorker, distributed.client.ClosedClientError)
        with suppress(*lost):
            future = self.client.submit(task, workers=[self.address], key=f"episode-{uuid.uuid4().hex}")
            while not self.gone:  # Dask would keep the task for ever, in case its worker came back
                with suppress(TimeoutError):
                    return future.result(timeout=1)
        return None


def _relocatable(job: Job) -> Job:
    """The job with its domain's and planner's files named from its folder, which a host may move."""
    folder = job.folder.resolve()
    domain, kind = places.moved([job.domain_reference, job.kind], folder, folder)
    return dataclasses.replace(job, folder=folder, domain_reference=domain, kind=kind)


class ClusterPool:
    """At most `workers` slots, each of `cores` cores that no other slot on its machine has."""

    def __init__(self, address: str, workers: int | None, cores: int, device: str) -> None:
        self._most = None if workers is None else whole_number("--workers", workers)
        self._cores, self._device = cores, device
        self._run = uuid.uuid4().hex
        self._remotes: list[_Remote] = []
        self._offers: dict[str, host.Offer | None] = {}
        self._fault: str | None = None
        self._lock = threading.Lock()
        self._closed = threading.Event()
        self._answered = threading.Event()
        where: dict[str, Any] = {"scheduler_file" if os.path.isfile(address) else "address": address}
        try:
            self._client = distributed.Client(**where, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"Cannot reach a Dask scheduler at {address} ({error}). Start one with `dask scheduler`, and give the "
                "address that it prints."
            ) from error
        self._keepers: dict[str, threading.Thread] = {}
        threading.Thread(target=self._survey, daemon=True).start()
        self._answered.wait(_CONNECT_SECONDS)

    def slots(self) -> Sequence[Slot]:
        if self._fault:
            raise InputError(self._fault)
        with self._lock:
            self._remotes = [remote for remote in self._remotes if not remote.gone]
            offers = {address: offer for address, offer in self._offers.items() if offer}
            # Workers with the fewest cores choose first, so that a freer one does not take what they need.
            ordered = sorted(offers.items(), key=lambda item: len(item[1].cores))
            for address, offer in ordered:
                while len(self._remotes) != self._most and (remote := self._allot(address, offer, offer.held)):
                    self._remotes.append(remote)
            for address, offer in ordered:  # as locally, cores are shared with another run only for want of others
                if not self._remotes and (remote := self._allot(address, offer, [])):
                    self._remotes.append(remote)
            if offers and not self._remotes and len(offers) == len(self._keepers):
                needs = f"{self._cores} core(s)" + (" and a GPU" if self._device == "gpu" else "")
                raise InputError(f"No Dask worker has {needs} to give. Start them with --nthreads {self._cores}.")
            return list(self._remotes)

    def _allot(self, address: str, offer: host.Offer, held: list[int]) -> _Remote | None:
        neighbours = [remote for remote in self._remotes if remote.machine == offer.machine]
        busy = {core for remote in neighbours for core in remote.cores}
        free = [core for core in offer.cores if core not in busy and core not in held]
        own = [remote for remote in neighbours if remote.address == address]
        gpus: list[str | None] = [None]
        if self._device == "gpu":  # a queueing system numbers each job's GPUs from 0, so only a worker's own compare
            gpus = [gpu for gpu in offer.gpus if all(remote.gpu != gpu for remote in own)]
        if len(free) < self._cores or (len(own) + 1) * self._cores > offer.limit or not gpus:
            return None
        return _Remote(self._client, self._run, address, offer.machine, free[: self._cores], gpus[0])

    def _survey(self) -> None:
        """Follow the scheduler's list of workers. Each has a thread of its own, so one that stalls delays no other."""
        while not self._closed.is_set():
            try:
                addresses = set(self._client.nthreads())
            except Exception as error:
                self._fault = f"Lost the Dask scheduler ({error}). Start it again; the same command runs the rest."
                return
            with self._lock:
                for address in self._keepers.keys() - addresses:
                    del self._keepers[address]
                    self._drop(address)
                fresh = {
                    a: threading.Thread(target=self._keep, args=(a,), daemon=True) for a in addresses - {*self._keepers}
                }
                self._keepers |= fresh
            for thread in fresh.values():
                thread.start()
            if self._offers.keys() >= addresses:
                self._answered.set()
            self._closed.wait(_SURVEY_SECONDS if self._answered.is_set() else 0.1)

    def _drop(self, address: str) -> None:
        self._offers.pop(address, None)
        for remote in self._remotes:
            remote.gone |= remote.address == address

    def _keep(self, address: str) -> None:
        """Renew a worker's lease while the pool has or wants a slot there, and otherwise leave it to other runs."""
        while self._keepers.get(address) is threading.current_thread():
            with self._lock:
                closing, live = self._closed.is_set(), [remote.address for remote in self._remotes if not remote.gone]
                wanted = not closing and (address in live or len(live) != self._most)
                if not wanted:
                    self._offers[address] = None
            try:
                offer = self._client.run(host.offer if wanted else host.release, self._run, workers=[address])[address]
            except (ImportError, AttributeError) as error:
                self._fault = f"The Dask worker {address} cannot run gss-bench ({error}). Install this version there."
                return
            except Exception:  # a worker that has died is dropped by the survey
                offer = None
            if closing:
                return
            with self._lock:
                if address in self._keepers:
                    self._offers[address] = offer
            self._closed.wait(_SURVEY_SECONDS)

    def close(self) -> None:
        if self._closed.is_set():
            return
        self._closed.set()
        with self._lock:
            keepers = list(self._keepers.values())
            for remote in self._remotes:
                remote.gone = True
        deadline = time.monotonic() + 3
        for keeper in keepers:
            with suppress(RuntimeError):  # not started yet
                keeper.join(max(0, deadline - time.monotonic()))
        with suppress(TimeoutError, OSError):
            self._client.close(timeout=3)
