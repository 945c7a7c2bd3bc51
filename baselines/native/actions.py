"""Where new actions come from: the guide, uniform draws, and Voronoi optimistic optimisation (Kim et al., 2020)."""

from typing import Any

import numpy as np

from baselines.native.compiler import inner
from baselines.native.intrinsics import call
from baselines.native.tree import best_child, copy

_REDRAWS = 100  # of one coordinate that falls outside the box, before it takes the centre's value


@inner
def draw_index(problem: Any, n: int) -> int:
    call(problem.draws.pick, (problem.generator, problem.number, n))
    return int(problem.number[0])


@inner
def uniform_action(problem: Any, action: Any) -> None:
    if len(problem.finite_actions):
        copy(problem.finite_actions[draw_index(problem, len(problem.finite_actions))], action)
    else:
        call(problem.draws.uniform, (problem.generator, action, len(action)))
        for i in range(len(action)):
            action[i] = problem.low[i] + (problem.high[i] - problem.low[i]) * action[i]


@inner
def propose(problem: Any, tree: Any, node: Any, state: Any, action: Any) -> None:
    """Write the next action to try at a state node."""
    if node.length == 0 and problem.policy_first and problem.guide:
        call(problem.guide, (state, action))
    elif node.length > 1 and problem.voo_explore < 1 and _draw_unit(problem) >= problem.voo_explore:
        _voronoi_action(problem, tree, node, action)
    else:
        uniform_action(problem, action)


@inner
def _draw_unit(problem: Any) -> float:
    call(problem.draws.uniform, (problem.generator, problem.number, 1))
    return problem.number[0]


@inner
def _squared_distance(x: Any, y: Any) -> float:
    total = 0.0
    for i in range(len(x)):
        total += (x[i] - y[i]) * (x[i] - y[i])
    return total


@inner
def _voronoi_action(problem: Any, tree: Any, node: Any, action: Any) -> None:
    """The first draw around the best action that is no closer to a sibling; failing that, the closest draw."""
    centre = tree.actions[tree.action_nodes[best_child(tree, node, 0.0)].action]
    candidate, closest = problem.candidate, np.inf
    for _ in range(problem.voo_tries):
        _draw_around(problem, centre, candidate)
        distance = _squared_distance(candidate, centre)
        in_cell = True
        for sibling in range(node.first, node.first + node.length):
            if _squared_distance(candidate, tree.actions[tree.action_nodes[sibling].action]) < distance:
                in_cell = False
                break
        if in_cell or distance < closest:
            copy(candidate, action)
            closest = distance
        if in_cell:
            return


@inner
def _draw_around(problem: Any, centre: Any, candidate: Any) -> None:
    """A Gaussian truncated to the box; of a finite set, the member nearest to that."""
    for i in range(len(centre)):
        candidate[i] = centre[i]
        for _ in range(_REDRAWS if problem.low[i] < problem.high[i] else 0):
            call(problem.draws.normal, (problem.generator, problem.number, 1))
            x = centre[i] + problem.voo_std[i] * problem.number[0]
            if problem.low[i] <= x <= problem.high[i]:
                candidate[i] = x
                break
    if len(problem.finite_actions):
        nearest, least = 0, np.inf
        for member in range(len(problem.finite_actions)):
            distance = _squared_distance(candidate, problem.finite_actions[member])
            if distance < least:
                nearest, least = member, distance
        copy(problem.finite_actions[nearest], candidate)
