"""The production search against snapshots recorded from MCTS.jl 0.5.7 (tests/data/mcts_jl_golden.json)."""

import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import gss
from baselines.trees.native.agent import NativeTreeAgent
from baselines.trees.native.compiler import inner
from baselines.trees.native.draws import Draws, draw_function
from baselines.trees.options import DPWOptions

CASES = json.loads((Path(__file__).parents[3] / "data" / "mcts_jl_golden.json").read_text())["cases"]
TAPES = ("noise", "action", "pick")
MODULUS = 2147483647
GRID = 6  # the generator's state is three tapes, their three positions, and the action grid in eighths


@inner
def read(state, tape):
    state[tape] = 48271 * np.int64(state[tape]) % MODULUS
    state[3 + tape] += np.uint64(1)
    return np.int64(state[tape])


def noise_tape(state, out, n):
    out[0] = 2 * (read(state, 0) / MODULUS) - 1


def action_tape(state, out, n):
    unit, grid = read(state, 1) / MODULUS, state[GRID] / 8
    out[0] = (np.floor((2 * unit - 1) / grid + 0.5) * grid + 1) / 2 if grid else unit


def pick_tape(state, out, n):
    out[0] = read(state, 2) % n


def snap(value, grid):
    return jnp.floor(value / grid + 0.5) * grid if grid else value


def scripted_domain(model):
    def terminal(s):
        return jnp.abs(s[0]) >= model["bound"]

    def reward(s, a, y):
        running = (model["bonus"] - model["state_cost"] * (y[0] * y[0])) - model["action_cost"] * (a[0] * a[0])
        return jnp.where(terminal(y), model["terminal_reward"], running)

    return gss.Domain(
        name="scripted",
        initial=lambda key: jnp.array([model["x0"]]),
        step=lambda s, a, xi: snap((model["drift"] * s + a) + model["noise_scale"] * xi, model["state_grid"]),
        noise_dim=1,
        reward=reward,
        actions=gss.Box([-1.0], [1.0]),
        horizon=100,
        discount=model["discount"],
        terminal=terminal,
        guide=lambda s: snap(jnp.clip(0 - model["gain"] * s, -1, 1), model["action_grid"]),
    )


def children(array, owner):
    return array[owner["first"] : owner["first"] + owner["length"]]


@pytest.fixture(autouse=True)
def _in_float64():
    """As the recorded searches were."""
    with jax.enable_x64(True):
        yield


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_search_matches_mcts_jl(case):
    domain = scripted_domain(case["model"])
    tapes = Draws(*(draw_function(tape).address for tape in (noise_tape, action_tape, pick_tape)))
    assert len(case["results"]) == 5
    for expected in case["results"]:
        agent = NativeTreeAgent(domain, DPWOptions(**case["solver"], iterations=expected["iterations"]), None, tapes)
        start = [*(case["tape_seeds"][tape] for tape in TAPES), 0, 0, 0, 8 * case["model"]["action_grid"]]
        agent.context = agent.context._replace(generator=np.array(start, np.uint64))

        decision = agent.act(np.array([case["model"]["x0"]]), steps_left=100)

        tree = agent.tree
        state_nodes = tree.state_nodes[: tree.used["states"][0]]
        action_nodes = np.concatenate([children(tree.action_nodes, node) for node in state_nodes])
        root = children(tree.action_nodes, state_nodes[0])
        counts = {
            "iterations": decision.iterations,
            "root_visits": state_nodes[0]["visits"],
            "state_nodes": len(state_nodes),
            "action_nodes": len(action_nodes),
            "terminal_state_nodes": state_nodes["terminal"].sum(),
            "transitions": action_nodes["length"].sum(),
            "max_successors": action_nodes["successors"].max(),
            "tape_positions": dict(zip(TAPES, agent.context.generator[3:GRID], strict=True)),
        }
        assert counts == {name: expected[name] for name in counts}
        assert decision.work == expected["tape_positions"]["noise"]
        found = np.column_stack([tree.actions[root["action"], 0], root["visits"], root["q"], root["successors"]])
        np.testing.assert_allclose(found, expected["root_children"], rtol=0, atol=1e-9)
        best = [decision.action[0], root["q"].max()]
        np.testing.assert_allclose(best, [expected["best_action"], expected["best_q"]], rtol=0, atol=1e-9)
