"""`benchmarks.run`: a suite from Python."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import jax
import pandas as pd

from benchmarks.commands import display
from benchmarks.execution import runs
from benchmarks.execution.workers.pool import LocalPool
from benchmarks.results import folder
from benchmarks.suites import expansion, objects, suite_file
from gss.errors import InputError
from gss.loading import precision


def run(
    *,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    retry_failed: bool = False,
    retry_disturbed: bool = False,
    **suite: Any,
) -> pd.DataFrame:
    """Play a suite as `gss-bench run` does, and return its episodes with the columns of episodes.csv.

    `suite` holds the keys of a suite file, such as `domains`, `planners`, `budgets` and `seeds`. A `gss.Domain`, a
    function that returns one, or a planner's function or class may stand wherever a name does.

    With `out`, episodes are stored in that folder, and only the missing ones are played. The other arguments are the
    command's flags. Bad input raises `gss.InputError` before anything is played. A failed episode is a row.
    No report is written, and paths start from the current folder.

    An edit to a planner's bytecode, defaults, closure or globals supersedes its rows, as does another version of
    Python. If float64 is on in this process, it is on for the objects, but not for what is given by name.
    """
    if not isinstance(out, str | os.PathLike | None):
        raise InputError(f"`out` is {out!r}. Give the path of a folder, or leave it out to store nothing.")
    kept = None if out is None else Path(os.path.expanduser(out))
    source = suite_file.Source("benchmarks.run", Path.cwd())
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="gss-bench-")))
        table = stack.enter_context(objects.named({"name": "python", **suite}, scratch, source))
        stack.enter_context(_in_float32())
        workload = expansion.make(suite_file.parse(table, source), source)
        timed = any(job.budget for job in workload.jobs)
        pool = stack.enter_context(LocalPool(workers, workload.suite.cores, workload.suite.device, timed))
        try:
            store = stack.enter_context(folder.opened(kept or scratch / "run"))
        except (ValueError, OSError) as error:
            raise InputError(f"`out` cannot be used: {error}") from error
        workload = runs.continued(workload, store)
        backlog = runs.backlog(workload, store, retry_failed, retry_disturbed)
        display.announce(workload, backlog, len(pool.slots()), kept)
        with display.progress_bar(backlog.schedule) as show:
            return runs.execute(workload, backlog.schedule, store, pool, show)


@contextmanager
def _in_float32() -> Iterator[None]:
    """As a worker starts, unless the environment says otherwise. The caller's own objects switch float64 on again."""
    before = precision.is_double()
    in_workers = os.environ.get("JAX_ENABLE_X64", "").lower() in ("1", "y", "yes", "t", "true", "on")
    jax.config.update("jax_enable_x64", in_workers)
    try:
        yield
    finally:
        jax.config.update("jax_enable_x64", before)
