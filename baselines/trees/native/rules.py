"""The three places at which one tree search differs from another, and what DPW does there.

A *rule* is a NamedTuple of a search's own constants and arrays, which is `context.rule`. Its static methods `choose`,
`learn` and `best` stand in for those here. Each class of rule gets a search compiled for it.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from baselines.trees.native.actions import propose
from baselines.trees.native.compiler import chosen_by_type, inner
from baselines.trees.native.tree import NONE, add_action, best_child, find_action


class Widening(NamedTuple):
    """DPW, whose constants are all in the context."""

    unused: int = 0  # Numba has no empty named tuple


def _replaceable(default: Callable[..., Any]) -> Any:
    def implementation(context: Any) -> Callable[..., Any]:
        return getattr(context[context.fields.index("rule")].instance_class, default.__name__, default)

    return chosen_by_type(implementation)


@_replaceable
def choose(context: Any, tree: Any, node: Any, state: Any, level: int) -> int:
    """The place of the action node to follow from a state `node`, perhaps a new one. NONE if there is no room."""
    return widen_and_choose(context, tree, node, state)


@_replaceable
def learn(context: Any, tree: Any, level: int, length: int, value: float) -> None:
    """After the return `value` has joined the mean of the action at `level` of a `context.path` of this `length`."""


@_replaceable
def best(context: Any, tree: Any) -> int:
    """The place of the root's action node that is to be played."""
    return best_child(tree, tree.state_nodes[0], 0.0)


@inner
def widen_and_choose(context: Any, tree: Any, node: Any, state: Any) -> int:
    """DPW's `choose`, for a rule that adds to it."""
    _widen_actions(context, tree, node, state)
    if node.length == 0:
        return NONE
    return best_child(tree, node, context.exploration_constant * math.sqrt(math.log(max(node.visits, 1))))


@inner
def _widen_actions(context: Any, tree: Any, node: Any, state: Any) -> None:
    if not context.enable_action_pw:
        for member in range(node.length, len(context.finite_actions)):
            add_action(tree, node, context.finite_actions[member])
    elif wants_action(context, node):
        propose(context, tree, node, state, context.action)
        if not context.check_repeat_action or find_action(tree, node, context.action) == NONE:
            add_action(tree, node, context.action)


@inner
def wants_action(context: Any, node: Any) -> bool:
    return node.length <= context.k_action * math.pow(node.visits, context.alpha_action)
