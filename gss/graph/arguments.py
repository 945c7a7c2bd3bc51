"""Turning a planner's arguments into its parts and sizes."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from gss.errors import InputError, suggest, whole_number
from gss.graph import tails
from gss.graph.backups.regression import Regression
from gss.graph.backups.simulated import Learned, Nearest
from gss.graph.backups.weighted import KDE, SNIS, MedianOfMeans
from gss.graph.layer import Parts
from gss.graph.model import Model
from gss.graph.protocols import Backup, TailValue, optional
from gss.spaces import Box, Finite

BACKUPS: dict[str, Callable[[], Backup]] = {
    "snis": SNIS,
    "mom": MedianOfMeans,
    "kde": KDE,
    "nearest": Nearest,
    "learned": Learned,
    "regression": Regression,
}
TAILS: dict[str, Callable[[], TailValue]] = {"rollout": tails.Rollout, "zero": tails.Zero}


def part(name: str, value: Any, protocol: type, named: Mapping[str, Callable[[], Any]] | None = None) -> Any:
    """`value` if it follows `protocol`, or the built-in part that it names."""
    if named and isinstance(value, str):
        if value not in named:
            raise InputError(f"Unknown `{name}` '{value}'. {suggest(value, named)}")
        return named[value]()
    if isinstance(value, type) or not isinstance(value, protocol):
        raise InputError(f"`{name}` must be an object that follows gss.{protocol.__name__}, not {value!r}.")
    return value


def tail(value: Any) -> TailValue:
    if callable(value) and not isinstance(value, TailValue):
        return tails.ValueFunction(value)
    return part("tail", value, TailValue, TAILS)


def per_layer(name: str, value: int | Sequence[int], depth: int) -> list[int]:
    if not isinstance(value, list | tuple | np.ndarray):
        return [whole_number(name, value)] * depth
    if len(value) != depth:
        raise InputError(f"`{name}` has {len(value)} entries but `depth` is {depth}. Give one number, or one a layer.")
    return [whole_number(name, entry) for entry in value]


def candidate_counts(proposal: object, space: Box | Finite, wanted: list[int]) -> list[int]:
    """The candidates of a node in each layer."""
    count = optional(proposal, "count", beside="propose")
    return [count(space, number) for number in wanted] if count else wanted


def check(parts: Parts, model: Model) -> None:
    """Refuse now what the first plan would: a part that does not suit the domain or the others."""
    if parts.direct_sample and not getattr(parts.backup, "takes_direct_sample", True):
        raise InputError("`direct_sample` joins a weighted sum. Turn it off, or use backup 'snis', 'mom' or 'kde'.")
    if getattr(parts.backup, "uses_density", False) and not getattr(parts.state_proposal, "with_density", True):
        raise InputError("This backup weighs by the state proposal's density. Leave out `with_density=False`.")
    for one in parts.action_proposal, parts.state_proposal, parts.tail, parts.backup:
        if own_check := optional(one, "check"):
            own_check(model)
