"""The search tree, in arrays that are allocated once and bound its memory.

A node's children lie side by side, so that choosing among them is one linear scan. Such a list has room for a power
of two, and moves to the free end of its array when that is used up.
"""

from typing import Any, NamedTuple

import numpy as np

from baselines.trees.native.compiler import inner
from baselines.trees.native.intrinsics import bitcast

NONE = -1

# `first` and `length` give a node's list: of action nodes for a state node, of transitions for an action node.
STATE_NODE = np.dtype([("visits", "i8"), ("hash", "i8"), ("first", "i8"), ("length", "i4"), ("terminal", "i4")])
ACTION_NODE = np.dtype(
    [
        ("q", "f8"),
        ("uncertainty", "f8"),  # 1 / sqrt(visits)
        ("visits", "i8"),
        ("first", "i8"),
        ("length", "i4"),
        ("successors", "i4"),  # different state nodes among the transitions
        ("action", "i8"),  # a row of `actions`
    ]
)
TRANSITION = np.dtype([("node", "i8"), ("reward", "f8")])
_USED = np.dtype([(name, "i8") for name in ("states", "actions", "action_nodes", "transitions", "slots", "steps")])
_FIRST_SLOTS = 1024


class Tree(NamedTuple):
    states: np.ndarray  # [max_nodes, n]; the root is row 0
    state_nodes: np.ndarray  # [max_nodes]
    actions: np.ndarray  # [2 max_nodes, m]
    action_nodes: np.ndarray
    transitions: np.ndarray
    slots: np.ndarray  # an open-addressing hash table of state nodes, of which only a part is in use
    used: np.ndarray  # [1]: how much of each array is in use, and the simulator steps taken


def most_actions(max_nodes: int) -> int:
    """The rows of `Tree.actions`."""
    return 2 * max_nodes


def allocate(max_nodes: int, state_dim: int, action_dim: int) -> Tree:
    """The system gives memory only to the pages that a search reaches."""
    return Tree(
        states=np.empty((max_nodes, state_dim)),
        state_nodes=np.empty(max_nodes, STATE_NODE),
        actions=np.empty((most_actions(max_nodes), action_dim)),
        action_nodes=np.empty(4 * max_nodes, ACTION_NODE),
        transitions=np.empty(4 * max_nodes, TRANSITION),
        slots=np.empty(max(4 * max_nodes, _FIRST_SLOTS), np.int32),
        used=np.zeros(1, _USED),
    )


@inner
def copy(source: Any, target: Any) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@inner
def same(x: Any, y: Any) -> bool:
    """Bit for bit, as keys of a Julia Dict are compared."""
    i = 0
    while i < len(x) and bitcast(x[i], np.int64) == bitcast(y[i], np.int64):
        i += 1
    return i == len(x)


@inner
def clear(tree: Any) -> None:
    used = tree.used[0]
    used.states = used.actions = used.action_nodes = used.transitions = used.steps = 0
    _rehash(tree, _FIRST_SLOTS)


@inner
def _rehash(tree: Any, n_slots: int) -> None:
    tree.used[0].slots = n_slots
    for slot in range(n_slots):
        tree.slots[slot] = NONE
    for node in range(tree.used[0].states):
        slot = tree.state_nodes[node].hash & (n_slots - 1)
        while tree.slots[slot] != NONE:
            slot = (slot + 1) & (n_slots - 1)
        tree.slots[slot] = node


@inner
def _hash(state: Any) -> int:
    mixed = 0
    for i in range(len(state)):
        word = bitcast(state[i], np.int64)
        mixed = (mixed ^ word ^ (word >> 32)) * 0x2545F4914F6CDD1D
        mixed ^= mixed >> 32
    return mixed


@inner
def find_or_add_state(tree: Any, state: Any, terminal: bool, merge: bool) -> int:
    """With `merge`, the node that holds `state` if there is one. Else a new node, or NONE if the tree is full."""
    used = tree.used[0]
    hashed = slot = 0
    if merge:
        hashed = _hash(state)
        slot = hashed & (used.slots - 1)
        while tree.slots[slot] != NONE:
            node = tree.slots[slot]
            if tree.state_nodes[node].hash == hashed and same(tree.states[node], state):
                return node
            slot = (slot + 1) & (used.slots - 1)
    if used.states == len(tree.states):
        return NONE
    node = used.states
    used.states += 1
    copy(state, tree.states[node])
    record = tree.state_nodes[node]
    record.visits = record.first = record.length = 0
    record.hash, record.terminal = hashed, terminal
    if merge:
        tree.slots[slot] = node
        if 2 * used.states > used.slots:
            _rehash(tree, 2 * used.slots)
    return node


@inner
def _extend(owner: Any, array: Any, in_use: int) -> tuple[int, int]:
    """Lengthen `owner`'s list by one. Returns the new entry's place or NONE, and how much of `array` is in use."""
    if owner.length & (owner.length - 1) == 0:
        room = max(1, 2 * owner.length)
        if in_use + room > len(array):
            return NONE, in_use
        for i in range(owner.length):
            array[in_use + i] = array[owner.first + i]
        owner.first = in_use
        in_use += room
    owner.length += 1
    return owner.first + owner.length - 1, in_use


@inner
def find_action(tree: Any, node: Any, action: Any) -> int:
    """The place of a node's child with this action, or NONE."""
    child, end = node.first, node.first + node.length
    while child < end and not same(tree.actions[tree.action_nodes[child].action], action):
        child += 1
    return child if child < end else NONE


@inner
def find_or_add_action(tree: Any, node: Any, action: Any) -> int:
    """Likewise, after adding it if there is room. Adding one may move the node's other children."""
    place, before = find_action(tree, node, action), node.length
    if place == NONE:
        add_action(tree, node, action)
    return place if node.length == before else node.first + before


@inner
def add_action(tree: Any, node: Any, action: Any) -> None:
    """Does nothing if the tree is full."""
    used = tree.used[0]
    if used.actions == len(tree.actions):
        return
    place, used.action_nodes = _extend(node, tree.action_nodes, used.action_nodes)
    if place != NONE:
        child = tree.action_nodes[place]
        child.visits = child.first = child.length = child.successors = 0
        child.q, child.uncertainty, child.action = 0.0, np.inf, used.actions
        copy(action, tree.actions[used.actions])
        used.actions += 1


@inner
def add_transition(tree: Any, child: Any, successor: int, reward: float, is_new: bool) -> None:
    """To a `successor` node that `is_new` to the tree, or not. Does nothing if the tree is full."""
    place, tree.used[0].transitions = _extend(child, tree.transitions, tree.used[0].transitions)
    if place != NONE:
        tree.transitions[place].node, tree.transitions[place].reward = successor, reward
        earliest = place if is_new else child.first
        while tree.transitions[earliest].node != successor:
            earliest += 1
        child.successors += earliest == place


@inner
def best_child(tree: Any, node: Any, exploration: float) -> int:
    """The action node with the highest q + exploration / sqrt(visits), the earliest on a tie."""
    best, best_score = node.first, -np.inf
    for place in range(node.first, node.first + node.length):
        child = tree.action_nodes[np.uint64(place)]
        score = child.q + exploration * child.uncertainty if exploration else child.q
        if score > best_score:
            best, best_score = place, score
    return best
