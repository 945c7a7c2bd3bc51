"""KR-UCT (Yee, Lisý and Bowling, 2016): the actions of a node share their returns by kernel regression.

Written from the method as it is commonly described; neither the paper nor its code was at hand.

The kernel is Gaussian, where the method's is the noise with which an action is carried out. The first actions are the
guide's and uniform ones. The root plays its best lower bound, with a tenth of the exploration constant.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

import gss
from baselines.agent import Agent, Setup
from baselines.trees.native.actions import draw_around, propose
from baselines.trees.native.compiler import inner
from baselines.trees.native.rules import wants_action
from baselines.trees.native.tree import NONE, copy, find_or_add_action, most_actions
from baselines.trees.options import VPWOptions
from baselines.trees.rivals import shared

_CANDIDATES, _LEAST_KERNEL = 10, 0.02  # draws for a new action, and how near the chosen one they must lie
_WEIGHT, _SUM = range(2)  # of an action's neighbours: their visits and their returns, weighted by the kernel
_CAUTION = 0.1  # of the exploration constant, for the lower bound by which the root's action is chosen


class KRUCTOptions(shared.SuccessorOptions):
    exploration_constant: float | None = Field(default=None, ge=0)
    k_action: float = Field(default=1.0, ge=0)
    alpha_action: float = Field(default=0.5, ge=0, le=1)
    bandwidth: float = Field(default=0.1, gt=0)  # of the Gaussian kernel, as a share of the action range
    first_actions: int = Field(default=8, ge=1)  # the guide's and uniform ones, before any is drawn near another


class Rule(NamedTuple):
    first_actions: int
    scales: np.ndarray  # [m]: one over the bandwidth
    totals: np.ndarray  # [rows of `tree.actions`, 2]

    @staticmethod
    def choose(context: Any, tree: Any, node: Any, state: Any, level: int) -> int:
        """The action with the best upper bound, or when the node widens the least explored one near it."""
        place = _bounded(context, tree, node, context.exploration_constant)
        if node.length < context.rule.first_actions:
            propose(context, tree, node, state, context.action)
        elif wants_action(context, node):
            _least_explored_near(context, tree, node, tree.actions[tree.action_nodes[place].action])
        else:
            return place
        before = node.length
        added = find_or_add_action(tree, node, context.action)
        if node.length == before:
            return place
        totals = context.rule.totals[tree.action_nodes[added].action]
        totals[_WEIGHT], totals[_SUM] = _neighbours(context, tree, node, context.action)
        return added

    @staticmethod
    def learn(context: Any, tree: Any, level: int, length: int, value: float) -> None:
        visit = context.path[level]
        node = tree.state_nodes[visit.node]
        taken = tree.actions[tree.action_nodes[node.first + visit.choice].action]
        for place in range(node.first, node.first + node.length):
            row = tree.action_nodes[place].action
            weight = _kernel(context, taken, tree.actions[row])
            context.rule.totals[row, _WEIGHT] += weight
            context.rule.totals[row, _SUM] += weight * value

    @staticmethod
    def best(context: Any, tree: Any) -> int:
        return _bounded(context, tree, tree.state_nodes[0], -_CAUTION * context.exploration_constant)


@inner
def _kernel(context: Any, x: Any, y: Any) -> float:
    squares = 0.0
    for i in range(len(x)):
        squares += ((x[i] - y[i]) * context.rule.scales[i]) ** 2
    return math.exp(-0.5 * squares)


@inner
def _neighbours(context: Any, tree: Any, node: Any, action: Any) -> tuple[float, float]:
    weight = total = 0.0
    for place in range(node.first, node.first + node.length):
        child = tree.action_nodes[place]
        share = child.visits * _kernel(context, action, tree.actions[child.action])
        weight, total = weight + share, total + share * child.q
    return weight, total


@inner
def _bounded(context: Any, tree: Any, node: Any, constant: float) -> int:
    """The action node with the highest regressed value + `constant` √(log of all weights / its weight)."""
    totals, everything = context.rule.totals, 0.0
    for place in range(node.first, node.first + node.length):
        everything += totals[tree.action_nodes[place].action, _WEIGHT]
    best, best_score, bonus = NONE, -np.inf, constant * math.sqrt(math.log(max(everything, 1.0)))
    for place in range(node.first, node.first + node.length):
        own = totals[tree.action_nodes[place].action]
        score = own[_SUM] / own[_WEIGHT] + bonus / math.sqrt(own[_WEIGHT])
        if best == NONE or score > best_score:
            best, best_score = place, score
    return best


@inner
def _least_explored_near(context: Any, tree: Any, node: Any, centre: Any) -> None:
    """Write that action to `context.action`; the `centre` itself if no draw is near it."""
    copy(centre, context.action)
    least = np.inf
    for _ in range(_CANDIDATES):
        draw_around(context, centre, context.candidate)
        if _kernel(context, centre, context.candidate) > _LEAST_KERNEL:
            weight = _neighbours(context, tree, node, context.candidate)[0]
            if weight < least:
                least = weight
                copy(context.candidate, context.action)


def _build(setup: Setup[KRUCTOptions]) -> Agent:
    own, space = setup.options, setup.domain.actions
    widths = own.bandwidth * (space.high - space.low)

    def rule(options: VPWOptions) -> Rule:
        return Rule(
            own.first_actions, 1 / np.where(widths > 0, widths, 1.0), np.empty((most_actions(options.max_nodes), 2))
        )

    return shared.native_agent(setup, rule, voo_std=widths.tolist())


def _space(trial: Any, domain: gss.Domain) -> dict[str, Any]:
    return {
        "bandwidth": trial.suggest_float("bandwidth", 0.005, 0.5, log=True),
        "first_actions": trial.suggest_int("first_actions", 1, 64, log=True),
    }


KR_UCT = shared.kind("UCT with kernel regression over actions (Yee et al., 2016)", KRUCTOptions, _build, _space)
