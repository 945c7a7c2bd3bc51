"""The one calibration: finding the size at which a planner of fixed shape uses its budget."""

import math
import time
import timeit
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

import gss
from baselines.agent import Agent

_TRIALS = 6  # each may compile a planner
_EXPONENTS = 0.8, 2.5  # the range in which time is taken to grow with the scale
_LEAST_LOG_STEP = 0.15  # between two scales, for the exponent to be read off noisy timings
_MOST_GROWTH = 6.0  # of the scale in one trial, so that no trial takes very long
_SEED = 2**31  # far from any seed that a suite reports
_ENOUGH_SECONDS, _ENOUGH_EPISODES = 2.0, 16  # for a mean decision time
_BATCH, _REPEATS = 256, 4  # for the time of a step; the first repeat compiles
_HOPELESS = 5  # budgets: an episode whose decisions all take longer is cut short


class Window(NamedTuple):
    """Loads, which are times as shares of what is allowed."""

    least: float
    aim: float
    most: float


def fit_scale(
    load_at: Callable[[float], float], guess: float, window: Window, exponent: float = 1.0
) -> dict[str, float]:
    """The scale whose load lies in the `window`, by secants in log space from `guess`, and that load.

    The load is first taken to grow as the scale to the power `exponent`. If no trial lands in the window, the result
    is the one nearest to its aim, and one that fits comes before any that does not.
    """
    tried: list[tuple[float, float]] = []
    scale = guess
    for _ in range(_TRIALS):
        load = load_at(scale)
        if tried and abs(log_step := math.log(scale / tried[-1][0])) > _LEAST_LOG_STEP:
            exponent = float(np.clip(math.log(load / tried[-1][1]) / log_step, *_EXPONENTS))
        tried.append((scale, load))
        if window.least <= load <= window.most:
            break
        scale *= min((window.aim / load) ** (1 / exponent), _MOST_GROWTH)
    scale, load = min(tried, key=lambda trial: (trial[1] > 1, abs(math.log(trial[1] / window.aim))))
    return {"scale": scale, "load": load}


def step_seconds(domain: gss.Domain) -> float:
    """What one step of the planning model takes within a batch, in plain JAX."""
    states = np.tile(np.asarray(domain.initial(jax.random.key(0)), np.float64), (_BATCH, 1))
    actions = np.random.default_rng(_SEED).uniform(
        domain.actions.low, domain.actions.high, (_BATCH, domain.actions.dim)
    )
    step, noise = jax.jit(jax.vmap(domain.simulate)), np.zeros((_BATCH, domain.noise_dim))
    return min(timeit.repeat(lambda: np.asarray(step(states, actions, noise)), number=1, repeat=_REPEATS)) / _BATCH


def mean_decision_time(agent: Agent, domain: gss.Domain, budget: float) -> float:
    """Over whole episodes of the planning model, since late decisions are cheaper; cut short if far over budget."""
    step, ended = jax.jit(domain.simulate), jax.jit(domain.is_terminal)
    rng = np.random.default_rng(_SEED)
    means: list[float] = []
    spent = 0.0
    while not means or (spent < _ENOUGH_SECONDS and len(means) < _ENOUGH_EPISODES):
        agent.reset(_SEED + len(means))
        state, times = domain.initial(jax.random.key(np.uint32(_SEED + len(means)))), []
        for steps_left in range(domain.horizon, 0, -1):
            host_state = np.asarray(state, np.float64)
            start = time.perf_counter()
            action = agent.act(host_state, steps_left).action
            times.append(time.perf_counter() - start)
            if len(times) >= 2 and min(times) > _HOPELESS * budget:
                return min(times)
            state = step(host_state, action, rng.standard_normal(domain.noise_dim))
            if ended(state):
                break
        means.append(float(np.mean(times)))
        spent += sum(times)
    return float(np.mean(means))
