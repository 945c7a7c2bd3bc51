"""One run of a plan into a folder: what is missing, playing it, and writing the folder's files."""

import datetime
import platform
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

import analysis.errors
from benchmarks.execution import machine
from benchmarks.execution.dispatch import Dispatcher, Progress
from benchmarks.execution.messages import Job
from benchmarks.execution.schedule import Schedule
from benchmarks.execution.workers.pool import Pool
from benchmarks.results import continuity, folder, outcomes
from benchmarks.results.store import Store
from benchmarks.suites import expansion, suite_file
from benchmarks.suites.expansion import Workload
from benchmarks.suites.schema import brief_seeds
from gss.errors import InputError


@dataclass(frozen=True)
class Backlog:
    """A plan set against a store."""

    schedule: Schedule  # of the episodes to play
    stored: int
    superseded: int


def continued(workload: Workload, store: Store | None) -> Workload:
    """The workload with its domains under the versions by which the store knows them."""
    jobs = continuity.continued(workload.jobs, store) if store else workload.jobs
    return replace(workload, work=[(job, seeds) for job, (_, seeds) in zip(jobs, workload.work, strict=True)])


def backlog(
    workload: Workload, store: Store | None, retry_failed: bool = False, retry_disturbed: bool = False
) -> Backlog:
    work: list[tuple[Job, Sequence[int]]] = []
    for job, seeds in workload.work:
        statuses = store.statuses(job) if store else {}
        kept = {seed for seed, status in statuses.items() if status == "ok" or not retry_failed}
        kept -= store.disturbed(job) if store and retry_disturbed else set()
        work.append((job, [seed for seed in seeds if seed not in kept] if kept else seeds))
    schedule = Schedule(work)
    stored = sum(len(seeds) for _, seeds in workload.work) - schedule.total
    return Backlog(schedule, stored, store.superseded_by(workload.jobs) if store else 0)


def execute(
    workload: Workload, schedule: Schedule, store: Store, pool: Pool, show: Callable[[Progress, list[str]], None]
) -> pd.DataFrame:
    """Play the schedule, and write the folder's files even if that is cut short. Returns the plan's rows."""
    store.add([], continuity.new_facts(workload.jobs, store))
    store.register(workload.jobs)
    if schedule.total:
        store.add([], [("run", _run_facts(workload, schedule))])
    folder.write_json(store.path.with_name("suite.json"), _resolved(workload))
    dispatcher = Dispatcher(schedule, pool, store)
    try:
        dispatcher.run(show)
    except BaseException:
        with suppress(OSError, analysis.errors.InputError):  # the first error is the one to tell
            outcomes.update(store, workload.jobs, workload.domains)
            folder.export(store)
        raise
    outcomes.update(store, workload.jobs, workload.domains)
    frame = folder.export(store)
    if refused := dispatcher.progress.refused:
        raise InputError(
            f"{refused:,} episodes were left out, because workers found other code than the run began "
            "with. If a file was edited, run the same command again. On a cluster, install the same versions of "
            "gss-bench and JAX everywhere. A domain must also be the same each time that it is built: seed any random "
            "constants in it."
        )
    seeds = {job.key: seeds if isinstance(seeds, range) else set(seeds) for job, seeds in workload.work}
    wanted = [seed in seeds.get(key, ()) for key, seed in zip(frame.index, frame["seed"].tolist(), strict=True)]
    return frame[wanted].reset_index(drop=True)


def run_quietly(table: Mapping[str, Any], out: Path, pool: Pool, base: Path | None = None) -> pd.DataFrame:
    """Run the suite with the keys in `table` into the folder `out`, and return its rows of episodes.csv.

    It resumes as `gss-bench run` does, prints nothing and writes no report. Relative paths start from `base`.
    The pool's workers stay alive for the next call; its `cores` and `device` must be the suite's.
    """
    source = suite_file.Source(folder=(base or Path()).absolute())
    workload = expansion.make(suite_file.parse({"name": out.name, **table}, source), source)
    with folder.opened(out) as store:
        workload = continued(workload, store)
        return execute(workload, backlog(workload, store).schedule, store, pool, lambda *_: None)


def _run_facts(workload: Workload, schedule: Schedule) -> dict[str, Any]:
    return {
        "suite": workload.suite.name,
        "started": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "episodes_to_play": schedule.total,
        "system": platform.platform(),
        "cpu": machine.hardware(),
        "usable_cores": machine.core_limit(),
        "cores_per_planner": workload.suite.cores,
        "device": workload.suite.device,
        "versions": machine.versions(),
        "notes": workload.notes,
    }


def _resolved(workload: Workload) -> dict[str, Any]:
    """The suite with every default, and the jobs that the latest command made of it."""
    suite = workload.suite.model_dump()
    for table in (suite, *suite["planners"]):
        table["seeds"] = table["seeds"] and brief_seeds(table["seeds"])
    names = ["domain", "domain_reference", "params", "domain_version", "planner", "kind", "backend", "given_options"]
    names += ["options", "planner_version", "budget", "step_budget", "timeout"]
    jobs = [
        {name: getattr(job, name) for name in names} | {"seeds": brief_seeds(seeds)} for job, seeds in workload.work
    ]
    return suite | {"folder": str(workload.jobs[0].folder), "jobs": jobs, "left_out": workload.left_out}
