"""POLY-HOOT (Mao, Zhang, Xie and Başar, 2020): each state halves its box of actions again and again, as HOO does.

Each of a state's action nodes is a cell of that partition, and its action is the cell's centre. The first is the whole
box, which is never played.

Written from the authors' code. On a bandit, both play the same distribution of actions and choose the same one.

The exploration constant multiplies both terms of their bound, so 1 gives theirs. Coordinates are halved in turn.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

import gss
from baselines.agent import Agent, Setup
from baselines.trees.native.actions import draw_unit
from baselines.trees.native.compiler import inner
from baselines.trees.native.tree import NONE, add_action, copy, most_actions
from baselines.trees.options import VPWOptions
from baselines.trees.rivals import shared

_BONUS, _TIME_POWER = 0.1, 0.25  # the authors' bonus is 0.1 t^0.25 / √n
# `parent` and `halves` are positions among the state's action nodes. `count` and `mean` include all cells inside.
_CELL = np.dtype(
    [(name, "f8") for name in ("count", "mean", "variation", "bound")]
    + [(name, "i4") for name in ("height", "parent")]
    + [("halves", "i4", (2,))]
)


class PolyHOOTOptions(shared.SuccessorOptions):
    exploration_constant: float | None = Field(default=None, ge=0)  # multiplies both terms of the authors' bound
    partition_depth: int = Field(default=10, ge=1, le=50)


class Rule(NamedTuple):
    partition_depth: int
    cells: np.ndarray  # for each row of `tree.actions`

    @staticmethod
    def choose(context: Any, tree: Any, node: Any, state: Any, level: int) -> int:
        """Follow the higher bounds down to a cell that lacks a half, and play that half."""
        if node.length == 0:
            for i in range(len(context.action)):
                context.action[i] = (context.low[i] + context.high[i]) / 2
            if not _added(context, tree, node, NONE, 0):
                return NONE
        position, cell = 0, _cell(context, tree, node, 0)
        while cell.halves[0] != NONE and cell.halves[1] != NONE:
            lead = _cell(context, tree, node, cell.halves[1]).bound - _cell(context, tree, node, cell.halves[0]).bound
            position = cell.halves[int(lead > 0 if lead else draw_unit(context) < 0.5)]
            cell = _cell(context, tree, node, position)
        if cell.height < context.rule.partition_depth:
            side = int(cell.halves[0] != NONE or (cell.halves[1] == NONE and draw_unit(context) < 0.5))
            turns, axis = divmod(cell.height, len(context.action))
            copy(tree.actions[tree.action_nodes[node.first + position].action], context.action)
            context.action[axis] += (2 * side - 1) * (context.high[axis] - context.low[axis]) * 0.5 ** (turns + 2)
            if _added(context, tree, node, position, cell.height + 1):
                position = cell.halves[side] = node.length - 1
        return node.first + position

    @staticmethod
    def learn(context: Any, tree: Any, level: int, length: int, value: float) -> None:
        node, position = tree.state_nodes[context.path[level].node], context.path[level].choice
        while position != NONE:
            cell = _cell(context, tree, node, position)
            cell.count += 1
            cell.mean += (value - cell.mean) / cell.count
            position = cell.parent
        bonus = context.exploration_constant * _BONUS * math.pow(node.visits, _TIME_POWER)
        for position in range(node.length - 1, -1, -1):  # halves come after their cell
            cell, inside = _cell(context, tree, node, position), -np.inf
            cell.bound = cell.mean + 2 * cell.variation + bonus / math.sqrt(cell.count)
            for side in range(2):
                if cell.halves[side] != NONE:
                    inside = max(inside, _cell(context, tree, node, cell.halves[side]).bound)
            if inside > -np.inf:
                cell.bound = min(cell.bound, inside)

    @staticmethod
    def best(context: Any, tree: Any) -> int:
        """Of the cells without halves, the one whose least value is highest."""
        root, best, best_score = tree.state_nodes[0], 0, -np.inf
        for position in range(root.length):
            cell = _cell(context, tree, root, position)
            if cell.halves[0] == cell.halves[1] == NONE and cell.mean - cell.variation > best_score:
                best, best_score = position, cell.mean - cell.variation
        return root.first + best


@inner
def _cell(context: Any, tree: Any, node: Any, position: int) -> Any:
    return context.rule.cells[tree.action_nodes[node.first + position].action]


@inner
def _added(context: Any, tree: Any, node: Any, parent: int, height: int) -> bool:
    """Add the cell around `context.action`, if the tree has room. Its `variation` is the authors' ν ρ^height."""
    before, m = node.length, len(context.action)
    add_action(tree, node, context.action)
    if node.length == before:
        return False
    cell = _cell(context, tree, node, before)
    cell.count = cell.mean = 0.0
    cell.variation = context.exploration_constant * 4 * m * 4.0 ** (-height / m)
    cell.height, cell.parent = height, parent
    cell.halves[0] = cell.halves[1] = NONE
    return True


def _build(setup: Setup[PolyHOOTOptions]) -> Agent:
    def rule(options: VPWOptions) -> Rule:
        return Rule(setup.options.partition_depth, np.empty(most_actions(options.max_nodes), _CELL))

    return shared.native_agent(setup, rule)


def _space(trial: Any, domain: gss.Domain) -> dict[str, Any]:
    return {"partition_depth": trial.suggest_int("partition_depth", 2, min(10 * domain.actions.dim, 50), log=True)}


POLY_HOOT = shared.kind(
    "Tree search that halves the box of actions (Mao et al., 2020)",
    PolyHOOTOptions,
    _build,
    _space,
    needs_box=True,
    tries_guide=False,
)
