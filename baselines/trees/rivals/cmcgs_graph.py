"""The graph of CMCGS: layers of samples, clustered into nodes that each hold a Gaussian over actions.

Shapes: L layers, each with up to M samples and K nodes; n is the length of a state and m of an action. Actions are in
units in which the box runs from -1 to 1.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from baselines.trees.native.compiler import inner
from baselines.trees.native.tree import copy

TOP = 3  # of a node's best actions, which a greedy trajectory draws around
_LEAST_ELITES = 5
_PRIOR_COUNT, _PRIOR_SQUARES = 5.0, 2.0  # the authors' α and β, of an inverse gamma prior on a node's variance
_FITS = 5  # of a node, for each `node_size` of new samples
_ROUNDS = 4  # of k-means
_LAYER = np.dtype([(name, "i8") for name in ("samples", "nodes", "next_split")])
_NODE = np.dtype([("fitted", "?"), ("unfitted_samples", "i8")])


class Graph(NamedTuple):
    node_size: int  # the samples that a layer needs for each node, and before another layer follows it
    elite_fraction: float
    layers: np.ndarray  # [L]
    states: np.ndarray  # [L, M, n]; the oldest sample gives way
    actions: np.ndarray  # [L, M, m]
    returns: np.ndarray  # [L, M], of whole trajectories
    owners: np.ndarray  # [L, M]: the node of each
    scales: np.ndarray  # [L, n]: one over the spread of the states
    nodes: np.ndarray  # [L, K]
    centres: np.ndarray  # [L + 1, K, n]; the last are on trial
    policies: np.ndarray  # [L, K, 2 + TOP, m]: the mean, the standard deviation, and the best actions
    scratch: np.ndarray  # [M] whole numbers


def allocate(layers: int, memory: int, node_size: int, elite_fraction: float, n: int, m: int) -> Graph:
    nodes = max(memory // node_size, 1)
    return Graph(
        node_size,
        elite_fraction,
        np.zeros(layers, _LAYER),
        np.empty((layers, memory, n)),
        np.empty((layers, memory, m)),
        np.empty((layers, memory)),
        np.empty((layers, memory), np.int64),
        np.empty((layers, n)),
        np.empty((layers, nodes), _NODE),
        np.empty((layers + 1, nodes, n)),
        np.empty((layers, nodes, 2 + TOP, m)),
        np.empty(memory, np.int64),
    )


@inner
def open_layer(graph: Any, level: int) -> None:
    layer, node = graph.layers[level], graph.nodes[level, 0]
    layer.samples, layer.nodes, layer.next_split = 0, 1, 2 * graph.node_size
    node.fitted, node.unfitted_samples = False, 0


@inner
def nearest(centres: Any, count: int, scales: Any, state: Any) -> int:
    """Which of the first `count` centres is nearest to `state`."""
    best, least = 0, np.inf
    for node in range(count):
        squares = 0.0
        for i in range(len(state)):
            squares += ((state[i] - centres[node, i]) * scales[i]) ** 2
        if squares < least:
            best, least = node, squares
    return best


@inner
def absorb(graph: Any, level: int, value: float) -> None:
    """Count the sample that has been written at the layer's next place, with the return `value`."""
    layer, memory = graph.layers[level], graph.returns.shape[1]
    graph.returns[level, layer.samples % memory] = value
    owner = graph.owners[level, layer.samples % memory]
    layer.samples += 1
    held = min(layer.samples, memory)
    if level and layer.samples >= layer.next_split and held >= (layer.nodes + 1) * graph.node_size:
        layer.next_split = layer.samples + graph.node_size // 2
        if _split(graph, level, held):
            for node in range(layer.nodes):
                fit(graph, level, node)
            return
    node = graph.nodes[level, owner]
    node.unfitted_samples += 1
    if node.unfitted_samples >= graph.node_size // (_FITS if node.fitted else 2):
        fit(graph, level, owner)


@inner
def fit(graph: Any, level: int, owner: int) -> None:
    """Fit a node's Gaussian to its elite, which count by how far their returns are above the node's worst."""
    held, returns, elite = min(graph.layers[level].samples, graph.returns.shape[1]), graph.returns[level], graph.scratch
    members, worst = 0, np.inf
    for sample in range(held):
        if graph.owners[level, sample] == owner:
            members, worst = members + 1, min(worst, returns[sample])
    size, found = min(max(int(graph.elite_fraction * members), _LEAST_ELITES), members), 0
    for sample in range(held):  # an insertion sort of the best
        if graph.owners[level, sample] == owner and (found < size or returns[sample] > returns[elite[size - 1]]):
            place, found = min(found, size - 1), min(found + 1, size)
            while place and returns[sample] > returns[elite[place - 1]]:
                elite[place], place = elite[place - 1], place - 1
            elite[place] = sample
    node, policy, actions = graph.nodes[level, owner], graph.policies[level, owner], graph.actions[level]
    node.fitted, node.unfitted_samples = size > 0, 0
    for i in range(policy.shape[1] if size else 0):
        total = weights = squares = 0.0
        for rank in range(size):
            weight = returns[elite[rank]] - worst if returns[elite[0]] > worst else 1.0
            total, weights = total + weight * actions[elite[rank], i], weights + weight
        policy[0, i] = total / weights
        for rank in range(size):
            squares += (actions[elite[rank], i] - policy[0, i]) ** 2
        policy[1, i] = min(math.sqrt((_PRIOR_SQUARES + squares / 2) / (_PRIOR_COUNT + size / 2 - 1)), 1.0)
        for rank in range(TOP):
            policy[2 + rank, i] = actions[elite[min(rank, size - 1)], i]


@inner
def _split(graph: Any, level: int, held: int) -> bool:
    """Cluster the layer into one more node, unless one would get under half of `node_size`."""
    states, scales, trial, owners = graph.states[level], graph.scales[level], graph.centres[-1], graph.scratch
    count = graph.layers[level].nodes + 1
    for i in range(len(scales)):
        total = squares = 0.0
        for sample in range(held):
            total += states[sample, i] - states[0, i]
            squares += (states[sample, i] - states[0, i]) ** 2
        variance = squares / held - (total / held) ** 2
        scales[i] = 1 / math.sqrt(variance) if variance > 0 else 0.0
    for node in range(count):  # the latest samples start the search, so each attempt starts elsewhere
        copy(states[(graph.layers[level].samples - 1 - node) % held], trial[node])
    smallest = 0
    for _ in range(_ROUNDS):
        for sample in range(held):
            owners[sample] = nearest(trial, count, scales, states[sample])
        smallest = held
        for node in range(count):
            members = 0
            for sample in range(held):
                if owners[sample] == node:
                    members += 1
                    for i in range(len(scales)):
                        trial[node, i] += (states[sample, i] - trial[node, i]) / members
            smallest = min(smallest, members)
    if 2 * smallest < graph.node_size:
        return False
    for node in range(count):
        copy(trial[node], graph.centres[level, node])
    copy(owners, graph.owners[level])
    graph.layers[level].nodes = count
    return True
