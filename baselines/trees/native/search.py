"""Monte Carlo tree search with progressive widening of successors. Under DPW's rule it decides as MCTS.jl does."""

import math
from typing import Any

from baselines.trees.native import rules
from baselines.trees.native.actions import draw_index
from baselines.trees.native.compiler import inner
from baselines.trees.native.simulation import rollout, simulate
from baselines.trees.native.tree import (
    NONE,
    add_transition,
    clear,
    copy,
    find_or_add_state,
)


def search(context: Any, tree: Any, root: Any, depth: int, iterations: int, fresh: bool) -> int:
    """Add iterations to a tree, or to a `fresh` one at `root`, which is taken not to be terminal.

    Returns the best action as a row of `tree.actions`, or NONE if a return was not finite.
    """
    if fresh:
        clear(tree)
        find_or_add_state(tree, root, False, context.check_repeat_state)
    for _ in range(iterations):
        length, value = _descend(context, tree, depth)
        if not math.isfinite(_back_up(context, tree, length, value)):
            return NONE
    return tree.action_nodes[rules.best(context, tree)].action


@inner
def _descend(context: Any, tree: Any, depth: int) -> tuple[int, float]:
    """Walk from the root to a leaf. Returns the length of `context.path`, and the leaf's value."""
    index = length = 0
    leaf = context.states[0]
    while True:
        node, state = tree.state_nodes[index], tree.states[index]
        if node.terminal:
            return length, 0.0
        place = rules.choose(context, tree, node, state, length) if length < depth else NONE
        if place == NONE:
            copy(state, leaf)
            break
        child, visit = tree.action_nodes[place], context.path[length]
        visit.node, visit.choice = index, place - node.first
        length += 1
        if child.successors and not _wants_successor(context, child):
            transition = tree.transitions[child.first + draw_index(context, child.length)]
            index, visit.reward = transition.node, transition.reward
            continue
        visit.reward, terminal = simulate(context, tree, state, tree.actions[child.action], leaf)
        n_known = tree.used[0].states
        index = find_or_add_state(tree, leaf, terminal, context.check_repeat_state)
        if index != NONE:
            add_transition(tree, child, index, visit.reward, index == n_known)
        if terminal:
            return length, 0.0
        if index in (NONE, n_known):
            break
    return length, rollout(context, tree, length)


@inner
def _back_up(context: Any, tree: Any, length: int, value: float) -> float:
    for level in range(length - 1, -1, -1):
        visit = context.path[level]
        node = tree.state_nodes[visit.node]
        child = tree.action_nodes[node.first + visit.choice]
        value = visit.reward + context.discount * value
        node.visits += 1
        child.visits += 1
        child.q += (value - child.q) / child.visits
        child.uncertainty = 1 / math.sqrt(child.visits)
        rules.learn(context, tree, level, length, value)
    return value


@inner
def _wants_successor(context: Any, child: Any) -> bool:
    return context.enable_state_pw and child.successors <= context.k_state * math.pow(child.visits, context.alpha_state)
