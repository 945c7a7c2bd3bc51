"""Single measurements, each run in a fresh pinned process.

`python -m benchmarks.experiments.speed.probes CORES NAME ARGUMENTS`
"""

import json
import os
import sys

if __name__ == "__main__" and hasattr(os, "sched_setaffinity"):  # before JAX counts the cores
    os.sched_setaffinity(0, json.loads(sys.argv[1]))

import dataclasses
import functools
import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import psutil

import gss
from baselines.agent import Setup
from baselines.trees.widening import DPW
from benchmarks.experiments.speed.julia_bridge import julia_bridge
from benchmarks.experiments.speed.reacher import seconds_a_transition
from gss.compiler import compiling
from gss.graph.backups import weighted
from gss.graph.kept import stages
from gss.graph.kept.records import Route
from gss.graph.layer import Root
from gss.graph.model import Model

_PARTS = "control-sequences", "learned-policy", "graph-backup"
_BUDGET, _DECISIONS = 0.01, 20  # a rate is the best of so many decisions


def _seconds(work: Callable[[], Any], repeats: int) -> float:
    """The best of `repeats`."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        jax.block_until_ready(work())
        times.append(time.perf_counter() - start)
    return min(times)


def backup() -> dict[str, float]:
    """Edges a second, of 32,768 pairs against 512 successors in 8-D."""
    rng = np.random.default_rng(0)
    arrays = [jnp.asarray(rng.normal(size=shape)) for shape in [(32_768, 8), (512, 8), (512,), (512,)]]

    def broadcast(means: jax.Array, points: jax.Array, offsets: jax.Array, values: jax.Array) -> jax.Array:
        return jax.nn.softmax(offsets - 0.5 * ((points[None] - means[:, None]) ** 2).sum(axis=2), axis=1) @ values

    def rate(function: Callable[..., Any]) -> float:
        compiled = jax.jit(function)
        return 32_768 * 512 / _seconds(lambda: compiled(*arrays), 8)

    portable, used = (functools.partial(weighted.gaussian_average, portable=flag) for flag in (True, False))
    return {"broadcast": rate(broadcast), "portable": rate(portable), "used": rate(used)}


def rollouts(name: str) -> dict[str, float]:
    """Steps a second of the guide's rollouts in GSS, and of the native DPW, from the start of an episode."""
    domain, key = gss.domains.load(name), jax.random.key(0)
    starts = jax.vmap(domain.initial)(jax.random.split(key, 32_768))
    roll = compiling.jit(lambda starts, left: gss.Rollout().counted_values(Model(domain), key, starts, left))
    steps = float(roll(starts, domain.horizon)[1].sum())
    return {"gss": steps / _seconds(lambda: roll(starts, domain.horizon), 8), "tree": _tree_rate(domain)}


def parts(name: str) -> dict[str, float]:
    """Steps a second of the anytime planner with each of its parts alone, and of the native DPW, at the start."""
    domain = gss.domains.load(name)
    state, rates = domain.initial(jax.random.key(0)), {"tree": _tree_rate(domain)}
    for part in _PARTS:
        planner = gss.AnytimePlanner(domain, without=[other for other in _PARTS if other != part])
        rates[part] = (
            max(planner.plan(state, domain.horizon, seconds=_BUDGET).work for _ in range(_DECISIONS)) / _BUDGET
        )
    return rates


def graph(name: str, width: int) -> dict[str, float]:
    """Seconds for each node, of each stage of a kept graph of this `width` that follows one as wide."""
    domain = gss.domains.load(name)
    builder = stages.Builder.checked(domain, width, None, stages.DRAWS)
    advance, memory = (
        compiling.jit(builder.advance, compiling.LITTLE_EFFORT, updates=True),
        compiling.jit(builder.init)(),
    )
    root = Root(jnp.asarray(domain.initial(jax.random.key(0)), float), jax.random.key(0), jnp.array(domain.horizon))
    totals, least = np.array(stages.units(width, domain.horizon)), dict.fromkeys(("call", *stages.STAGES), np.inf)
    route = Route.none(domain, 1)
    for repeat in range(_DECISIONS):
        done = np.zeros_like(totals)
        for count, stage in enumerate(least):
            ends, start = totals * (np.arange(len(totals)) < count), time.perf_counter()
            memory, _ = jax.block_until_ready(advance(memory, root, totals, done, ends, route))
            if repeat > 1:
                least[stage] = min(least[stage], time.perf_counter() - start)
            done = ends
    call = least.pop("call")
    return {stage: max(seconds - call, 0.0) / int(memory.nodes.total) for stage, seconds in least.items()}


def _tree_rate(domain: gss.Domain) -> float:
    state, tree = (
        np.asarray(domain.initial(jax.random.key(0))),
        DPW.build(Setup(domain, DPW.options(), _BUDGET, "native")),
    )
    tree.reset(0)
    return max(tree.act(state, domain.horizon).work for _ in range(_DECISIONS)) / _BUDGET


def plan(width: int, n_actions: int, depth: int, scored: bool, repeats: int) -> dict[str, float]:
    """One plan on DDI, its horizon stretched to `depth`. `scored` adds the paper's pruning and direct samples."""
    domain, key = dataclasses.replace(gss.domains.load("rotating-ddi", alpha=0.3), horizon=depth), jax.random.key(0)
    state = domain.initial(key)
    start = time.perf_counter()
    proposal = gss.TransitionMixture(0.95 if scored else 1.0)
    planner = gss.Planner(domain, width, n_actions, depth, state_proposal=proposal, direct_sample=scored)
    jax.block_until_ready(planner.plan(state, key, 1))
    compilation = time.perf_counter() - start
    seconds = _seconds(lambda: planner.plan(state, key), repeats)
    return {"compilation": compilation, "seconds": seconds, "bytes": _peak_bytes()}


def _peak_bytes() -> int:
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def reacher() -> dict[str, float]:
    domain = gss.domains.load("reacher")
    return {
        "model": seconds_a_transition(domain, domain.simulate, 20),
        "mjx": seconds_a_transition(domain, domain.step, 3),
    }


if __name__ == "__main__":
    probes: list[Callable[..., Any]] = [backup, rollouts, parts, graph, plan, reacher, julia_bridge]
    print(json.dumps({probe.__name__: probe for probe in probes}[sys.argv[2]](*json.loads(sys.argv[3]))))
