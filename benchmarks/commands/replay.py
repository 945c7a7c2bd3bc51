"""`gss-bench replay`."""

import os
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

Text = str | None


def command(
    target: Annotated[
        str, typer.Argument(metavar="RUN_SUITE_OR_DOMAIN", help="A run's folder, a suite, or a domain by itself.")
    ],
    planners: Annotated[Text, typer.Option(metavar="LIST", help="[default: the suite's, or gss,guide]")] = None,
    seed: Annotated[
        Text, typer.Option(metavar="LIST", help="One or several: 3,5. [default: 0, or a run's first]")
    ] = None,
    budget: Annotated[Text, typer.Option(metavar="LIST", help="[default: the suite's least, or 10ms]")] = None,
    domains: Annotated[Text, typer.Option(metavar="LIST", help="Only these of a suite's domains.")] = None,
    param: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="A domain's parameter, or a value of a suite's sweep."),
    ] = None,
    graph: Annotated[bool, typer.Option("--graph", help="Also draw a GSS graph from the first state.")] = False,
    coordinate: Annotated[int | None, typer.Option(metavar="N", min=0, help="The graph's state coordinate.")] = None,
    plane: Annotated[
        Text, typer.Option(metavar="A,B", help="Two coordinates, by name or number. [default: the first two]")
    ] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write.")] = Path("results/replay"),
) -> None:
    """Show chosen episodes step by step and side by side. Those of which a run kept no trace are played again."""
    import dataclasses

    import jax

    from benchmarks.commands.display import say
    from benchmarks.experiments.replay import choosing, drawing, playing
    from benchmarks.suites.selection import Selection

    jax.config.update("jax_platforms", "cpu")  # a GPU belongs to its worker
    selection = Selection.from_flags(None, budget, planners, domains, param or [])
    groups = choosing.choose(target, dataclasses.replace(selection, seeds=_seeds(seed)), param or [])
    planes = [drawing.plane_of(plane, first) for first, *_ in groups]
    for first, *_ in groups if coordinate is not None else ():
        drawing.coordinate_of("--coordinate", str(coordinate), first)
    out = Path(os.path.expanduser(out))

    failed = False
    with closing(playing.Player([episode for group in groups for episode in group])) as player:
        out.mkdir(parents=True, exist_ok=True)
        stems = drawing.file_stems([first.setting for first, *_ in groups])
        for group, name, coordinates in zip(groups, stems, planes, strict=True):
            played = []
            for episode in group:
                played.append(player.play(episode))
                say(played[-1].in_words())
            failed |= any(one.row["status"] != "ok" for one in played)
            stem = out / f"{name}-seed-{group[0].seed}"
            written = list(drawing.write(played, coordinates, stem))
            if graph or coordinate is not None:
                written += drawing.draw_graph(group[0], coordinate, stem)
            for path in written:
                say(f"Wrote {path}")
    raise typer.Exit(1 if failed else 0)


def _seeds(text: str | None) -> Sequence[int] | None:
    from benchmarks.suites.schema import seed_list
    from gss import InputError

    try:
        return None if text is None else seed_list([int(text)] if text.strip().isdecimal() else text)
    except ValueError as error:
        raise InputError(f"--seed: Write a seed (3), a list (3,5) or a range (3-5), not {text!r}.") from error
