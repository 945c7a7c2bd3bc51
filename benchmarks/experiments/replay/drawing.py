"""A replay's files: the table of its steps, and their figures."""

import io
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import analysis
import gss
from analysis.figures import trajectories
from analysis.figures.scenes import SCENES
from analysis.figures.style import plain, theme
from analysis.files import write_atomically
from benchmarks.execution import episodes
from benchmarks.experiments.replay.choosing import Episode
from benchmarks.experiments.replay.playing import Played
from benchmarks.results.traces import Trace
from gss.errors import suggest
from gss.loading import precision

_MOST_ROWS = 16  # of panels in a figure
_MOST_ACTIONS = 6  # of an action's coordinates among them
_STEM_LENGTH = 60


def coordinate_of(flag: str, text: str, episode: Episode) -> int:
    """From its name or its number."""
    names = episode.state_names()
    if text in names:
        return names.index(text)
    if text.isdecimal() and int(text) < len(names):
        return int(text)
    by_name = "" if names[0] == "0" else f" {suggest(text, names)}"
    raise gss.InputError(f"{flag} names '{text}', but a state of {episode.setting} has 0 to {len(names) - 1}.{by_name}")


def plane_of(text: str | None, episode: Episode) -> list[int]:
    """The two coordinates to draw against each other, or none for a state of one."""
    if text is None:
        return [0, 1] if len(episode.state_names()) > 1 else []
    if text.count(",") != 1:
        raise gss.InputError(f"--plane: Write two coordinates, such as 0,1, not {text!r}.")
    return [coordinate_of("--plane", part.strip(), episode) for part in text.split(",")]


def write(played: Sequence[Played], plane: Sequence[int], stem: Path) -> Iterator[Path]:
    """The files of one domain setting."""
    tables = {(one.episode.label, one.episode.seed): one.trace.table() for one in played if one.trace}
    if not tables:
        return
    table = pd.concat(tables, names=["planner", "seed", None]).reset_index(["planner", "seed"])
    analysis.write_csv(table.reset_index(drop=True), path := Path(f"{stem}-steps.csv"))
    yield path
    first = played[0].episode
    one_seed = all(one.episode.seed == first.seed for one in played)
    title = first.setting + f", seed {first.seed}" * one_seed + f": {first.metric} return"
    traces = {
        one.episode.label + f", seed {one.episode.seed}" * (not one_seed) + f": {one.result}": one.trace
        for one in played
        if one.trace
    }
    yield from _draw(first, traces, title, plane, stem)


def _draw(first: Episode, traces: Mapping[str, Trace], title: str, plane: Sequence[int], stem: Path) -> Iterator[Path]:
    """The states and the decisions as curves, the coordinates in `plane` if there are two, and any animation."""
    names = next(iter(traces.values())).state_names
    names = [f"state {name}" for name in names] if names[0] == "0" else names
    states = {label: np.array(trace.states) for label, trace in traces.items()}
    shown = {label: own[:, :_MOST_ROWS] for label, own in states.items()}
    figure = analysis.plot_trajectories(shown, names[:_MOST_ROWS])[0, 0].figure
    cut = f"; the first {_MOST_ROWS} coordinates" * (len(names) > _MOST_ROWS)
    yield from _save(figure, title + cut, f"{stem}-trajectories")
    yield from _save(_decisions(traces), title, f"{stem}-decisions")
    if plane:
        paths = {label: own[:, list(plane)] for label, own in states.items()}
        yield from _save(trajectories.plane(paths, [names[i] for i in plane]), title, f"{stem}-plane")
    if first.domain in SCENES and SCENES[first.domain][1] == len(names):
        yield analysis.animate(states, first.domain, f"{stem}.gif")


def _decisions(traces: Mapping[str, Trace]) -> Any:
    """Every column of numbers but the state's. Words are in the table alone."""
    tables = pd.concat({label: trace.table() for label, trace in traces.items()}).select_dtypes("number")
    tables["decision_time"] *= 1e3
    tables = tables.dropna(axis=1, how="all").rename(columns={"decision_time": "time, ms"})
    actions = [name for name in tables if name.startswith("action_")][:_MOST_ACTIONS]
    others = [name for name in tables if name != "step" and not name.startswith(("state_", "action_"))]
    columns = [*actions, *others][:_MOST_ROWS]
    names = [name.removeprefix("planner_").replace("action_", "action ") for name in columns]
    return analysis.plot_trajectories({label: tables.loc[label, columns] for label in traces}, names)[0, 0].figure


def draw_graph(episode: Episode, coordinate: int | None, stem: Path) -> Iterator[Path]:
    """Algorithm 1's graph at the episode's start, by default along the coordinate in which its path moves most."""
    loaded, seed = episode.loaded(), episode.seed
    domain = loaded.domain
    with precision.switched(loaded.doubles):
        state = domain.initial(jax.random.fold_in(jax.random.key(np.uint32(seed)), 0))  # as the environment draws it
        key = jax.random.key(np.uint32(episodes.planner_seed(seed)))
        graph = gss.Planner(domain, width=128, n_actions=16, depth=12).graph(state, key)
        visited = jax.numpy.array([layer[node] for layer, node in zip(graph.states, graph.path, strict=False)])
        ended = np.append(jax.vmap(domain.is_terminal)(visited), True)
    if coordinate is None:
        coordinate = int(np.argmax(np.ptp(visited, axis=0) / (np.std(graph.states[-1], axis=0) + 1e-30)))
    ax = analysis.plot_graph(graph.states, graph.values, graph.path[: ended.argmax() + 1], coordinate)
    if domain.state_names:
        ax.set_ylabel(plain(domain.state_names[coordinate]))
    yield from _save(ax.figure, f"{episode.setting}, seed {seed}: a GSS graph", f"{stem}-graph")


def file_stems(settings: Sequence[str]) -> list[str]:
    """A safe name for each setting's files, and no two alike."""
    stems = [re.sub(r"[^\w.=]+", "-", setting).strip("-.")[:_STEM_LENGTH] or "domain" for setting in settings]
    folded = [stem.casefold() for stem in stems]
    return [stem if folded.count(stem.casefold()) == 1 else f"{stem}-{i + 1}" for i, stem in enumerate(stems)]


def _save(figure: Any, title: str, stem: str) -> Iterator[Path]:
    with theme():
        figure.suptitle(plain(title, 80), x=0.01, ha="left")
        pictures = {suffix: io.BytesIO() for suffix in ("png", "pdf")}
        for suffix, picture in pictures.items():
            figure.savefig(picture, format=suffix, dpi=150)
    plt.close(figure)
    for suffix, picture in pictures.items():
        write_atomically(Path(f"{stem}.{suffix}"), picture.getvalue())
        yield Path(f"{stem}.{suffix}")
