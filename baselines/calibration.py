"""The one calibration: finding the size at which a planner of fixed shape uses its budget."""

import functools
import math
import timeit
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import gss
from baselines.agent import Agent
from gss import rollouts
from gss.compiler import compiling
from gss.pacing import clock

_TRIALS = 6  # each may compile a planner
_EXPONENTS = 0.8, 2.5  # the range in which time is taken to grow with the scale
_LEAST_LOG_STEP = 0.15  # between two scales, for the exponent to be read off noisy timings
_MOST_GROWTH = 6.0  # of the scale in one trial, so that no trial takes very long
_SEED = 2**31  # far from any seed that a suite reports
_ENOUGH_SECONDS, _ENOUGH_EPISODES = 0.7, 16  # for a mean decision time
_LATE_TIMINGS = 3  # decisions that stand for the rest of an episode which takes longer than that
_BATCH, _REPEATS, _ENOUGH_ROLLOUT_SECONDS = 256, 16, 0.05  # for the cost of a rollout
_HOPELESS = 5  # budgets: an episode whose decisions all take longer is cut short


class Window(NamedTuple):
    """Loads, which are times as shares of what is allowed."""

    least: float
    aim: float
    most: float


def fit_scale(load_at: Callable[[float], float], guess: float, window: Window) -> dict[str, float]:
    """The scale whose load lies in the `window`, by secants in log space from `guess`, and that load.

    The load is first taken to grow in proportion to the scale. If no trial lands in the window, the result
    is the one nearest to its aim, and one that fits comes before any that does not.
    """
    tried: list[tuple[float, float]] = []
    scale, exponent = guess, 1.0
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


class RolloutCost(NamedTuple):
    step_seconds: float
    steps: float  # on average


@functools.lru_cache(maxsize=4)
def rollout_cost(domain: gss.Domain) -> RolloutCost:
    """Of the guide's rollouts, or random ones, from the start of an episode and within a batch."""
    key = jax.random.key(np.uint32(_SEED))
    starts = np.tile(np.asarray(domain.initial(key), jnp.result_type(float)), (_BATCH, 1))
    roll = compiling.program(lambda starts, steps: rollouts.guide_returns(domain, key, starts, steps, domain.horizon))
    lengths = np.asarray(roll(starts, np.int32(domain.horizon))[1])

    def seconds(steps: int) -> float:
        times: list[float] = []
        while len(times) < _REPEATS and sum(times) < _ENOUGH_ROLLOUT_SECONDS:
            times.append(timeit.timeit(lambda: np.asarray(roll(starts, np.int32(steps))[1]), number=1))
        return min(times)

    stepping = max(seconds(domain.horizon) - seconds(0), 0.0)
    return RolloutCost(stepping / max(int(lengths.sum()), 1), float(lengths.mean()))


def mean_decision_time(agent: Agent, domain: gss.Domain, budget: float) -> float:
    """Over whole episodes of the planning model, since late decisions are cheaper; cut short if far over budget."""
    means: list[float] = []
    began = clock.now()
    while not means or (clock.now() - began < _ENOUGH_SECONDS and len(means) < _ENOUGH_EPISODES):
        times = _decision_times(agent, domain, budget, _SEED + len(means))
        if min(times) > _HOPELESS * budget:
            return min(times)
        means.append(float(np.mean(times)))
    return float(np.mean(means))


def _decision_times(agent: Agent, domain: gss.Domain, budget: float, seed: int) -> list[float]:
    """One for each step of an episode. Once it has taken long, the guide mostly acts, and times are interpolated."""
    rng, advance = np.random.default_rng(seed), _advance(domain)
    agent.reset(seed)
    state, action = np.asarray(domain.initial(jax.random.key(np.uint32(seed))), np.float64), np.zeros(0)
    timed: dict[int, float] = {}
    next_timed, stride = 0, 1
    for step in range(domain.horizon):
        if step == next_timed:
            start = clock.now()
            action = agent.act(state, domain.horizon - step).action
            timed[step] = clock.now() - start
            if len(timed) >= 2 and min(timed.values()) > _HOPELESS * budget:
                break
            if stride == 1 and sum(timed.values()) > _ENOUGH_SECONDS:
                stride = max(2, (domain.horizon - 1 - step) // _LATE_TIMINGS)
            next_timed += stride
        after, guided, ended = advance(state, action, rng.standard_normal(domain.noise_dim))
        state, action = np.asarray(after, np.float64), np.asarray(guided, np.float64)
        if ended:
            break
    return np.interp(range(step + 1), list(timed), list(timed.values())).tolist()


@functools.lru_cache(maxsize=4)
def _advance(domain: gss.Domain) -> Callable[..., Any]:
    """Gives the next state, the guide's action there or else the same again, and whether the episode has ended."""

    def advance(state: Array, action: Array, noise: Array) -> tuple[Array, Array, Array]:
        after = domain.simulate(state, action, noise)
        return after, domain.guide_action(after, action), domain.is_terminal(after)

    return compiling.jit(advance, effort=compiling.NO_EFFORT)
