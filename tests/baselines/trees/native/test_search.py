"""The embedded search on problems whose answers are known, and at its limits."""

import ctypes
import itertools
import types

import jax.numpy as jnp
import numba
import numpy as np
import pytest
from scipy import stats

import gss
from baselines.agent import Setup
from baselines.trees.native import compiler
from baselines.trees.native.agent import NativeTreeAgent
from baselines.trees.native.draws import random_draws, seeded
from baselines.trees.options import DPWOptions, VPWOptions
from baselines.trees.widening import DPW, VPW
from gss.compiler.interpreter import lower
from gss.compiler.printers.numba_source import numba_source
from tests.gss.compiler.forms import compile_programs

START = np.array([0.0])


def line(**fields):
    """A point on a line that is paid for being near 1."""
    defaults = {
        "name": "line",
        "initial": lambda key: jnp.zeros(1),
        "step": lambda s, a, xi: s + a[0] + 0.1 * xi,
        "noise_dim": 1,
        "reward": lambda s, a, sp: -((sp[0] - 1) ** 2),
        "actions": gss.Box([-2.0], [2.0]),
        "horizon": 6,
    }
    return gss.Domain(**defaults | fields)


LINE = line()


def root_children(agent):
    root = agent.tree.state_nodes[0]
    children = agent.tree.action_nodes[root["first"] : root["first"] + root["length"]]
    return agent.tree.actions[children["action"]], children


def draw(address, n, count):
    generator, out = seeded(1), np.empty(count)
    function = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64)(address)
    function(generator.ctypes.data, out.ctypes.data, n)
    return out


def test_normal_draws_are_normal_into_the_tails():
    x = draw(random_draws().normal, 4_000_000, 4_000_000)
    edges = np.concatenate([[-np.inf], np.linspace(-4.4, 4.4, 89), [np.inf]])
    assert stats.chisquare(np.histogram(x, edges)[0], len(x) * np.diff(stats.norm.cdf(edges))).pvalue > 0.001
    assert abs(np.corrcoef(x[1:], x[:-1])[0, 1]) < 4 / np.sqrt(len(x))


def test_uniform_draws_are_uniform():
    assert stats.kstest(draw(random_draws().uniform, 100_000, 100_000), "uniform").pvalue > 0.001


@pytest.mark.parametrize("enable_action_pw", [True, False])
@pytest.mark.parametrize("kind", [DPW, VPW], ids=["dpw", "vpw"])
def test_finds_the_optimum_of_a_finite_deterministic_problem(kind, enable_action_pw):
    moves = [-1.0, 0.0, 1.0]

    def pay(x):  # a small prize nearby hides a large one three steps the other way
        return 1.0 * (x == 1) + 10.0 * (x == -3)

    domain = line(
        step=lambda s, a, xi: s + a,
        noise_dim=0,
        reward=lambda s, a, sp: pay(sp[0]),
        actions=gss.Finite([[move] for move in moves]),
    )
    options = kind.options(
        iterations=20_000, exploration_constant=10, check_repeat_state=False, enable_action_pw=enable_action_pw
    )
    agent = kind.build(Setup(domain, options, backend="native"))
    for steps_left in (2, 3):
        best = max(itertools.product(moves, repeat=steps_left), key=lambda plan: pay(np.cumsum(plan)).sum())
        assert agent.act(START, steps_left).action == best[0]
        assert sorted(root_children(agent)[0].ravel()) == moves


def test_rollouts_without_a_guide_are_uniform():
    domain = line(reward=lambda s, a, sp: a[0] ** 2, horizon=10_000)
    agent = NativeTreeAgent(domain, DPWOptions(iterations=1), None)
    assert agent.act(START, 10_000).work == 10_000
    assert root_children(agent)[1]["q"][0] / 10_000 == pytest.approx(4 / 3, rel=0.04)


def test_plans_with_the_model_and_not_the_true_dynamics():
    domain = line(model=lambda s, a, xi: s - a[0])
    agent = NativeTreeAgent(domain, DPWOptions(iterations=3000, exploration_constant=1), None)
    assert agent.act(START, 1).action[0] == pytest.approx(-1, abs=0.05)


