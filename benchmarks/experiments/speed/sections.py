"""The sections of `gss-bench speed`. Each yields (name, value, unit), as ratios where there is a yardstick."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from benchmarks.execution import machine
from benchmarks.experiments.speed import harness, planners
from benchmarks.experiments.speed.planners import Figure
from gss.adapters.julia import installation

_PROTOTYPE = "a scalar prototype took 8 to 32 µs"  # in Numba, with 8 candidates a node, on an AMD EPYC with AVX-512


def _probe(name: str, *arguments: Any, cores: slice = slice(0, 1)) -> dict[str, float]:
    chosen = json.dumps(sorted(machine.allowed_cores())[cores])
    command = [sys.executable, "-P", "-m", "benchmarks.experiments.speed.probes", chosen, name, json.dumps(arguments)]
    environment = os.environ | {"JAX_PLATFORMS": "cpu", "JAX_ENABLE_COMPILATION_CACHE": "false"}
    return json.loads(subprocess.check_output(command, env=environment).splitlines()[-1])


def backup() -> Iterator[Figure]:
    rates = _probe("backup")
    yield "broadcast and softmax", rates["broadcast"] / 1e9, "G edges/s"
    yield "pure JAX tiles, against that", rates["portable"] / rates["broadcast"], "×"
    yield "the kernel that GSS uses here, against that", rates["used"] / rates["broadcast"], "×"


def rollouts() -> Iterator[Figure]:
    for name in ("rotating-ddi", "lunar-lander", "reacher"):
        rates = _probe("rollouts", name)
        yield f"{name}: GSS", rates["gss"] / 1e6, "M steps/s"
        yield f"{name}: GSS against the native DPW", rates["gss"] / rates["tree"], "×"


def parts() -> Iterator[Figure]:
    for name in ("storage", "windy-cliff", "rotating-ddi"):
        rates = _probe("parts", name)
        tree = rates.pop("tree")
        yield f"{name}: the native DPW", tree / 1e6, "M steps/s"
        for part, rate in rates.items():
            yield f"  gss with only its {part}, against that", rate / tree, "×"


def graph() -> Iterator[Figure]:
    for name in ("storage", "windy-cliff", "noisy-mountain-car", "lost-sales"):
        for width in (512, 4096):
            seconds = _probe("graph", name, width)
            yield f"{name}, {width} nodes: each costs ({_PROTOTYPE})", 1e6 * sum(seconds.values()), "µs"
            for stage, work in {"thin": "picking it", "join": "its edges", "back up": "the backward pass"}.items():
                yield f"  of which {work}", 1e6 * seconds[stage], "µs"


def cores() -> Iterator[Figure]:
    if len(machine.allowed_cores()) < 2:
        yield "cores to use; this needs two", 1, ""
        return
    for name, size in (("with scored rollouts", (512, 64, 50, True)), ("backups alone", (2048, 64, 4, False))):
        alone = _probe("plan", *size, 3)["seconds"]
        yield f"width {size[0]}, {name}: one core", alone, "s"
        yield "  two cores against one", alone / _probe("plan", *size, 3, cores=slice(0, 2))["seconds"], "×"


def compilation() -> Iterator[Figure]:
    shallow, deep = (_probe("plan", 512, 64, depth, True, 1)["compilation"] for depth in (5, 50))
    yield "the paper's DDI graph, depth 50", deep, "s"
    yield "depth 50 against depth 5", deep / shallow, "×"


def scale() -> Iterator[Figure]:
    for width, n_actions, depth in ((512, 16, 12), (5120, 16, 120), (2048, 64, 12)):
        figures = _probe("plan", width, n_actions, depth, False, 1 if width > 512 else 5)
        yield f"width {width}, {n_actions} actions, depth {depth}: a plan", figures["seconds"], "s"
        yield "  peak memory of the process", figures["bytes"] / 1e6, "MB"


def reacher() -> Iterator[Figure]:
    seconds = _probe("reacher")
    yield "a transition in closed form", seconds["model"] * 1e9, "ns"
    yield "against MJX", seconds["mjx"] / seconds["model"], "×"


def julia() -> Iterator[Figure]:
    if installation.any_julia() is None:
        yield "Julias on PATH; this needs one", 0, ""
        return
    seconds = _probe("julia_bridge")
    yield "a step of a cart, in Julia alone", seconds["alone"] * 1e9, "ns"
    yield "the bridge adds to a batch", seconds["batch"] * 1e6, "µs"
    yield "  and to each step", seconds["step"] * 1e9, "ns"
    yield "a step among 1,024 rollouts, all told", seconds["rollouts"] * 1e9, "ns"


SECTIONS: dict[str, Callable[[], Iterable[Figure]]] = {
    "backup": backup,
    "rollouts": rollouts,
    "parts": parts,
    "graph": graph,
    "cores": cores,
    "compilation": compilation,
    "scale": scale,
    "reacher": reacher,
    "julia": julia,
    "harness": harness.measure,
    **planners.SECTIONS,
}
