"""Continuous Monte Carlo graph search (Kujanpää, Babadi, Zhao, Kannala, Ilin and Pajarinen, 2024).

Trajectories run through layers of state clusters, and each cluster learns a Gaussian over actions from their returns.

Written from the authors' code. On a three-step problem whose best first action is (0.4, -0.2), theirs plays (0.39,
-0.23) on average and ours (0.40, -0.20).

Clusters come from k-means on standardised states, one of their options, and a state goes to the nearest. A node is
fitted again after a fifth of `node_size` new samples. With noise the root plays its mean, not its luckiest trajectory.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

import gss
from baselines.agent import Agent, Setup
from baselines.trees.native.actions import draw_index, draw_unit
from baselines.trees.native.agent import NativeTreeAgent
from baselines.trees.native.compiler import inner
from baselines.trees.native.intrinsics import call
from baselines.trees.native.simulation import rollout, simulate
from baselines.trees.native.tree import NONE, copy
from baselines.trees.rivals import cmcgs_graph, shared
from baselines.trees.rivals.cmcgs_graph import TOP, Graph, absorb, nearest, open_layer

_FIRST_LAYERS = 3
_BATCH = 8  # iterations between looks at the clock; few, as one that clusters takes many times as long
_RECORD = np.dtype([("layers", "i8"), ("best", "f8")])


class CMCGSOptions(shared.SearchOptions):
    """The defaults are the authors'."""

    node_size: int = Field(default=50, ge=10, le=10**5)  # samples for each node of a layer
    memory: int = Field(default=500, ge=10, le=10**5)  # samples that a layer keeps
    elite_fraction: float = Field(default=0.1, gt=0, le=1)
    greedy_chance: float = Field(default=0.3, ge=0, le=1)  # that a trajectory draws around each node's best actions,
    greedy_noise: float = Field(default=0.1, ge=0)  # with this share of the action range


class Rule(NamedTuple):
    graph: Graph
    greedy_chance: float
    greedy_noise: float
    deterministic: bool
    record: np.ndarray  # [1]: the layers in use, and the best return so far


def search(context: Any, tree: Any, root: Any, depth: int, iterations: int, fresh: bool) -> int:
    """As the tree search's function of this name. Of the tree it uses one action, for the result, and the counts."""
    graph, record = context.rule.graph, context.rule.record[0]
    if fresh:
        tree.used[0].steps, record.layers, record.best = 0, 1, -np.inf
        open_layer(graph, 0)
    for _ in range(iterations):
        length, value = _trajectory(context, tree, root, depth)
        if not math.isfinite(value):
            return NONE
        if value > record.best:
            record.best = value
            _in_the_box(context, graph.actions[0, graph.layers[0].samples % graph.returns.shape[1]], tree.actions[0])
        for level in range(length):
            absorb(graph, level, value)
    if not context.rule.deterministic and graph.nodes[0, 0].fitted:  # the best trajectory would be the luckiest
        _in_the_box(context, graph.policies[0, 0, 0], tree.actions[0])
    return 0


@inner
def _trajectory(context: Any, tree: Any, root: Any, depth: int) -> tuple[int, float]:
    """Write a sample into each layer that it passes. Returns how many those are, and its return."""
    graph, record, state = context.rule.graph, context.rule.record[0], context.states[0]
    greedy, total, weight, level = draw_unit(context) < context.rule.greedy_chance, 0.0, 1.0, 0
    copy(root, state)
    while level < record.layers:
        layer = graph.layers[level]
        place = layer.samples % graph.returns.shape[1]
        node = nearest(graph.centres[level], layer.nodes, graph.scales[level], state) if layer.nodes > 1 else 0
        graph.owners[level, place] = node
        copy(state, graph.states[level, place])
        _draw_action(context, level, node, greedy, graph.actions[level, place])
        _in_the_box(context, graph.actions[level, place], context.action)
        reward, terminal = simulate(context, tree, graph.states[level, place], context.action, state)
        total, weight, level = total + weight * reward, weight * context.discount, level + 1
        if terminal:
            return level, total
        if level == record.layers < depth and (level < _FIRST_LAYERS or layer.samples > graph.node_size):
            open_layer(graph, level)
            record.layers += 1
    return level, total + weight * rollout(context, tree, level)


@inner
def _draw_action(context: Any, level: int, node: int, greedy: bool, action: Any) -> None:
    policy, fitted = context.rule.graph.policies[level, node], context.rule.graph.nodes[level, node].fitted
    row = 2 + draw_index(context, TOP) if greedy else 0
    call(context.draws.normal, (context.generator, action, len(action)))
    for i in range(len(action)):
        if fitted:
            action[i] = policy[row, i] + (2 * context.rule.greedy_noise if greedy else policy[1, i]) * action[i]
        action[i] = min(max(action[i], -1.0), 1.0)


@inner
def _in_the_box(context: Any, units: Any, action: Any) -> None:
    for i in range(len(action)):
        action[i] = context.low[i] + (context.high[i] - context.low[i]) * (units[i] + 1) / 2


def _build(setup: Setup[CMCGSOptions]) -> Agent:
    own, domain = setup.options, setup.domain
    sizes = min(own.depth or domain.horizon, domain.horizon), own.memory, own.node_size
    graph = cmcgs_graph.allocate(*sizes, own.elite_fraction, domain.state_dim, domain.actions.dim)
    rule = Rule(graph, own.greedy_chance, own.greedy_noise, not domain.noise_dim, np.zeros(1, _RECORD))
    return NativeTreeAgent(
        domain, shared.tree_options(setup, max_nodes=2), setup.budget, rule=rule, search=search, largest_batch=_BATCH
    )


def _space(trial: Any, domain: gss.Domain) -> dict[str, Any]:
    node_size = trial.suggest_int("node_size", 10, 500, log=True)
    return {
        "node_size": node_size,
        "memory": node_size * trial.suggest_int("nodes", 1, 20, log=True),
        "elite_fraction": trial.suggest_float("elite_fraction", 0.02, 0.5, log=True),
        "greedy_chance": trial.suggest_float("greedy_chance", 0.0, 1.0),
        "greedy_noise": trial.suggest_float("greedy_noise", 0.005, 0.3, log=True),
    }


CMCGS = shared.kind(
    "Graph search over clusters of states (Kujanpää et al., 2024)",
    CMCGSOptions,
    _build,
    _space,
    needs_box=True,
    tries_guide=False,
)
