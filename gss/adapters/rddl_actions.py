"""The actions that an RDDL problem allows, as a box or a finite set of vectors."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gss.errors import InputError, suggest
from gss.spaces import Box, Finite

_MOST_LISTED = 32  # boolean actions that are listed as a finite set even where any of their combinations is allowed
_MOST_ALLOWED = 1024  # that are listed where `max-nondef-actions` forbids the others


def kinds_read(model: Any, expression: Any) -> set[str]:
    """The kinds of the variables in an expression, such as "action-fluent". Non-fluents are left out."""
    names = {name.rpartition("/")[0] for name in expression.scope}
    return {model.variable_types[name] for name in names & model.variable_types.keys()} - {"non-fluent"}


class Actions:
    """The action fluents follow each other in the vector as they were declared."""

    def __init__(self, name: str, compiler: Any, fluents: Mapping[str, np.ndarray], constants: Any) -> None:
        self._title = f"'rddl/{name}'"
        self._compiler = compiler
        self._fluents = fluents
        self._constants = constants
        self._defaults = {fluent: fluents[fluent] for fluent in compiler.rddl.action_fluents}
        self.default = np.concatenate([default.ravel() for default in self._defaults.values()])  # [m]

    def unflattened(self, action: Array) -> dict[str, Array]:
        """Booleans and whole numbers are rounded."""
        parts = jnp.split(action, np.cumsum([default.size for default in self._defaults.values()])[:-1])
        return {
            name: (part if default.dtype.kind == "f" else jnp.rint(part)).astype(default.dtype).reshape(default.shape)
            for (name, default), part in zip(self._defaults.items(), parts, strict=True)
        }

    def space(self, bounds: Mapping[str, Any], preconditions: bool) -> Box | Finite:
        """Within `bounds`. Without `preconditions`, those that are not bounds are ignored."""
        model, are_bounds = self._compiler.rddl, self._compiler.constraints.is_box_preconditions
        others = [index for index, is_bound in enumerate(are_bounds) if preconditions and not is_bound]
        read = {kind for index in others for kind in kinds_read(model, model.preconditions[index])}
        listed = self._listed()
        if read - {"action-fluent"} or (read and listed is None):
            raise InputError(
                f"{self._title} has action preconditions or state-action constraints that are not bounds, and planners "
                "cannot keep to those. To play without them, as pyRDDLGym does by default, set the parameter "
                "preconditions = false."
            )
        low, high = self._limits(bounds)
        if listed is not None:
            rows = listed[((low <= listed) & (listed <= high)).all(axis=1) & self._hold(others, listed)]
            if len(rows):
                return Finite(rows)
        elif model.max_allowed_actions < len(low):
            raise InputError(
                f"{self._title} lets only {model.max_allowed_actions} of its {len(low)} actions leave their defaults, "
                "which a box of actions cannot say. Choose an instance without `max-nondef-actions`, or with a few "
                "boolean actions."
            )
        elif (low <= high).all() and self._hold(others, low[None]).all():
            return Box(self._corner(low, high), self._corner(high, low))
        raise InputError(f"{self._title} allows no action at all. Check its constraints, and any `bounds`.")

    def _listed(self) -> np.ndarray | None:
        """Every action [count, m] that `max-nondef-actions` allows, if all are boolean and there are few."""
        default = self.default
        size = len(default)
        most = min(self._compiler.rddl.max_allowed_actions, size)
        combinations = sum(math.comb(size, changed) for changed in range(most + 1))
        if default.dtype != bool or combinations > (_MOST_LISTED if most == size else _MOST_ALLOWED):
            return None
        changes = (change for count in range(most + 1) for change in itertools.combinations(range(size), count))
        return np.array([default ^ np.isin(np.arange(size), change) for change in changes])

    def _limits(self, bounds: Mapping[str, Any]) -> np.ndarray:
        """The low and the high [2, m]."""
        for fluent in bounds.keys() - self._defaults.keys():
            raise InputError(f"`bounds`: {self._title} has no action '{fluent}'. {suggest(fluent, self._defaults)}")
        limits = {fluent: self._limits_of(fluent, bounds.get(fluent)) for fluent in self._defaults}
        if unbounded := [fluent for fluent, pair in limits.items() if not np.isfinite(pair).all()]:
            example = ", ".join(f'"{fluent}" = [0, 10]' for fluent in unbounded)
            raise InputError(
                f"{self._title} does not bound the action {' or '.join(map(repr, unbounded))}, and planners sample "
                f"within bounds. Give it the parameter `bounds`, in a suite as params = {{ bounds = {{ {example} }} }}."
            )
        return np.concatenate(list(limits.values()), axis=1)

    def _limits_of(self, fluent: str, given: Any) -> np.ndarray:
        model, shape = self._compiler.rddl, self._defaults[fluent].shape
        kind = model.variable_ranges[fluent]
        ranges = [self._compiler.constraints.bounds[fluent], *([given] if given else [])]
        if kind not in ("int", "real"):
            ranges.append((0, 1 if kind == "bool" else len(model.type_to_objects[kind]) - 1))
        try:
            pairs = np.array([[np.broadcast_to(x, shape).ravel() for x in (a, b)] for a, b in ranges], float)
        except (TypeError, ValueError) as error:
            raise InputError(f"`bounds`: write '{fluent}' as [low, high], not {given!r}.") from error
        low, high = pairs[:, 0].max(axis=0), pairs[:, 1].min(axis=0)
        if kind != "real":  # pyRDDLGym states `< 3` as 2.99999, which would be rounded to 3
            low, high = np.ceil(low) + 0.0, np.floor(high)  # the sum turns -0.0 into 0.0
        return np.stack([low, high])

    def _corner(self, corner: np.ndarray, opposite: np.ndarray) -> np.ndarray:
        """The `corner` of the box, moved inwards if rounding to float32 would break a strict bound."""
        bounds = np.flatnonzero(self._compiler.constraints.is_box_preconditions).tolist()
        real = np.dtype(self._compiler.REAL)
        is_real = np.concatenate([np.full(x.size, x.dtype.kind == "f") for x in self._defaults.values()])
        inwards = np.where(is_real, np.nextafter(corner.astype(real), opposite.astype(real)), corner)
        for candidate in (corner, inwards):
            if self._hold(bounds, candidate[None]).all():
                return candidate
        raise InputError(
            f"{self._title} has a bound that pyRDDLGym misreads. In each `forall`, name the variables in the order in "
            "which the action takes them."
        )

    def _hold(self, preconditions: list[int], rows: np.ndarray) -> np.ndarray:
        """Whether each action [count, m] meets the preconditions with these indices, which must read no state."""
        compiler = self._compiler

        def hold(action: Array) -> Array:
            fluents = {**self._fluents, **self.unflattened(action)}
            arguments = fluents, self._constants, compiler.model_aux["params"], jax.random.key(0)
            return jnp.array([compiler.preconditions[index](*arguments)[0] for index in preconditions]).all()

        if not preconditions:
            return np.ones(len(rows), bool)
        return np.asarray(jax.jit(jax.vmap(hold))(rows.astype(compiler.REAL)))
