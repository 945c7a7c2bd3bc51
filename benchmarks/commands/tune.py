"""`gss-bench tune`."""

import importlib.util
import os
from pathlib import Path
from typing import Annotated

import typer

from benchmarks.commands.return_flags import Raw

Text = str | None


def command(
    suite: Annotated[
        str, typer.Argument(help="A suite file or a built-in suite, whose planners are tuned on its domains.")
    ],
    trials: Annotated[int, typer.Option(metavar="N", min=1, help="For each planner on each domain setting.")] = 30,
    seeds: Annotated[
        str, typer.Option(metavar="LIST", help="Of each trial. They may not be among the suite's own.")
    ] = "1000000-1000007",
    budget: Annotated[
        Text, typer.Option(metavar="BUDGET", help="Per decision. [default: the suite's smallest]")
    ] = None,
    planners: Annotated[Text, typer.Option(metavar="LIST", help="Only these planners: dpw,vpw.")] = None,
    domains: Annotated[Text, typer.Option(metavar="LIST", help="Only these domains.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Resumed if it exists. [default: results/NAME-tuning]")
    ] = None,
    workers: Annotated[int | None, typer.Option(metavar="N", help="Episodes at once. [default: all cores]")] = None,
    raw: Raw = False,
) -> None:
    """Tune each planner's options with the same number of trials, and write them as a suite."""
    from benchmarks.suites import limits, suite_file
    from benchmarks.suites.selection import Selection

    parsed, source = suite_file.read(suite)
    selection = Selection.from_flags(seeds, budget, planners, domains, [])
    limits.check(parsed, source, selection)  # before the imports that take seconds

    import jax

    from gss.errors import InputError

    if importlib.util.find_spec("optuna") is None:
        raise InputError('Tuning needs Optuna. Install the `tune` extra: pip install ".[tune]" in the checkout.')
    from benchmarks.commands import display
    from benchmarks.experiments import tuning
    from benchmarks.results import folder

    jax.config.update("jax_platforms", "cpu")
    out = Path(os.path.expanduser(out)) if out else folder.default(f"{parsed.name}-tuning")
    display.say(f"Tuned suite: {tuning.tune(parsed, source, selection, trials, out, workers, raw)}")
