"""What the harness itself costs: for each decision, and to resume and report on a large run."""

import dataclasses
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

import gss
from benchmarks.execution import machine
from benchmarks.execution.runs import run_quietly
from benchmarks.execution.workers.pool import LocalPool
from benchmarks.results import folder
from benchmarks.suites import expansion, suite_file

# 5 settings x (2 planners x 4 budgets + 2 without one) = 50 jobs
_LARGE_SUITE = """
seeds = {seeds}
budgets = [0.001, 0.01, 0.1, 1.0]
domains = [{{ name = "rotating-ddi", sweep = {{ alpha = [0.0, 0.3, 0.6, 0.9, 1.2] }} }}]
planners = [{{ name = "dpw", backend = "native" }}, {{ name = "vpw", backend = "native" }}, "guide", "random"]
"""
_JOBS = 50


def ddi_without_a_value() -> gss.Domain:
    return dataclasses.replace(gss.domains.load("rotating-ddi"), value=None)


def measure() -> list[tuple[str, float, str]]:
    """(name, value, unit) of each figure."""
    with tempfile.TemporaryDirectory() as scratch:
        own = overhead(Path(scratch, "overhead"), episodes=1_000)
        unadjusted = overhead(Path(scratch, "unadjusted"), episodes=1_000, domain=f"{__name__}:ddi_without_a_value")
        seconds, peak = resume_and_report(Path(scratch), episodes=100_000)
    return [
        ("harness time per decision", 1e6 * own, "µs"),
        ("  where returns are not adjusted", 1e6 * unadjusted, "µs"),
        ("resuming and reporting on 100,000 episodes", seconds, "s"),
        ("peak memory while doing so", peak / 1e6, "MB"),
    ]


def overhead(out: Path, episodes: int, domain: str = "rotating-ddi") -> float:
    """Seconds per decision of a whole run on a warm worker, less the planner's own: environment and store too."""
    suite = {"domains": [domain], "planners": ["guide"]}
    with LocalPool(workers=1) as pool:
        run_quietly(suite | {"seeds": 1}, out / "warm", pool)
        start = time.perf_counter()
        rows = run_quietly(suite | {"seeds": episodes}, out / "timed", pool)
        wall = time.perf_counter() - start
    return float((wall - (rows["decision_time_mean"] * rows["steps"]).sum()) / rows["steps"].sum())


def resume_and_report(scratch: Path, episodes: int) -> tuple[float, int]:
    """Seconds and peak bytes of `gss-bench run`, start to end, on a store that is already full of made-up episodes."""
    suite, out = scratch / "large.toml", scratch / "large"
    suite.write_text(_LARGE_SUITE.format(seeds=episodes // _JOBS))
    workload = expansion.make(*suite_file.read(suite))
    rng = np.random.default_rng(0)
    with folder.opened(out) as store:
        store.register(workload.jobs)
        for job, seeds in workload.work:
            taken = job.budget or 3e-5
            common = {"status": "ok", "steps": 50, "hardware": machine.hardware(), "device": "cpu", "cpu_share": 1.0}
            common |= {"decision_time_max": taken, "work_mean": 5e6 * (job.budget or 0), "setup_time": 1.0}
            returns = rng.normal(rng.uniform(40, 48), 1, len(seeds))
            rows = (
                {"undiscounted_return": x, "discounted_return": 0.8 * x, "decision_time_mean": taken * x / 50}
                for x in returns.tolist()
            )
            store.add((job, seed, common | row) for seed, row in zip(seeds, rows, strict=True))
    start, peak = time.perf_counter(), 0
    command = [sys.executable, "-P", "-m", "benchmarks.cli", "run", str(suite), "--out", str(out)]
    with psutil.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            time.sleep(0.05)
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, command)
    return time.perf_counter() - start, peak
