"""Stepping the lowered domain: once, or in a rollout."""

from typing import Any

from baselines.trees.native.actions import uniform_action
from baselines.trees.native.compiler import inner
from baselines.trees.native.intrinsics import call


@inner
def simulate(context: Any, tree: Any, state: Any, action: Any, successor: Any) -> tuple[float, bool]:
    """Write a random successor. Returns the reward, and whether the successor is terminal."""
    tree.used[0].steps += 1
    call(context.draws.normal, (context.generator, context.noise, len(context.noise)))
    call(context.transition, (state, action, context.noise, successor, context.outcome))
    return context.outcome[0], context.outcome[1] != 0


@inner
def rollout(context: Any, tree: Any, level: int) -> float:
    """The discounted return of the guide, or of random actions, from `context.states[0]`, and then the heuristic.

    That state is not terminal, and lies `level` steps from the root.
    """
    state, successor = context.states[0], context.states[1]
    total, weight = 0.0, 1.0
    steps = context.reach[0] - level if context.rollout_max_depth < 0 else context.rollout_max_depth
    for _ in range(steps):
        if context.guide:
            call(context.guide, (state, context.action))
        else:
            uniform_action(context, context.action)
        reward, terminal = simulate(context, tree, state, context.action, successor)
        total += weight * reward
        if terminal:
            return total
        weight *= context.discount
        state, successor = successor, state
    if context.heuristic:
        context.number[0] = context.reach[1] - level - steps
        call(context.heuristic, (state, context.number, context.outcome))
        total += weight * context.outcome[0]
    return total
