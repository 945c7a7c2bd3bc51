"""`gss-bench speed`."""

import math
from pathlib import Path
from typing import Annotated

import typer

_NAMES = "backup, rollouts, parts, graph, cores, compilation, scale, reacher, julia, harness, steps, operations, set-up"


def command(
    only: Annotated[str | None, typer.Option(metavar="LIST", help=f"Some of: {_NAMES}.")] = None,
    beside: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Another checkout, to measure in turn in steps, operations and set-up."),
    ] = None,
) -> None:
    """Measure the planners and the harness on this machine. It takes about 15 minutes; keep the machine idle."""
    from benchmarks.commands import display
    from benchmarks.execution import machine
    from benchmarks.experiments.speed import planners
    from benchmarks.experiments.speed.sections import SECTIONS
    from gss.errors import InputError, suggest

    names = list(SECTIONS) if only is None else [name.strip().lower() for name in only.split(",")]
    for name in names:
        if name not in SECTIONS:
            raise InputError(f"--only: There is no section '{name}'. {suggest(name, SECTIONS)}")
    if beside and not (beside / "gss" / "__init__.py").is_file():
        raise InputError(
            f"--beside: {beside} is no checkout of gss-bench. Make one with `git worktree add FOLDER COMMIT`."
        )
    display.say(f"{machine.hardware()}. On one core unless stated; the best of several repeats.")
    for name in names:
        headers, measured = ["", ""], [SECTIONS[name]()]
        if beside and name in planners.SECTIONS:
            headers = ["", "This one", str(beside)]
            measured.append(planners.SECTIONS[name](beside.resolve()))
        rows = [(row[0][0], *(_shown(value, unit) for _, value, unit in row)) for row in zip(*measured, strict=True)]
        display.table(headers, rows, name)


def _shown(value: float, unit: str) -> str:
    return "fails" if math.isnan(value) else f"{value:,.{0 if value >= 100 else 2}f} {unit}"
