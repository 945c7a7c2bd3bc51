"""What is kept between runs to save time: compiled programs and calibrations. All of it may be deleted."""

import json
import os
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import filelock
import jax
from jax._src import compilation_cache

from benchmarks.execution import machine
from benchmarks.execution.episodes import is_disturbed
from benchmarks.execution.messages import Job
from benchmarks.results import sources
from benchmarks.results.digests import digest
from gss.adapters.julia import process as julia_process
from gss.compiler.cache import folder, keep, recall


def keep_compilations() -> None:
    """Switch on JAX's persistent cache, apart for each processor and number of cores, as XLA compiles for both."""
    path = folder() / "jax" / digest([machine.hardware(), len(machine.allowed_cores()), os.environ.get("NPROC")])
    with suppress(OSError):
        path.mkdir(parents=True, exist_ok=True)
    if os.access(path, os.W_OK):
        # JAX has no public way to be given a cache. This function is where it makes its own.
        compilation_cache.get_file_cache = lambda path: (_Programs(Path(path)), path)  # type: ignore[assignment, return-value]
        jax.config.update("jax_compilation_cache_dir", str(path))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)


class _Programs:
    """In place of JAX's own files, which have no checksum, are not written whole, and are never replaced."""

    def __init__(self, path: Path) -> None:
        self._path = path  # JAX reads this

    def get(self, key: str) -> bytes | None:
        return recall(self._path / key)

    def put(self, key: str, value: bytes) -> None:
        keep(self._path / key, value)


class Calibrations:
    """`Setup.calibrate` for one job on this kind of machine."""

    def __init__(self, job: Job, device: str, c_kernel: bool = False) -> None:
        hardware = [machine.hardware(), device, c_kernel, machine.versions(), sources.own_fingerprint()]
        self._key = digest([hardware, job.domain_version, job.planner_version, job.given_budget])
        self._on_cpu, self._run = device == "cpu", job.run
        self.records: list[dict[str, Any]] = []  # for the provenance

    def __call__(self, measure: Callable[[], Any]) -> Any:
        path = folder() / "calibration" / f"{self._key}-{len(self.records)}.json"
        with ExitStack() as stack:
            with suppress(OSError):  # without a cache that can be written, every worker measures for itself
                path.parent.mkdir(parents=True, exist_ok=True)
                stack.enter_context(filelock.FileLock(path.with_suffix(".lock")))
            recalled = _recall(path, self._run)
            record = recalled or self._measure(measure)
            if not recalled:
                keep(path, json.dumps(record).encode())
        self.records.append(record | {"cached": bool(recalled)})
        return record["result"]

    def _measure(self, measure: Callable[[], Any]) -> dict[str, Any]:
        cpu_start, start = _cpu_seconds(), time.perf_counter()
        result = json.loads(json.dumps(measure()))
        wall = time.perf_counter() - start
        disturbed = self._on_cpu and is_disturbed(_cpu_seconds() - cpu_start, wall)
        return {"result": result, "seconds": wall, "disturbed": disturbed, "run": self._run}


def _cpu_seconds() -> float:
    """With child processes, such as a compiler or a model's Julia."""
    return sum(os.times()[:4]) + julia_process.cpu_seconds()


def _recall(path: Path, run: str) -> dict[str, Any] | None:
    content = recall(path)
    if content is None:
        return None
    record = json.loads(content)
    # A disturbed measurement serves the workers of its own run, which must agree, and no later one.
    return None if record["disturbed"] and record["run"] != run else record