def test_voo_draws_stay_in_the_box_and_in_the_best_cell():
    target = np.array([0.3, 1.0])  # on the box's edge
    domain = line(reward=lambda s, a, sp: -jnp.sum((a - target) ** 2) + 10, actions=gss.Box([-1.0, -1.0], [1.0, 1.0]))
    options = VPWOptions(iterations=15, k_action=100, voo_explore=0, voo_std=0.3, voo_tries=100_000)
    agent = NativeTreeAgent(domain, options, None)
    agent.act(START, 1)
    actions, _ = root_children(agent)
    assert len(actions) == 15
    assert (np.abs(actions) < 1).all()
    for i in range(5, len(actions)):
        nearest = np.linalg.norm(actions[:i] - actions[i], axis=1).argmin()
        tried = actions[: i - 1]  # the search tries each action one iteration after it adds it
        assert nearest == np.linalg.norm(tried - target, axis=1).argmin()


def test_a_seed_fixes_the_decisions():
    agent = NativeTreeAgent(LINE, VPWOptions(iterations=300), None)

    def play(seed):
        agent.reset(seed)
        return [agent.act(START, steps_left).action[0] for steps_left in (6, 5)]

    assert play(1) == play(1) != play(2)


@pytest.mark.parametrize("merge", [True, False])
def test_a_full_tree_stops_growing_and_goes_on_searching(merge):
    options = DPWOptions(iterations=20_000, max_nodes=600, k_state=1, check_repeat_state=merge)
    agent = NativeTreeAgent(LINE, options, None)
    decision = agent.act(START, 6)
    tree, used = agent.tree, agent.tree.used[0]
    assert used["states"] == 600
    for name in ("actions", "action_nodes", "transitions", "slots"):
        assert used[name] <= len(getattr(tree, name))
    assert decision.iterations == tree.state_nodes[0]["visits"] == 20_000
    assert LINE.actions.contains(decision.action)


@pytest.mark.parametrize("power", [1.0, 1.6, 2.0])
def test_keeps_its_budget_on_a_clock_that_the_search_drives(power, monkeypatch):
    agent, clock = NativeTreeAgent(LINE, DPWOptions(), 1.0), {}

    def slowing_search(context, tree, root, depth, iterations, fresh):
        clock["now"] += 1e-5 + 1e-6 * ((clock["done"] + iterations) ** power - clock["done"] ** power)
        clock["done"] += iterations
        return 0

    monkeypatch.setattr(agent, "_search", slowing_search)
    monkeypatch.setattr("gss.pacing.clock.time", types.SimpleNamespace(perf_counter=lambda: clock["now"]))
    for budget in np.geomspace(0.001, 1.0, 60):
        clock.update(now=0.0, done=0)
        monkeypatch.setattr(agent, "_budget", budget)
        assert agent.act(START, 6).iterations == clock["done"]
        assert 0.9 * budget < clock["now"] < 1.05 * budget


def test_a_nan_return_is_an_error():
    agent = NativeTreeAgent(line(reward=lambda s, a, sp: jnp.log(sp[0])), DPWOptions(iterations=100), None)
    with pytest.raises(FloatingPointError, match="NaN"):
        agent.act(START, 6)


def test_compiles_without_a_cache_that_can_be_written(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("GSS_BENCH_CACHE", str(tmp_path / "file" / "cache"))
    assert compile_programs({"f": lower(lambda x: x * 123.5, {"x": 1})})["f"]([2.0]) == 247


def test_machine_code_is_reused_and_survives_damage(tmp_path, monkeypatch):
    monkeypatch.setenv("GSS_BENCH_CACHE", str(tmp_path))
    program = lower(lambda x: x * 124.5, {"x": 1})

    def compile_afresh():
        source = compiler.load_source(numba_source({"f": program}, "baselines.trees.native.intrinsics"))
        return compiler.c_function.__wrapped__(source.f, *[numba.types.CPointer(numba.float64)] * 2)

    assert [compile_afresh().cache_hits for _ in range(2)] == [0, 1]
    for path in tmp_path.rglob("*.nbc"):
        path.write_bytes(b"damaged")
    assert compile_programs({"f": program})["f"]([2.0]) == 249
    for pattern in ("*.nbc", "*.nbi"):
        for damage in (lambda data: data[: len(data) // 2], lambda data: data[:99] + bytes(400) + data[499:]):
            (path,) = tmp_path.rglob(pattern)
            path.write_bytes(damage(path.read_bytes()))
            assert [compile_afresh().cache_hits for _ in range(2)] == [0, 1]
