"""`gss` as a suite plays it: whole episodes under a deadline, with a simulated clock so that they repeat exactly."""

import types

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import norm

import gss
from benchmarks.execution.episodes import Environment
from gss.anytime.deadline import TimedProgram

CALL_SECONDS, STEP_SECONDS = 1e-4, 5e-9  # about what a program's call and a step of a small simulator take
STEPS, DRIFT, EFFORT, NOISE = 12, 1.1, 0.5, 0.3

UNSTABLE = gss.Domain(
    name="unstable",
    initial=lambda key: jnp.array([2.0]),
    step=lambda s, a, xi: DRIFT * s + a + NOISE * xi,
    noise_dim=1,
    reward=lambda s, a, x: -(x[0] ** 2) - EFFORT * a[0] ** 2,
    actions=gss.Box([-4.0], [4.0]),
    horizon=STEPS,
)
SALE = gss.Domain(
    name="sale",
    initial=lambda key: jnp.array([0.0, 0.5]),
    step=lambda s, a, xi: jnp.array([a[0], xi[0]]),
    noise_dim=1,
    reward=lambda s, a, x: a[0] * s[1],
    actions=gss.Finite([[0.0], [1.0]]),
    horizon=STEPS,
    terminal=lambda s: s[0] > 0.5,
)


def unstable_regret(state, action, steps_left):
    """By Riccati's equation, a successor x costs `weight` x², and an action its squared distance from the best."""
    weight = 1.0
    for _ in range(steps_left - 1):
        weight = 1 + DRIFT**2 * weight * EFFORT / (weight + EFFORT)
    return (weight + EFFORT) * (action[0] + DRIFT * weight / (weight + EFFORT) * state[0]) ** 2


def sale_regret(state, action, steps_left):
    waiting = 0.0
    for _ in range(steps_left - 1):
        waiting = waiting * norm.cdf(waiting) + norm.pdf(waiting)
    return max(state[1], waiting) - (state[1] if action[0] else waiting)


@pytest.fixture(scope="module")
def clock():
    """A list that holds the time. Only a call of a compiled program moves it, by the simulator steps that it took."""
    now, timed = [0.0], TimedProgram._timed

    def charged(program, carry, state, flags):
        after, report, _ = timed(program, carry, state, flags)
        seconds = CALL_SECONDS + STEP_SECONDS * float(after.work - carry.work)
        now[0] += seconds
        return after, report, seconds

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(TimedProgram, "_timed", charged)
        patch.setattr("gss.anytime.deadline.time", types.SimpleNamespace(perf_counter=lambda: now[0]))
        yield now


@pytest.fixture(scope="module")
def planners(clock):
    return {domain.name: gss.AnytimePlanner(domain) for domain in (UNSTABLE, SALE)}


def play(planner, clock, regret, seeds, budget):
    """The mean regret of an episode, and each decision's share of the budget."""
    environment, lost, used = Environment(planner.domain), 0.0, []
    for seed in seeds:
        state, _ = environment.start(seed)
        planner.reset(seed)
        for step in range(STEPS):
            began = clock[0]
            action = planner.plan(state, STEPS - step, seconds=budget).action
            used.append((clock[0] - began) / budget)
            lost += regret(state, action, STEPS - step)
            state, _, ended = environment.step(state, action, seed, step)
            if ended:
                break
    return lost / len(seeds), np.array(used)


@pytest.mark.parametrize("budget", [0.002, 0.01])
@pytest.mark.parametrize(
    ("name", "regret", "episodes", "most"),
    [("unstable", unstable_regret, 3, 0.03), ("sale", sale_regret, 12, 0.015)],  # about 1% of the optimum
)
def test_timed_episodes_keep_the_budget_and_lose_little(planners, clock, name, regret, episodes, most, budget):
    lost, used = play(planners[name], clock, regret, range(episodes), budget)
    assert lost < most
    assert used.mean() > 0.9 and used.max() < 1.1
