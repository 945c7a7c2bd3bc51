"""`gss-bench horizon`."""

import math
import os
from pathlib import Path
from typing import Annotated

import typer

_LONGEST, _MOST_CALLS = 1000, 1e12
_COLUMNS = "planner horizon reached width root_error simulator_calls density_evaluations target_error seeds most_calls"


def command(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write.")] = Path("results/horizon"),
    horizons: Annotated[
        str, typer.Option(metavar="LIST", help="The horizons to measure.")
    ] = "1,2,3,4,5,6,8,12,16,24,32",
    error: Annotated[float, typer.Option(help="The root error to reach. A step's reward is between 0 and 1.")] = 0.15,
    seeds: Annotated[int, typer.Option(metavar="N", min=2, max=100_000, help="Plans for each measurement.")] = 40,
    most_calls: Annotated[float, typer.Option(help="Simulator calls beyond which a plan is out of reach.")] = 3e7,
) -> None:
    """Measure the simulator calls that GSS and Sparse Sampling need for a fixed root error as the horizon grows."""
    from gss import InputError

    items = [item.strip() for item in horizons.split(",") if item.strip()]
    if not items or not all(item.isdecimal() and len(item) < 9 and 1 <= int(item) <= _LONGEST for item in items):
        raise InputError(f"--horizons: Write whole numbers from 1 to {_LONGEST}, such as 1,2,4, not {horizons!r}.")
    if not 0 < error < math.inf:
        raise InputError(f"--error must be a number above 0, not {error}.")
    if not 1 <= most_calls <= _MOST_CALLS:
        raise InputError(f"--most-calls must be from 1 to {_MOST_CALLS:g}, not {most_calls:g}.")
    out = Path(os.path.expanduser(out))
    out.mkdir(parents=True, exist_ok=True)

    import pandas as pd

    import analysis
    from benchmarks.execution import cache
    from benchmarks.experiments.horizon import experiment, figure

    cache.keep_compilations()
    rows = []
    for row in experiment.run([int(item) for item in items], error, seeds, most_calls):
        rows.append(row)
        outcome = "out of reach"
        if "width" in row:
            found = f"width {row['width']}, {row['simulator_calls']:,} calls, error {row['root_error']:.3f}"
            outcome = found if row["reached"] else f"{outcome} (the largest tried: {found})"
        print(f"{row['planner']}, horizon {row['horizon']}: {outcome}", flush=True)
    counts = dict.fromkeys(["width", "simulator_calls", "density_evaluations"], "Int64")
    frame = pd.DataFrame(rows, columns=_COLUMNS.split())
    analysis.write_csv(frame.astype(counts), out / "horizon.csv")
    figure.write(frame, out)
    print(f"Figure: {out / 'horizon.png'}, with horizon.pdf and horizon.csv beside it.")
