"""The sections of `gss-bench speed` that time whole planners. Each can measure another checkout in place of this."""

import collections
import importlib.util
import json
import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import gss
from benchmarks.execution import machine
from benchmarks.experiments.speed import ordinary

Figure = tuple[str, float, str]

_BUDGET, _RDDL_BUDGET = 0.01, 0.1
_MOST_SECONDS = 300  # for one process; a planner that takes longer, or is refused, gets NaN
_RDDL = {"HVAC": {"bounds": {"fan-in": [0, 20], "heat-input": [0, 100]}}, "MarsRover": {}}
_MUJOCO_MODELS = Path(gss.__file__).parents[1] / "examples" / "mujoco_models.py"  # only in a checkout


def _probe(
    checkout: Path | None, cache: str, domain: str, params: Mapping[str, Any], budget: float, *planners: str
) -> dict[str, dict[str, float]]:
    script, core = Path(__file__).with_name("planner_probe.py"), machine.allowed_cores()[0]
    command = [sys.executable, "-P", str(script), str(core), domain, json.dumps(params), str(budget), *planners]
    environment = os.environ | {"JAX_PLATFORMS": "cpu", "NPROC": "1", "GSS_BENCH_CACHE": cache}
    environment |= {"PYTHONPATH": str(checkout)} if checkout else {}
    try:
        printed = subprocess.check_output(command, env=environment, timeout=_MOST_SECONDS)
    except subprocess.SubprocessError:
        return {name: collections.defaultdict(lambda: math.nan) for name in planners}
    return json.loads(printed.splitlines()[-1])


def steps(checkout: Path | None = None) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as cache:
        for name in gss.domains.names():
            for planner, found in _probe(checkout, cache, name, {}, _BUDGET, "gss", "cem", "dpw").items():
                yield f"{name}: {planner} in {_BUDGET} s", found["steps"] / 1e3, "k steps"


def operations(checkout: Path | None = None) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as cache:
        for name in ordinary.OPERATIONS:
            both = _probe(checkout, cache, f"{ordinary.__file__}:using", {"operation": name}, _BUDGET, "cem", "dpw")
            yield f"{name}: CEM's steps over DPW's", both["cem"]["steps"] / both["dpw"]["steps"], "×"
        for name, params in _RDDL.items() if importlib.util.find_spec("rddlrepository") else ():
            probed = _probe(checkout, cache, f"rddl/{name}_ippc2023/3", params, _RDDL_BUDGET, "gss", "cem")
            for planner, found in probed.items():
                yield f"{name} 3: {planner} in {_RDDL_BUDGET} s", found["steps"] / 1e3, "k steps"


def set_up(checkout: Path | None = None) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as cache:
        for when, alpha in ("with an empty cache", 0.3), ("again", 0.3), ("after a constant has changed", 0.6):
            found = _probe(checkout, cache, "rotating-ddi", {"alpha": alpha}, _BUDGET, "gss")["gss"]
            yield f"gss on DDI, {when}", found["seconds"], "s"
            yield "  memory of the process", found["bytes"] / 1e6, "MB"
    settings = [(name, name, "gss-paper") for name in ("rotating-ddi", "lunar-lander", "reacher")]
    if _MUJOCO_MODELS.is_file() and importlib.util.find_spec("gymnasium"):
        settings += [("the hopper", f"{_MUJOCO_MODELS}:hopper", name) for name in ("gss", "gss-paper", "cem", "dpw")]
    for title, domain, planner in settings:
        with tempfile.TemporaryDirectory() as cache:
            seconds = _probe(checkout, cache, domain, {}, _BUDGET, planner)[planner]["seconds"]
        yield f"{planner} on {title}, with an empty cache", seconds, "s"


SECTIONS: dict[str, Callable[..., Iterator[Figure]]] = {"steps": steps, "operations": operations, "set-up": set_up}
