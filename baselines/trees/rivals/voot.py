"""VOOT (Kim, Lee, Lim, Kaelbling and Lozano-Pérez, 2020): Voronoi optimistic optimisation at every node.

Written from the authors' code. It needs Python 2 and a robot simulator, so it was read and not run.

It is meant for deterministic problems, where an action is worth its best return. With noise we take the mean. A node's
first action is the guide's.
"""

from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

import gss
from baselines.agent import Agent, Setup
from baselines.trees.native.actions import propose
from baselines.trees.native.tree import NONE, find_or_add_action, most_actions
from baselines.trees.options import VPWOptions
from baselines.trees.rivals import shared


class VOOTOptions(shared.SuccessorOptions):
    reevaluations: float = Field(default=20.0, ge=1)  # of a root's action, before the next is drawn
    decay: float = Field(default=0.8, ge=0, le=1)  # of that number with each level
    voo_explore: float = Field(default=0.3, ge=0, le=1)
    voo_spread: float = Field(default=0.125, gt=0)  # of a local draw, as a share of the action range


class Rule(NamedTuple):
    reevaluations: float
    decay: float
    deterministic: bool
    most: np.ndarray  # the best return of each row of `tree.actions`

    @staticmethod
    def choose(context: Any, tree: Any, node: Any, state: Any, level: int) -> int:
        """The latest action until it has had its turns, and then a new one. There is no confidence bound."""
        latest = node.first + node.length - 1 if node.length else NONE
        if node.length and tree.action_nodes[latest].visits < context.rule.reevaluations * context.rule.decay**level:
            return latest
        propose(context, tree, node, state, context.action)
        place = find_or_add_action(tree, node, context.action)
        return latest if place == NONE else place

    @staticmethod
    def learn(context: Any, tree: Any, level: int, length: int, value: float) -> None:
        """Without noise an action is worth its best return. With noise that would be luck, so the mean stays."""
        visit, most = context.path[level], context.rule.most
        child = tree.action_nodes[tree.state_nodes[visit.node].first + visit.choice]
        if context.rule.deterministic:
            child.q = most[child.action] = value if child.visits == 1 else max(most[child.action], value)


def _build(setup: Setup[VOOTOptions]) -> Agent:
    own, domain = setup.options, setup.domain

    def rule(options: VPWOptions) -> Rule:
        return Rule(own.reevaluations, own.decay, not domain.noise_dim, np.empty(most_actions(options.max_nodes)))

    return shared.native_agent(
        setup, rule, voo_std=(own.voo_spread * (domain.actions.high - domain.actions.low)).tolist()
    )


def _space(trial: Any, domain: gss.Domain) -> dict[str, Any]:
    return {
        "reevaluations": trial.suggest_float("reevaluations", 1.0, 1000.0, log=True),
        "decay": trial.suggest_float("decay", 0.1, 1.0),
        "voo_explore": trial.suggest_float("voo_explore", 0.05, 0.95),
        "voo_spread": trial.suggest_float("voo_spread", 0.005, 0.5, log=True),
    }


VOOT = shared.kind("Tree search by Voronoi optimistic optimisation (Kim et al., 2020)", VOOTOptions, _build, _space)
