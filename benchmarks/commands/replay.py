"""`gss-bench replay`."""

import os
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

Text = str | None


def command(
    target: Annotated[str, typer.Argument(metavar="SUITE_OR_DOMAIN", help="A suite, or a domain by itself.")],
    planners: Annotated[Text, typer.Option(metavar="LIST", help="[default: the suite's, or gss,guide]")] = None,
    seed: Annotated[str, typer.Option(metavar="LIST", help="The episode's seed, or several: 3,5.")] = "0",
    budget: Annotated[Text, typer.Option(metavar="LIST", help="[default: the suite's least, or 10ms]")] = None,
    domains: Annotated[Text, typer.Option(metavar="LIST", help="Only these of a suite's domains.")] = None,
    param: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="A domain's parameter, or a value of a suite's sweep."),
    ] = None,
    graph: Annotated[bool, typer.Option("--graph", help="Also draw a GSS graph from the first state.")] = False,
    coordinate: Annotated[int | None, typer.Option(metavar="N", min=0, help="The graph's state coordinate.")] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write.")] = Path("results/replay"),
) -> None:
    """Play chosen episodes again and draw them side by side, animated for Lunar Lander and Reacher."""
    import dataclasses

    import jax

    from benchmarks.commands.display import counted, say
    from benchmarks.execution.messages import titled
    from benchmarks.execution.workers.pool import LocalPool
    from benchmarks.experiments import replay
    from benchmarks.suites.schema import seed_list
    from benchmarks.suites.selection import Selection
    from gss import InputError

    jax.config.update("jax_platforms", "cpu")  # a GPU belongs to its worker
    try:
        seeds = seed_list([int(seed)] if seed.strip().isdecimal() else seed)
    except ValueError as error:
        raise InputError(f"--seed: Write a seed (3), a list (3,5) or a range (3-5), not {seed!r}.") from error
    selection = dataclasses.replace(Selection.from_flags(None, budget, planners, domains, param or []), seeds=seeds)
    groups = replay.choose(target, selection, param or [])
    for job, *_ in groups:
        if coordinate is not None and coordinate >= (size := replay.domain_of(job).state_dim):
            raise InputError(f"--coordinate is {coordinate}, but a state of {job.domain} has 0 to {size - 1}.")
    out = Path(os.path.expanduser(out))
    out.mkdir(parents=True, exist_ok=True)

    failed = False
    with closing(LocalPool(1, groups[0][0].cores, groups[0][0].device)) as pool:
        for jobs, name in zip(groups, replay.file_stems(groups), strict=True):
            tracks = {}
            for job, number in ((job, number) for job in jobs for number in seeds):
                reply = replay.play(pool.slots()[0], job, number)
                row, ok = reply.row, reply.row["status"] == "ok"
                result = f"{row[f'{job.metric}_return']:.2f}" if ok else "failed"
                told = f"{job.metric} return {result} in {counted(row['steps'], 'step')}" if ok else row["error"]
                say(f"{replay.label(job, number, False)} on {titled(job.domain, job.params)}, seed {number}: {told}")
                failed |= not ok
                if (states := replay.states_of(reply)) is not None:
                    tracks[f"{replay.label(job, number, len(seeds) > 1)}: {result}"] = states
            stem = out / f"{name}-seed-{seeds[0]}"
            written = list(replay.draw(jobs[0], seeds, tracks, stem)) if tracks else []
            if graph or coordinate is not None:
                written += replay.draw_graph(jobs[0], seeds[0], coordinate, stem)
            for path in written:
                say(f"Wrote {path}")
    raise typer.Exit(1 if failed else 0)
