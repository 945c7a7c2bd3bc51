"""Where new actions come from: the guide, uniform draws, and Voronoi optimistic optimisation (Kim et al., 2020)."""

from typing import Any

import numpy as np

from baselines.trees.native.compiler import inner
from baselines.trees.native.intrinsics import call
from baselines.trees.native.tree import best_child, copy

_REDRAWS = 100  # of one coordinate that falls outside the box, before it takes the centre's value


@inner
def draw_index(context: Any, n: int) -> int:
    call(context.draws.pick, (context.generator, context.number, n))
    return int(context.number[0])


@inner
def uniform_action(context: Any, action: Any) -> None:
    if len(context.finite_actions):
        copy(context.finite_actions[draw_index(context, len(context.finite_actions))], action)
    else:
        call(context.draws.uniform, (context.generator, action, len(action)))
        for i in range(len(action)):
            action[i] = context.low[i] + (context.high[i] - context.low[i]) * action[i]


@inner
def propose(context: Any, tree: Any, node: Any, state: Any, action: Any) -> None:
    """Write the next action to try at a state node."""
    if node.length == 0 and context.policy_first and context.guide:
        call(context.guide, (state, action))
    elif node.length > 1 and context.voo_explore < 1 and draw_unit(context) >= context.voo_explore:
        _voronoi_action(context, tree, node, action)
    else:
        uniform_action(context, action)


@inner
def draw_unit(context: Any) -> float:
    call(context.draws.uniform, (context.generator, context.number, 1))
    return context.number[0]


@inner
def _squared_distance(x: Any, y: Any) -> float:
    total = 0.0
    for i in range(len(x)):
        total += (x[i] - y[i]) * (x[i] - y[i])
    return total


@inner
def _voronoi_action(context: Any, tree: Any, node: Any, action: Any) -> None:
    """The first draw around the best action that is no closer to a sibling; failing that, the closest draw."""
    centre = tree.actions[tree.action_nodes[best_child(tree, node, 0.0)].action]
    candidate, closest = context.candidate, np.inf
    for _ in range(context.voo_tries):
        draw_around(context, centre, candidate)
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
def draw_around(context: Any, centre: Any, candidate: Any) -> None:
    """A Gaussian truncated to the box; of a finite set, the member nearest to that."""
    for i in range(len(centre)):
        candidate[i] = centre[i]
        for _ in range(_REDRAWS if context.low[i] < context.high[i] else 0):
            call(context.draws.normal, (context.generator, context.number, 1))
            x = centre[i] + context.voo_std[i] * context.number[0]
            if context.low[i] <= x <= context.high[i]:
                candidate[i] = x
                break
    if len(context.finite_actions):
        nearest, least = 0, np.inf
        for member in range(len(context.finite_actions)):
            distance = _squared_distance(candidate, context.finite_actions[member])
            if distance < least:
                nearest, least = member, distance
        copy(context.finite_actions[nearest], candidate)
