"""`gss-bench run`."""

import os
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from benchmarks.commands.return_flags import Raw
from benchmarks.execution import interrupts

if TYPE_CHECKING:
    from benchmarks.execution.workers.pool import Pool
    from benchmarks.suites.expansion import Workload

Text = str | None


def command(
    suite: Annotated[str, typer.Argument(help="A suite file, or a built-in suite: see `gss-bench list`.")],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="The run's folder. [default: results/NAME]")] = None,
    seeds: Annotated[Text, typer.Option(metavar="N", help="A count, a list (3,5) or a range (100-149).")] = None,
    workers: Annotated[int | None, typer.Option(metavar="N", help="Episodes at once. [default: all cores]")] = None,
    scheduler: Annotated[Text, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")] = None,
    planners: Annotated[Text, typer.Option(metavar="LIST", help="Only these planners: gss,dpw.")] = None,
    budgets: Annotated[Text, typer.Option(metavar="LIST", help="Only these budgets: 10ms,0.1,5000steps.")] = None,
    domains: Annotated[Text, typer.Option(metavar="LIST", help="Only these domains.")] = None,
    param: Annotated[
        list[str] | None, typer.Option(metavar="NAME=LIST", help="Only these values of a sweep: alpha=0,0.9.")
    ] = None,
    retry_failed: Annotated[bool, typer.Option("--retry-failed", help="Play failed episodes again.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Check the suite and say how long it takes.")] = False,
    no_report: Annotated[bool, typer.Option("--no-report", help="Write no report at the end.")] = False,
    raw: Raw = False,
    retry_disturbed: Annotated[
        bool, typer.Option("--retry-disturbed", help="Play episodes again that other load disturbed.")
    ] = False,
    traces: Annotated[bool, typer.Option("--traces", help="Keep each step of each episode, for `replay`.")] = False,
    against: Annotated[
        Text, typer.Option(metavar="headline", help="Play only the new planners, among its published episodes.")
    ] = None,
) -> None:
    """Run a suite, resume what is already in its folder, and write the report."""
    with interrupts.exiting():
        from benchmarks.suites import limits, suite_file
        from benchmarks.suites.selection import Selection

        selection = Selection.from_flags(seeds, budgets, planners, domains, param or [])
        replaced = {"traces": True} if traces else {}
        if against is None:
            parsed, source = suite_file.read(suite, replaced)
            limits.check(parsed, source, selection)  # before the imports that take seconds

        import jax

        import analysis
        from benchmarks.commands import display
        from benchmarks.execution import runs
        from benchmarks.experiments.league import League
        from benchmarks.results import folder
        from benchmarks.results.store import FILE_NAME, Store
        from benchmarks.suites import expansion

        jax.config.update("jax_platforms", "cpu")  # a GPU belongs to its worker
        league = None if against is None else League(against)
        workload = league.workload(suite, replaced, selection) if league else expansion.make(parsed, source, selection)
    out = Path(os.path.expanduser(out)) if out else folder.default(workload.suite.name)

    with ExitStack() as stack:
        pool = stack.enter_context(closing(_pool(workload, workers, scheduler)))
        if dry_run:
            existing = stack.enter_context(closing(Store(out))) if (out / FILE_NAME).is_file() else None
            workload = runs.continued(workload, existing)
            display.announce(
                workload, runs.backlog(workload, existing, retry_failed, retry_disturbed), len(pool.slots()), out
            )
            return
        store = stack.enter_context(folder.opened(out))
        workload = runs.continued(workload, store)
        backlog = runs.backlog(workload, store, retry_failed, retry_disturbed)
        display.announce(workload, backlog, len(pool.slots()), out)
        if league and (backlog.schedule.total or not store.facts("yardstick")):
            display.say(league.measure_machine(store, pool))
        try:
            with display.progress_bar(backlog.schedule) as show:
                rows = runs.execute(workload, backlog.schedule, store, pool, show)
        except KeyboardInterrupt:
            display.say(f"Interrupted. Finished episodes are in {out}, and the same command runs the rest.")
            raise
        finally:
            if league:
                league.write_beside(store)
        pool.close()
        display.summary(rows, raw)
        display.say("")
        for sentence in league.standings(out, rows, raw) if league else ():
            display.say(sentence)
        if failed := int((rows["status"] != "ok").sum()):
            why = f"The `error` column of {out / folder.EPISODES} says why, and --retry-failed plays them again."
            display.say(f"{display.counted(failed, 'episode')} failed. {why}")
        display.say(f"Episodes: {out / folder.EPISODES}")
        if not no_report:
            with interrupts.exiting():
                display.say(f"Report: {analysis.write_report([out], out, raw=raw)}")
    raise typer.Exit(1 if failed else 0)


def _pool(workload: "Workload", workers: int | None, scheduler: str | None) -> "Pool":
    from benchmarks.execution.workers.pool import LocalPool

    cores, device = workload.suite.cores, workload.suite.device
    if scheduler is not None:
        from benchmarks.execution.workers.cluster import ClusterPool

        return ClusterPool(scheduler, workers, cores, device)
    return LocalPool(workers, cores, device, timed=any(job.budget for job in workload.jobs))
