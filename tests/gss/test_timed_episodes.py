"""`gss` as a suite plays it: whole episodes under a deadline, with a simulated clock so that they repeat exactly."""

import dataclasses
import types

import jax.numpy as jnp
import numpy as np
import pytest

import gss
from benchmarks.execution.episodes import Environment
from gss.anytime.runner import Iterating, Moment, Offer
from gss.compiler import compiling
from tests.gss.sale import sale, worth_of_waiting

CALL_SECONDS, STEP_SECONDS = 1e-4, 5e-9  # about what a program's call and a step of a small simulator take
EDGE_STEPS = 5  # a graph's step, with its search for the nearest node, costs so many others
PACED = "improved", "searched", "advance", "played"  # the functions of the programs that report their work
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
SALE = sale(STEPS)


def unstable_regret(state, action, steps_left):
    """By Riccati's equation, a successor x costs `weight` x², and an action its squared distance from the best."""
    weight = 1.0
    for _ in range(steps_left - 1):
        weight = 1 + DRIFT**2 * weight * EFFORT / (weight + EFFORT)
    return (weight + EFFORT) * (action[0] + DRIFT * weight / (weight + EFFORT) * state[0]) ** 2


def sale_regret(state, action, steps_left):
    waiting = worth_of_waiting(steps_left)
    return max(state[1], waiting) - (state[1] if action[0] else waiting)


@pytest.fixture(scope="module")
def clock():
    """A list that holds the time. Only a call of a compiled program moves it, by the simulator steps that it took."""
    now, program = [0.0], compiling.program

    def charging(function, *options, **named):
        compiled = program(function, *options, **named)

        def call(*arguments):
            result = compiled(*arguments)
            if (name := function.__name__) in PACED:
                work = float(np.asarray(result[1])[-1])
                now[0] += CALL_SECONDS + STEP_SECONDS * work * (EDGE_STEPS if name in ("advance", "searched") else 1)
            return result

        return call

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(compiling, "program", charging)
        patch.setattr("gss.pacing.clock.time", types.SimpleNamespace(perf_counter=lambda: now[0]))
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


def test_a_call_stops_in_time_where_the_cost_of_a_step_leaps(clock):
    class Leaping:
        """Its steps take 1,000 simulator steps each at first, and 30 times as many from the 200th."""

        turn, tables = 1, ()

        def start(self):
            return jnp.int32(0)

        def shift(self, steps):
            return steps

        def improve(self, steps, root, offered):
            return steps + 1, jnp.where(steps < 200, 1e3, 3e4)

        def act(self, steps, root):
            return types.SimpleNamespace(policy=lambda t, state: jnp.zeros(1))

    moment, offer = Moment(np.float32([2.0]), STEPS), Offer.resting(UNSTABLE, STEPS)
    runner = Iterating(UNSTABLE, Leaping(), moment, offer, None)
    runner.improve(moment, offer, 0.0005)
    assert 0 < runner.turns < 200
    began = clock[0]
    runner.improve(moment, offer, 0.01)
    assert 0.009 < clock[0] - began < 0.0105
    assert runner.turns == runner.memory > 200


def test_it_keeps_the_budget_where_calls_cost_more_than_at_set_up(planners, clock, monkeypatch):
    monkeypatch.setitem(globals(), "CALL_SECONDS", 5 * CALL_SECONDS)
    _, used = play(planners["unstable"], clock, unstable_regret, range(3), 0.002)
    assert 0.9 < used.mean() < 1.06  # 1.19 without a margin


def test_one_compilation_fills_a_long_budget_in_many_rounds(planners, clock, monkeypatch):
    monkeypatch.setattr(compiling, "jit", lambda *arguments: pytest.fail("it compiles again"))
    planner, began = planners["unstable"], clock[0]
    planner.reset()
    choice = planner.plan([2.0], STEPS, seconds=0.1)
    assert 0.09 < clock[0] - began <= 0.1
    assert choice.passes >= 5


def test_the_graph_plans_in_a_box_whose_useful_part_is_a_hundredth(clock):
    wide = dataclasses.replace(UNSTABLE, actions=gss.Box([-400.0], [400.0]))
    planner = gss.AnytimePlanner(wide, without=["ilqg", "far-sequence"])
    graph = planner._runners["graph"]
    lost = 0.0
    for seed in range(4):
        planner.reset(seed)
        planner.plan([2.0], STEPS, seconds=0.01)
        lost += unstable_regret([2.0], graph.action, STEPS) / 4
    assert lost < 0.03
