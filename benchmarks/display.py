"""What a run shows in the terminal. Users' text is never read as markup."""

import json
import math
import re
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

import pandas as pd
import rich.progress
from rich.console import Console
from rich.table import Table
from rich.text import Text

from benchmarks.driver import Progress
from benchmarks.episodes import OVERRUN
from benchmarks.jobs import titled
from benchmarks.schedule import Schedule

_REDRAW_SECONDS = 1.0  # the driver may share a core with a timed worker, so it draws seldom
_LOG_SECONDS = 30.0


def _plain(text: str) -> Text:
    return Text(re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], text))


def say(text: str, console: Console | None = None) -> None:
    (console or Console()).print(_plain(text), soft_wrap=True)


def duration(seconds: float) -> str:
    for unit, size in (("days", 86_400), ("h", 3_600), ("min", 60)):
        if seconds >= 1.5 * size:
            return f"{seconds / size:,.1f} {unit}".replace(".0 ", " ")
    return f"{math.ceil(seconds)} s"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def table(headings: Sequence[str], rows: Iterable[Sequence[str]], title: str | None = None) -> None:
    """Print a table. In a file or a pipe no row is wrapped."""
    console = Console() if Console().is_terminal else Console(width=1000)
    grid = Table(box=None, pad_edge=False, show_header=any(headings))
    for heading in headings:
        grid.add_column(heading, overflow="fold")
    for row in rows:
        grid.add_row(*map(_plain, row))
    console.print()
    if title:
        console.print(_plain(title), style="bold", soft_wrap=True)
    console.print(grid)


@contextmanager
def progress_bar(schedule: Schedule) -> Iterator[Callable[[Progress, list[str]], None]]:
    """A bar with the time left; where there is no terminal, a line now and then."""
    console = Console(stderr=True)
    columns = (rich.progress.BarColumn(), rich.progress.TextColumn("{task.description}"))
    bar = rich.progress.Progress(*columns, console=console, auto_refresh=False, disable=not console.is_terminal)
    task = bar.add_task("starting", total=schedule.total)
    due = 0.0

    def show(progress: Progress, notes: list[str]) -> None:
        nonlocal due
        for note in notes:
            say(note, console)
        if time.monotonic() < due and progress.done < progress.total:
            return
        due = time.monotonic() + (_REDRAW_SECONDS if console.is_terminal else _LOG_SECONDS)
        left = f"{duration(schedule.seconds_left(progress.workers))} left"
        failed = f", {progress.failed:,} failed" if progress.failed else ""
        state = "done" if progress.done == progress.total else left if progress.workers else "waiting for workers"
        text = f"{progress.done:,}/{progress.total:,} episodes{failed}, {state}"
        if console.is_terminal:
            bar.update(task, completed=progress.done, description=text, refresh=True)
        else:
            say(text, console)

    if console.is_terminal and schedule.total:
        with bar:
            yield show
    else:
        yield show


def summary(frame: pd.DataFrame) -> None:
    """A table for each domain, in its own metric."""
    headings = ["planner", "backend", "budget", "n", "return ± 2 SE", "time/decision", "flags"]
    for (domain, params, metric), rows in frame.groupby(["domain", "params", "metric"], sort=False):
        groups = rows.groupby(["planner", "backend", "budget"], sort=False, dropna=False)
        title = f"{titled(str(domain), json.loads(str(params)))}: {metric} return"
        table(headings, (_summary_row(group, f"{metric}_return") for _, group in groups), title)


def _summary_row(rows: pd.DataFrame, column: str) -> list[str]:
    planner, backend, budget = rows.iloc[0][["planner", "backend", "budget"]]
    returns, taken = rows[column].dropna(), rows["decision_time_mean"].mean()
    flags = {
        f"{len(rows) - len(returns)} failed": len(returns) < len(rows),
        "over budget": taken > OVERRUN * budget,
        f"{rows['overrun_rate'].mean():.0%} overruns": rows["overrun_rate"].mean() >= 0.05,
        f"{rows['disturbed'].sum()} disturbed": rows["disturbed"].any(),
        "mixed hardware": rows["hardware"].nunique() > 1,
    }
    error = f" ± {2 * returns.sem():.2f}" if len(returns) > 1 else ""
    return [
        planner,
        backend,
        "-" if pd.isna(budget) else f"{budget:g} s",
        str(len(returns)),
        f"{returns.mean():.2f}{error}" if len(returns) else "-",
        "-" if pd.isna(taken) else f"{taken:.3g} s" if taken >= 1 else f"{1000 * taken:.3g} ms",
        ", ".join(text for text, raised in flags.items() if raised),
    ]
