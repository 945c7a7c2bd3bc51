"""Monte Carlo tree search with double progressive widening, decision for decision as MCTS.jl makes it."""

import math
from typing import Any

from baselines.native.actions import draw_index, propose, uniform_action
from baselines.native.compiler import inner
from baselines.native.intrinsics import call
from baselines.native.tree import (
    NONE,
    add_action,
    add_transition,
    best_child,
    clear,
    copy,
    find_or_add_state,
    has_action,
)


def search(problem: Any, tree: Any, root: Any, depth: int, iterations: int, fresh: bool) -> int:
    """Add iterations to a tree, or to a `fresh` one at `root`, which is taken not to be terminal.

    Returns the best action as a row of `tree.actions`, or NONE if a return was not finite.
    """
    if fresh:
        clear(tree)
        find_or_add_state(tree, root, False, problem.check_repeat_state)
    for _ in range(iterations):
        length, value = _descend(problem, tree, depth)
        if not math.isfinite(_back_up(problem, tree, length, value)):
            return NONE
    return tree.action_nodes[best_child(tree, tree.state_nodes[0], 0.0)].action


@inner
def _descend(problem: Any, tree: Any, depth: int) -> tuple[int, float]:
    """Walk from the root to a leaf. Returns the length of `problem.path`, and the leaf's value."""
    index = length = 0
    leaf = problem.states[0]
    while True:
        node, state = tree.state_nodes[index], tree.states[index]
        if node.terminal:
            return length, 0.0
        if length < depth:
            _widen_actions(problem, tree, node, state)
        if length == depth or node.length == 0:  # only a full tree leaves a node without actions
            copy(state, leaf)
            break
        exploration = problem.exploration_constant * math.sqrt(math.log(max(node.visits, 1)))
        place = best_child(tree, node, exploration)
        child, visit = tree.action_nodes[place], problem.path[length]
        visit.node, visit.choice = index, place - node.first
        length += 1
        if child.successors and not _wants_successor(problem, child):
            transition = tree.transitions[child.first + draw_index(problem, child.length)]
            index, visit.reward = transition.node, transition.reward
            continue
        visit.reward, terminal = _simulate(problem, tree, state, tree.actions[child.action], leaf)
        n_known = tree.used[0].states
        index = find_or_add_state(tree, leaf, terminal, problem.check_repeat_state)
        if index != NONE:
            add_transition(tree, child, index, visit.reward)
        if terminal:
            return length, 0.0
        if index in (NONE, n_known):
            break
    return length, _rollout(problem, tree, depth - length)


@inner
def _back_up(problem: Any, tree: Any, length: int, value: float) -> float:
    for level in range(length - 1, -1, -1):
        visit = problem.path[level]
        node = tree.state_nodes[visit.node]
        child = tree.action_nodes[node.first + visit.choice]
        value = visit.reward + problem.discount * value
        node.visits += 1
        child.visits += 1
        child.q += (value - child.q) / child.visits
        child.uncertainty = 1 / math.sqrt(child.visits)
    return value


@inner
def _widen_actions(problem: Any, tree: Any, node: Any, state: Any) -> None:
    if not problem.enable_action_pw:
        for member in range(node.length, len(problem.finite_actions)):
            add_action(tree, node, problem.finite_actions[member])
    elif node.length <= problem.k_action * math.pow(node.visits, problem.alpha_action):
        propose(problem, tree, node, state, problem.action)
        if not (problem.check_repeat_action and has_action(tree, node, problem.action)):
            add_action(tree, node, problem.action)


@inner
def _wants_successor(problem: Any, child: Any) -> bool:
    return problem.enable_state_pw and child.successors <= problem.k_state * math.pow(child.visits, problem.alpha_state)


@inner
def _simulate(problem: Any, tree: Any, state: Any, action: Any, successor: Any) -> tuple[float, bool]:
    """Write a random successor. Returns the reward, and whether the successor is terminal."""
    tree.used[0].steps += 1
    call(problem.draws.normal, (problem.generator, problem.noise, len(problem.noise)))
    call(problem.step, (state, action, problem.noise, successor))
    call(problem.reward, (state, action, successor, problem.number))
    reward = problem.number[0]
    call(problem.terminal, (successor, problem.number))
    return reward, problem.number[0] != 0


@inner
def _rollout(problem: Any, tree: Any, depth_left: int) -> float:
    """The discounted return of the guide, or of random actions, from `problem.states[0]`, which is not terminal."""
    state, successor = problem.states[0], problem.states[1]
    total, weight = 0.0, 1.0
    for _ in range(depth_left if problem.rollout_max_depth < 0 else problem.rollout_max_depth):
        if problem.guide:
            call(problem.guide, (state, problem.action))
        else:
            uniform_action(problem, problem.action)
        reward, terminal = _simulate(problem, tree, state, problem.action, successor)
        total += weight * reward
        if terminal:
            break
        weight *= problem.discount
        state, successor = successor, state
    return total
