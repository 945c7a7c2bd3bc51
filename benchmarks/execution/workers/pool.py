"""A run's workers: what the driver needs of them, and how this machine's cores are shared out."""

import importlib.util
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Protocol, Self

from benchmarks.execution import core_locks, machine
from benchmarks.execution.messages import Job, Reply
from benchmarks.execution.workers.process import Worker
from gss.errors import InputError, whole_number


class Slot(Protocol):
    """Plays one episode at a time, or raises `Gone`."""

    compiling: Job | None  # the job whose planner is being set up

    def play(self, job: Job, seed: int) -> Reply: ...


class Pool(Protocol):
    def slots(self) -> Sequence[Slot]:
        """The workers that there are now."""

    def close(self) -> None:
        """End them all, also in the middle of an episode."""


class LocalPool:
    """Workers on this machine, each with `cores` cores of its own. They last until `close`, through many runs."""

    def __init__(self, workers: int | None = None, cores: int = 1, device: str = "cpu", timed: bool = True) -> None:
        limit = machine.core_limit()
        gpus = machine.gpus() if device == "gpu" else []
        if workers is None:
            workers = max(1, machine.physical_core_limit() // cores)
            workers = min(workers, max(1, len(gpus))) if device == "gpu" else workers
        whole_number("--workers", workers)
        if cores > limit:
            raise InputError(f"The suite asks for cores = {cores}, and this process may use {limit}. Lower `cores`.")
        if workers * cores > (limit if timed else 8 * limit):
            why = (
                "Timed planners that share a core are not compared fairly" if timed else "So many would only be slower"
            )
            raise InputError(
                f"{workers} workers need {workers * cores} cores, and this process may use {limit} (by its affinity "
                f"and cgroup). {why}: use --workers {limit // cores} or fewer."
            )
        if device == "gpu" and workers > len(gpus):
            raise InputError(f"Each worker needs a GPU of its own. List {workers} in CUDA_VISIBLE_DEVICES.")
        if device == "gpu" and not importlib.util.find_spec("jax_plugins"):
            raise InputError('device = "gpu" needs JAX with CUDA. Install it: pip install "jax[cuda12]".')
        self._claims = ExitStack()
        order = self._claim(workers * cores)
        self._workers = [
            Worker([order[(i * cores + j) % len(order)] for j in range(cores)], gpus[i] if gpus else None)
            for i in range(workers)
        ]

    def _claim(self, count: int) -> list[int]:
        """The allowed cores, beginning with up to `count` that no other run of this user's holds."""
        allowed = machine.allowed_cores()
        claimed: list[int] = []
        for core in allowed:
            if len(claimed) < count and core_locks.claim(core, self._claims):
                claimed.append(core)
        return claimed + [core for core in allowed if core not in claimed]

    def slots(self) -> Sequence[Slot]:
        return self._workers

    def close(self) -> None:
        for worker in self._workers:
            worker.close()
        self._claims.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
