"""Playing chosen episodes again in a run's own workers, and drawing them."""

import dataclasses
import io
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import matplotlib.pyplot as plt
import numpy as np

import analysis
import gss
from analysis.figures.scenes import SCENES
from analysis.figures.style import plain, theme
from analysis.files import write_atomically
from benchmarks.commands import domain_flags
from benchmarks.execution import episodes
from benchmarks.execution.messages import Job, Reply, titled
from benchmarks.execution.workers.pool import Slot
from benchmarks.suites import expansion, loaded_domains, suite_file
from benchmarks.suites.schema import normal_name
from benchmarks.suites.selection import Selection
from gss.loading import precision

MOST_EPISODES = 12  # side by side
_MOST_COORDINATES = 16
_BUDGET, _PLANNERS = 0.01, ["gss", "guide"]  # for a domain that is named without a suite
_COORDINATES = {
    "rotating-ddi": ["x1", "x2", "x3", "x4", "v1", "v2", "v3", "v4"],
    "lunar-lander": ["x", "z", "θ", "vx", "vz", "ω"],
    "reacher": ["cos q0", "cos q1", "sin q0", "sin q1", "target x", "target y", "speed 0", "speed 1", "dx", "dy"],
    "windy-cliff": ["x", "y"],
    "storage": ["charge", "log price"],
}


def choose(target: str, selection: Selection, params: list[str]) -> list[list[Job]]:
    """The jobs of each setting of a suite, or of one domain. A planner has its least budget, or those given."""
    is_reference = target.endswith(".py") or (":" in target and not target.endswith(".toml"))
    if is_reference or normal_name(target) in gss.domains.names():
        source = suite_file.Source("replay")
        table = {"name": "replay", "seeds": 1, "budgets": _BUDGET, "planners": selection.planners or _PLANNERS}
        suite = suite_file.parse(table | {"domains": {"name": target, "params": domain_flags.parse(params)}}, source)
        selection = dataclasses.replace(selection, planners=None, params={})
    else:
        try:
            suite, source = suite_file.read(target)
        except gss.InputError as error:
            if Path(target).exists():
                raise
            raise gss.InputError(f"{error} Or name a domain: {', '.join(gss.domains.names())}.") from error
    settings: dict[str, dict[Any, Job]] = {}
    for job in expansion.make(suite, source, selection).jobs:
        settings.setdefault(job.problem, {}).setdefault(job.key if selection.budgets else job.planner, job)
    groups = [list(jobs.values()) for jobs in settings.values()]
    if (count := max(map(len, groups)) * len(selection.seeds or [0])) > MOST_EPISODES:
        raise gss.InputError(
            f"That makes {count:,} episodes side by side, and the limit is {MOST_EPISODES}. "
            "Narrow them with --planners, --budget or --seed."
        )
    return groups


def play(worker: Slot, job: Job, seed: int) -> Reply:
    reply = worker.play(dataclasses.replace(job, keep_trajectory=True), seed)
    if reply.refusal:
        raise gss.InputError(f"The code of {reply.refusal} changed during the replay. Run the command again.")
    return reply


def states_of(reply: Reply) -> np.ndarray | None:
    """[steps + 1, n], as far as the episode got; None if it made no step."""
    steps = reply.trajectory
    return np.array([*(step[0] for step in steps), steps[-1][3]]) if steps else None


def label(job: Job, seed: int, with_seed: bool) -> str:
    backend = f" ({job.backend})" if job.backend != "jax" else ""
    budget = f", {job.budget:g} s" if job.budget else ""
    return f"{job.planner}{backend}{budget}{f', seed {seed}' if with_seed else ''}"


def _coordinate_names(job: Job) -> Sequence[str] | None:
    """Those of a built-in domain, unless a parameter has changed the length of its state."""
    names = _COORDINATES.get(normal_name(job.domain_reference))
    return names if names and len(names) == min(domain_of(job).state_dim, _MOST_COORDINATES) else None


def draw(job: Job, seeds: Sequence[int], tracks: dict[str, np.ndarray], stem: Path) -> Iterator[Path]:
    """The episodes as curves, and as an animation where the domain has a scene."""
    shown = {label: states[:, :_MOST_COORDINATES] for label, states in tracks.items()}
    figure = analysis.plot_trajectories(shown, _coordinate_names(job))[0, 0].figure
    title = f"{titled(job.domain, job.params)}{f', seed {seeds[0]}' if len(seeds) == 1 else ''}: {job.metric} return"
    if domain_of(job).state_dim > _MOST_COORDINATES:
        title += f"; the first {_MOST_COORDINATES} coordinates"
    yield from _save(figure, title, f"{stem}-trajectories")
    if (scene := normal_name(job.domain_reference)) in SCENES:
        yield analysis.animate(tracks, scene, f"{stem}.gif")


def draw_graph(job: Job, seed: int, coordinate: int | None, stem: Path) -> Iterator[Path]:
    """Algorithm 1's graph at the episode's start, by default along the coordinate in which its path moves most."""
    domain = domain_of(job)
    with precision.switched(loaded_domains.load(job.domain_reference, job.params, job.folder).doubles):
        state = domain.initial(jax.random.fold_in(jax.random.key(np.uint32(seed)), 0))  # as the environment draws it
        key = jax.random.key(np.uint32(episodes.planner_seed(seed)))
        graph = gss.Planner(domain, width=128, n_actions=16, depth=12).graph(state, key)
        visited = jax.numpy.array([layer[node] for layer, node in zip(graph.states, graph.path, strict=False)])
        ended = np.append(jax.vmap(domain.is_terminal)(visited), True)
    if coordinate is None:
        coordinate = int(np.argmax(np.ptp(visited, axis=0) / (np.std(graph.states[-1], axis=0) + 1e-30)))
    ax = analysis.plot_graph(graph.states, graph.values, graph.path[: ended.argmax() + 1], coordinate)
    if names := _coordinate_names(job):
        ax.set_ylabel(names[coordinate])
    yield from _save(ax.figure, f"{titled(job.domain, job.params)}, seed {seed}: a GSS graph", f"{stem}-graph")


def domain_of(job: Job) -> gss.Domain:
    return loaded_domains.load(job.domain_reference, job.params, job.folder).domain


def file_stems(groups: list[list[Job]]) -> list[str]:
    """A safe name for each setting's files, and no two alike."""
    stems = [
        re.sub(r"[^\w.=]+", "-", titled(job.domain, job.params)).strip("-.")[:60] or "domain" for job, *_ in groups
    ]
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
