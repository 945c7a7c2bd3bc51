"""The suite that a tuning writes: each planner with its best options, or as it was if it has none to tune."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import tomli_w

from analysis.files import write_atomically
from benchmarks.execution.messages import Job
from benchmarks.suites import places
from benchmarks.suites.schema import Suite, brief_seeds, in_order

_SHARED_KEYS = {"cores", "device", "timeout", "setup_timeout", "skip_unsupported"}


def write(suite: Suite, tuned: Sequence[tuple[Job, dict[str, Any]]], untuned: Sequence[Job], path: Path) -> None:
    """`tuned` pairs each job with its best options."""
    jobs = [*(job for job, _ in tuned), *untuned]
    folder = jobs[0].folder
    table = {
        "name": f"{suite.name}-tuned",
        "seeds": brief_seeds(suite.seeds),
        "budgets": suite.budgets or in_order(job.given_budget for job in jobs if job.given_budget),
        **suite.model_dump(include=_SHARED_KEYS, exclude_defaults=True),
    }
    if suite.files:
        table["files"] = [os.path.relpath(folder / file, path.parent) for file in suite.files]
    table["domains"] = [
        {"name": places.moved(job.domain_reference, folder, path.parent), "label": job.domain, "params": job.params}
        for job in {job.problem: job for job in jobs}.values()
    ]
    table["planners"] = [
        *(_entry(suite, job, _tuned_label(suite, job), best, path.parent) for job, best in tuned),
        *(_entry(suite, job, job.planner, job.given_options, path.parent) for job in untuned),
    ]
    write_atomically(path, tomli_w.dumps(table))


def _tuned_label(suite: Suite, job: Job) -> str:
    """The values of a sweep stay at the end, where a report looks for them."""
    label = suite.planners[job.entry].label or job.kind.rpartition(":")[2]
    return label.removesuffix("-tuned") + "-tuned" + job.planner.removeprefix(label)


def _entry(suite: Suite, job: Job, label: str, options: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The job's planner on the job's domain setting, for a suite in `folder`."""
    given = suite.planners[job.entry]
    return {
        "name": places.moved(job.kind, job.folder, folder),
        "label": label,
        "backend": job.backend,
        "domains": [{"name": job.domain} | ({"params": job.params} if job.params else {})],
        **given.model_dump(include={"budgets", "timeout"}, exclude_none=True),
        **({"seeds": brief_seeds(given.seeds)} if given.seeds else {}),
        "options": places.moved(options, job.folder, folder),
    }
