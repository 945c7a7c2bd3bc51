"""Builds planners on one domain in a fresh pinned process, and prints what each took and how many steps it takes.

`python planner_probe.py CORE DOMAIN PARAMS BUDGET PLANNER...`

It is run by its path, and uses only what earlier releases have too, so that it can measure another checkout.
"""

import json
import os
import sys

if __name__ == "__main__" and hasattr(os, "sched_setaffinity"):  # before JAX counts the cores
    os.sched_setaffinity(0, [int(sys.argv[1])])

import time

import jax
import numpy as np
import psutil

import gss
from baselines.agent import Setup
from benchmarks.execution import cache
from benchmarks.planners import registry

_EPISODES, _SECONDS, _LEAST_DECISIONS = 20, 0.1, 2  # the best episode counts; each is its first decisions


def measure(domain: gss.Domain, planner: str, budget: float) -> dict[str, float]:
    kind = registry.built_in(planner)
    start = time.perf_counter()
    agent = kind.build(Setup(domain, kind.options(), budget, "native" if "native" in kind.backends else "jax"))
    seconds, means = time.perf_counter() - start, []
    state = np.asarray(domain.initial(jax.random.key(0)), np.float64)
    for seed in range(_EPISODES):
        agent.reset(seed)
        decisions = max(_LEAST_DECISIONS, round(_SECONDS / budget))
        means.append(np.mean([agent.act(state, domain.horizon).work for _ in range(decisions)]))
    return {"seconds": seconds, "steps": float(max(means)), "bytes": psutil.Process().memory_info().rss}


if __name__ == "__main__":
    _, _, reference, params, budget, *planners = sys.argv
    cache.keep_compilations()
    loaded = gss.domains.load(reference, **json.loads(params))
    print(json.dumps({name: measure(loaded, name, float(budget)) for name in planners}))
