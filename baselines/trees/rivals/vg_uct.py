"""VG-UCT (Lee, Jeon, Kim and Kim, 2020): progressive widening finds actions, and value gradients refine them.

Written from the method as it is commonly described, and another group's code.

Forward differences replay the path's later actions and then a rollout of the guide, all on the same fresh noise. The
step is divided by the exploration constant, so that it has no unit. Without noise an action has one successor, which
moves with it.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

import gss
from baselines.agent import Agent, Setup
from baselines.trees.native.actions import draw_unit
from baselines.trees.native.compiler import inner
from baselines.trees.native.rules import widen_and_choose
from baselines.trees.native.simulation import rollout, simulate
from baselines.trees.native.tree import NONE, copy, most_actions
from baselines.trees.options import VPWOptions
from baselines.trees.rivals import shared

_DIFFERENCE = 1e-6  # of the action range


class VGUCTOptions(shared.SuccessorOptions):
    exploration_constant: float | None = Field(default=None, ge=0)
    k_action: float = Field(default=1.0, ge=0)
    alpha_action: float = Field(default=0.5, ge=0, le=1)
    gradient_chance: float = Field(default=0.25, ge=0, le=1)  # that a visit to an action also refines it
    step_size: float = Field(default=0.02, gt=0)  # in action ranges, for a slope of one exploration constant a range
    radius: float = Field(default=0.25, ge=0)  # how far an action may move, in action ranges


class Rule(NamedTuple):
    gradient_chance: float
    step_size: float  # for a slope of 1
    radius: float
    origins: np.ndarray  # [rows of `tree.actions`, m]: where each was drawn
    moved: np.ndarray  # [m], in action ranges
    generator: np.ndarray  # a copy, so that all differences meet the same noise

    @staticmethod
    def choose(context: Any, tree: Any, node: Any, state: Any, level: int) -> int:
        """Without noise an action keeps one successor, which follows it and the actions above it as they move."""
        place = widen_and_choose(context, tree, node, state)
        if place != NONE and not context.enable_state_pw and tree.action_nodes[place].length:
            child = tree.action_nodes[place]
            edge = tree.transitions[child.first]
            edge.reward, terminal = simulate(context, tree, state, tree.actions[child.action], tree.states[edge.node])
            tree.state_nodes[edge.node].terminal = terminal
        return place

    @staticmethod
    def learn(context: Any, tree: Any, level: int, length: int, value: float) -> None:
        """One step of gradient ascent by forward differences, kept near the action that was first drawn."""
        rule, visit = context.rule, context.path[level]
        child = tree.action_nodes[tree.state_nodes[visit.node].first + visit.choice]
        action, origin = tree.actions[child.action], rule.origins[child.action]
        if child.visits == 1:
            copy(action, origin)
        if draw_unit(context) >= rule.gradient_chance:
            return
        copy(context.generator, rule.generator)
        base, squares = _replayed(context, tree, level, length), 0.0
        for i in range(len(action)):
            span, held = context.high[i] - context.low[i], action[i]
            nudge = _DIFFERENCE if held + _DIFFERENCE * span <= context.high[i] else -_DIFFERENCE
            action[i] = held + nudge * span
            copy(rule.generator, context.generator)
            slope = (_replayed(context, tree, level, length) - base) / nudge
            action[i] = held
            rule.moved[i] = (held - origin[i]) / span + rule.step_size * slope if span else 0.0
            squares += rule.moved[i] ** 2
        if math.isfinite(squares):
            shrink = rule.radius / math.sqrt(squares) if squares > rule.radius**2 else 1.0
            for i in range(len(action)):
                wanted = origin[i] + shrink * rule.moved[i] * (context.high[i] - context.low[i])
                action[i] = min(max(wanted, context.low[i]), context.high[i])


@inner
def _replayed(context: Any, tree: Any, level: int, length: int) -> float:
    """The return from `level` on, of the path's actions and then a rollout."""
    state, successor = context.states[0], context.states[1]
    copy(tree.states[context.path[level].node], state)
    total, weight = 0.0, 1.0
    for later in range(level, length):
        visit = context.path[later]
        action = tree.actions[tree.action_nodes[tree.state_nodes[visit.node].first + visit.choice].action]
        reward, terminal = simulate(context, tree, state, action, successor)
        total += weight * reward
        if terminal:
            return total
        weight *= context.discount
        copy(successor, state)
    return total + weight * rollout(context, tree, length)


def _build(setup: Setup[VGUCTOptions]) -> Agent:
    from baselines.trees.native.draws import seeded

    own, m = setup.options, setup.domain.actions.dim

    def rule(options: VPWOptions) -> Rule:
        step_size, origins = (
            own.step_size / (options.exploration_constant or 1.0),
            np.empty((most_actions(options.max_nodes), m)),
        )
        return Rule(own.gradient_chance, step_size, own.radius, origins, np.empty(m), seeded(0))

    noisy = setup.domain.noise_dim > 0
    return shared.native_agent(setup, rule, enable_state_pw=noisy, check_repeat_state=noisy)


def _space(trial: Any, domain: gss.Domain) -> dict[str, Any]:
    return {
        "gradient_chance": trial.suggest_float("gradient_chance", 0.02, 1.0, log=True),
        "step_size": trial.suggest_float("step_size", 1e-4, 1.0, log=True),
        "radius": trial.suggest_float("radius", 0.02, 1.0, log=True),
    }


VG_UCT = shared.kind(
    "UCT whose actions climb value gradients (Lee et al., 2020)", VGUCTOptions, _build, _space, needs_box=True
)
