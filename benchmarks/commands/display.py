"""What a run shows in a terminal or a notebook. Users' text is never read as markup."""

import html
import math
import re
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import rich.progress
from rich.console import Console
from rich.table import Table
from rich.text import Text

from analysis import wording
from analysis.columns import BEST_KNOWN_KINDS
from analysis.results import organise
from analysis.valuation import ADJUSTED
from benchmarks.execution.dispatch import Progress
from benchmarks.execution.messages import budget_in_words
from benchmarks.execution.runs import Backlog
from benchmarks.execution.schedule import Schedule
from benchmarks.suites.expansion import Workload

_REDRAW_SECONDS = 1.0  # the driver may share a core with a timed worker, so it draws seldom
_LOG_SECONDS = 30.0
_LEAST_OVERRUN_RATE = 0.01  # that is worth a note
_PLAIN_SIGNS = str.maketrans({"−": "-", wording.NOTHING: "-", "µ": "u"})  # so that figures can be pasted into code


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


def announce(workload: Workload, backlog: Backlog, workers: int, out: Path | None) -> None:
    """Say what a run is about to play."""
    missing = backlog.schedule.total
    total = counted(missing + backlog.stored, "episode")
    stored = f", {backlog.stored:,} already in {out}, {missing:,} to run" if out else ""
    say(f"Suite {workload.suite.name}: {total}{stored}.")
    for note in [*workload.notes, *workload.left_out]:
        say(note)
    if backlog.superseded:
        say(
            f"A domain or a planner has changed. The {counted(backlog.superseded, 'stored episode')} of other code or "
            "options will be kept, marked current = false, and never pooled with new ones."
        )
    if missing:
        time = duration(backlog.schedule.seconds_left(workers))
        caveat = "less if episodes end early, more if planners have yet to be compiled"
        say(f"Estimated time: about {time} on {counted(max(workers, 1), 'worker')} ({caveat}).")


@contextmanager
def progress_bar(schedule: Schedule) -> Iterator[Callable[[Progress, list[str]], None]]:
    """A bar with the time left; where there is neither a terminal nor a notebook, a line now and then."""
    console = Console(stderr=True)
    columns = (rich.progress.BarColumn(), rich.progress.TextColumn("{task.description}", markup=False))
    in_terminal = console.is_terminal and not console.is_jupyter
    in_notebook = _notebook_bar() if console.is_jupyter and schedule.total else None
    bar = rich.progress.Progress(*columns, console=console, auto_refresh=False, disable=not in_terminal)
    task = bar.add_task("starting", total=schedule.total)
    due = 0.0

    def show(progress: Progress, notes: list[str]) -> None:
        nonlocal due
        for note in notes:
            say(note, console)
        if time.monotonic() < due and progress.done < progress.total:
            return
        due = time.monotonic() + (_REDRAW_SECONDS if in_terminal or in_notebook else _LOG_SECONDS)
        left = f"{duration(schedule.seconds_left(progress.workers))} left"
        failed = f", {progress.failed:,} failed" if progress.failed else ""
        state = "done" if progress.done == progress.total else left if progress.workers else "waiting for workers"
        text = f"{progress.done:,}/{progress.total:,} episodes{failed}, {state}{_compiling(progress)}"
        if in_notebook:
            in_notebook(progress, text)
        elif in_terminal:
            bar.update(task, completed=progress.done, description=_plain(text).plain, refresh=True)
        else:
            say(text, console)

    if in_terminal and schedule.total:
        with bar:
            yield show
    else:
        yield show


def _notebook_bar() -> Callable[[Progress, str], None]:
    """Rich's own bar would need ipywidgets there."""
    from IPython.display import display

    output = display({"text/plain": "starting"}, raw=True, display_id=True)

    def update(progress: Progress, text: str) -> None:
        bar = f'<progress value="{progress.done}" max="{progress.total}"></progress> {html.escape(text)}'
        output.update({"text/plain": text, "text/html": bar}, raw=True)

    return update


def _compiling(progress: Progress) -> str:
    names = list(dict.fromkeys(f"{job.planner} on {job.domain}" for job in progress.compiling))
    return f"; compiling {names[0]}" + f" and {len(names) - 1} more" * (len(names) > 1) if names else ""


def summary(frame: pd.DataFrame, raw: bool = False) -> None:
    """A table for each domain setting, in its own metric, with the same returns and flags as the report."""
    results = organise(frame, raw=raw)
    for rows in results.settings():
        first = rows.iloc[0]
        title = f"{first['setting']}: {'adjusted ' * bool(first['adjusted'])}{first['metric']} return"
        cells = pd.DataFrame(map(_summary_row, rows.itertuples()))
        if pd.isna(first["best_known"]):
            cells = cells.drop(columns="regret")
        else:
            title += f"; regret against {BEST_KNOWN_KINDS[first['best_known_kind']]} {first['best_known']:g}"
        table(list(cells), cells.to_numpy().tolist(), title)
    if len(results.entries) and results.entries["adjusted"].any():
        say("")
        say(f"{ADJUSTED} --raw shows raw returns.")


def _summary_row(entry: Any) -> dict[str, str]:
    overruns = f"{entry.overrun_rate:.0%} of decisions overran" if entry.overrun_rate >= _LEAST_OVERRUN_RATE else ""
    seconds, steps = (None, entry.budget) if entry.unit == wording.STEPS else (entry.budget, None)
    cells = {
        "budget": budget_in_words(seconds, steps) or "-",
        "n": str(entry.n),
        "return ± 95%": wording.estimate(entry.mean, entry.margin),
        "regret": wording.number(entry.regret, entry.margin),
        "time/decision": wording.seconds(entry.decision_time_mean),
    }
    return {
        "planner": entry.planner,
        "backend": entry.backend,
        **{name: text.translate(_PLAIN_SIGNS) for name, text in cells.items()},
        "notes": "; ".join(filter(None, [entry.notes, overruns])),
    }
