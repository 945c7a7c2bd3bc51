"""`gss-bench speed`."""

from typing import Annotated

import typer


def command(
    only: Annotated[
        str | None,
        typer.Option(
            metavar="LIST", help="Some of: backup, rollouts, parts, cores, compilation, scale, reacher, harness."
        ),
    ] = None,
) -> None:
    """Measure the kernels and the harness on this machine. It takes about five minutes; keep the machine idle."""
    from benchmarks.commands import display
    from benchmarks.execution import machine
    from benchmarks.experiments.speed.sections import SECTIONS
    from gss.errors import InputError, suggest

    names = list(SECTIONS) if only is None else [name.strip().lower() for name in only.split(",")]
    for name in names:
        if name not in SECTIONS:
            raise InputError(f"--only: There is no section '{name}'. {suggest(name, SECTIONS)}")
    display.say(f"{machine.hardware()}. On one core unless stated; the best of several repeats.")
    for name in names:
        rows = [(figure, f"{value:,.{0 if value >= 100 else 2}f} {unit}") for figure, value, unit in SECTIONS[name]()]
        display.table(["", ""], rows, name)
