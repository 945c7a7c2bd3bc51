"""`gss-bench report`."""

import enum
from pathlib import Path
from typing import Annotated

import typer

from analysis.errors import InputError
from benchmarks.commands.return_flags import Raw


class Metric(enum.StrEnum):
    DISCOUNTED = "discounted"
    UNDISCOUNTED = "undiscounted"


def command(
    sources: Annotated[list[Path], typer.Argument(metavar="DIR_OR_CSV...", help="Runs' folders and CSV files.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to write. [default: a single run's folder, or ./report]")
    ] = None,
    metric: Annotated[
        Metric | None, typer.Option(case_sensitive=False, help="The return to show. [default: each domain's own]")
    ] = None,
    raw: Raw = False,
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="HEADER=NAME", help="Which column is which: r=return, or status=ignore. Repeat it."),
    ] = None,
    planner: Annotated[
        list[str] | None, typer.Option(metavar="[FILE=]NAME", help="The planner of files that name none, or of FILE.")
    ] = None,
    paper: Annotated[
        bool, typer.Option("--paper", help="Also write paper/: the figures at column and page width, without captions.")
    ] = False,
) -> None:
    """Write report.html, summary.csv, figures and tables from one or more results."""
    import analysis
    from benchmarks.results import folder

    out = out or (sources[0] if len(sources) == 1 and sources[0].is_dir() else Path("report"))
    for source in sources:
        folder.refresh(source)
    page = analysis.write_report(
        sources,
        out,
        metric.value if metric else None,
        raw=raw,
        columns=_columns(column or []),
        planner=_planners(planner or [], sources),
        paper=paper,
    )
    print(f"Report: {page}")


def _columns(assignments: list[str]) -> dict[str, str]:
    if wrong := [text for text in assignments if "=" not in text]:
        raise InputError(f"Cannot read --column {wrong[0]!r}. Write it as HEADER=NAME, such as r=return.")
    return {header: name for header, _, name in (text.rpartition("=") for text in assignments)}


def _planners(assignments: list[str], sources: list[Path]) -> str | dict[str, str] | None:
    """A file's name and a planner's may each hold a = too."""
    named: dict[str, str] = {}
    files = {source.resolve() for source in sources}
    for text in assignments:
        splits = [(text[:i], text[i + 1 :]) for i, letter in enumerate(text) if letter == "="]
        if fitting := [(file, name) for file, name in splits if Path(file).resolve() in files or file.endswith(".csv")]:
            named |= dict(fitting[:1])
        elif len(assignments) == 1:
            return text
        else:
            raise InputError(f"--planner {text!r} names none of the files. With several, write each as FILE=NAME.")
    return named or None
