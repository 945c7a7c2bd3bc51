"""RDDL problems as domains, through pyRDDLGym-jax (Gimelfarb, Taitler and Sanner, 2024): `rddl/DOMAIN/INSTANCE`."""

import itertools
import math
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from gss.adapters.extras import library
from gss.domain import Domain
from gss.errors import InputError, suggest
from gss.loading import precision
from gss.spaces import Box, Finite

_MOST_LISTED = 32  # boolean actions that are listed as a finite set even where any of their combinations is allowed
_MOST_ALLOWED = 1024  # that are listed where `max-nondef-actions` forbids the others


def load(
    name: str, /, bounds: Mapping[str, Any] | None = None, horizon: int | None = None, preconditions: bool = True
) -> Domain:
    """The problem DOMAIN/INSTANCE. DOMAIN is a name in rddlrepository, or a folder laid out like one of its problems.

    Args:
        name: Such as "Reservoir_ippc2023/1".
        bounds: [low, high] by the name of an action fluent, within those that the problem states.
        horizon: In place of the instance's.
        preconditions: If false, those that are not bounds are ignored. Planners cannot keep to them.
    """
    model = read(name)
    if model.observ_fluents:
        raise InputError(f"'rddl/{name}' is partially observed, and planners see the state. Choose an MDP.")
    doubles = precision.is_double()  # the compiler sets this
    with warnings.catch_warnings(action="ignore"):  # of constraints that are not bounds, which are dealt with here
        compiler = library("pyRDDLGym_jax.core.compiler", "rddl").JaxRDDLCompiler(model, use64bit=doubles)
    compiler.compile()
    if preconditions and not all(compiler.constraints.is_box_preconditions):
        raise InputError(
            f"'rddl/{name}' has action preconditions that are not bounds, and planners cannot keep to those. "
            "To play without them, as pyRDDLGym does by default, set the parameter preconditions = false."
        )
    transition = compiler.compile_transition(check_constraints=True)
    values = {key: _typed(compiler, key, value) for key, value in compiler.init_values.items()}
    fluents, constants = compiler.split_fluent_nonfluent(values)
    actions = {key: fluents[key] for key in model.action_fluents}

    def step(key: Array, state: dict[str, Array], action: Array) -> tuple[dict[str, Array], Array, Array]:
        chosen = _unflattened(action, actions)
        after, log, _ = transition(key, chosen, fluents | state, constants, compiler.model_aux["params"])
        return {key: after[key] for key in state}, log["reward"], log["termination"]

    return Domain.from_simulator(
        name=f"rddl/{name}",
        reset=lambda key: {key: jnp.asarray(fluents[key]) for key in model.state_fluents},
        step=step,
        actions=_space(name, model, actions, _limits(name, compiler, actions, bounds or {})),
        horizon=model.horizon if horizon is None else horizon,
        discount=float(model.discount),
    )


def read(name: str) -> Any:
    """The `RDDLLiftedModel` of DOMAIN/INSTANCE."""
    reader = library("pyRDDLGym.core.parser.reader", "rddl").RDDLReader(*_files(name))
    parser = library("pyRDDLGym.core.parser.parser", "rddl").RDDLParser(lexer=None, verbose=False)
    parser.build(write_tables=False, debug=False, errorlog=library("ply.yacc", "rddl").NullLogger())
    return library("pyRDDLGym.core.compiler.model", "rddl").RDDLLiftedModel(parser.parse(reader.rddltxt))


def _files(name: str) -> tuple[str, str]:
    problem, _, instance = name.rpartition("/")
    if not problem:
        raise InputError(f"'rddl/{name}' names no instance. Write it like rddl/Reservoir_ippc2023/1.")
    folder = Path(os.path.expanduser(problem))
    if not (folder / "domain.rddl").is_file():
        repository = library("rddlrepository.core.manager", "rddl").RDDLRepoManager()
        known = {listed.lower(): listed for listed in repository.list_problems()}
        if problem.lower() not in known:
            raise InputError(f"rddlrepository has no domain '{problem}'. {suggest(problem, known.values())}")
        folder = Path(repository.get_problem(known[problem.lower()]).get_domain()).parent
    instances = {path.stem.removeprefix("instance"): path for path in folder.glob("instance*.rddl")}
    if instance not in instances:
        raise InputError(f"'rddl/{problem}' has no instance '{instance}'. {suggest(instance, instances)}")
    return str(folder / "domain.rddl"), str(instances[instance])


def _typed(compiler: Any, name: str, value: Any) -> np.ndarray:
    return np.asarray(value, compiler.JAX_TYPES.get(compiler.rddl.variable_ranges[name], compiler.INT))


def _unflattened(action: Array, defaults: Mapping[str, np.ndarray]) -> dict[str, Array]:
    """The action fluents follow each other as they were declared. Booleans and whole numbers are rounded."""
    parts = jnp.split(action, np.cumsum([default.size for default in defaults.values()])[:-1])
    return {
        name: (part if default.dtype.kind == "f" else jnp.rint(part)).astype(default.dtype).reshape(default.shape)
        for (name, default), part in zip(defaults.items(), parts, strict=True)
    }


def _limits(name: str, compiler: Any, actions: Mapping[str, np.ndarray], bounds: Mapping[str, Any]) -> np.ndarray:
    """The low and the high [2, m]."""
    for fluent in bounds.keys() - actions.keys():
        raise InputError(f"`bounds`: 'rddl/{name}' has no action '{fluent}'. {suggest(fluent, actions)}")
    limits = {}
    for fluent, default in actions.items():
        kind = compiler.rddl.variable_ranges[fluent]
        own = {"bool": (0, 1), "int": None, "real": None}.get(
            kind, (0, len(compiler.rddl.type_to_objects.get(kind, ())) - 1)
        )
        try:
            ranges = [compiler.constraints.bounds[fluent], *filter(None, [own, bounds.get(fluent)])]
            pairs = np.array([[np.broadcast_to(x, default.shape).ravel() for x in (a, b)] for a, b in ranges], float)
        except (TypeError, ValueError) as error:
            raise InputError(f"`bounds`: write '{fluent}' as [low, high], not {bounds.get(fluent)!r}.") from error
        limits[fluent] = np.stack([pairs[:, 0].max(axis=0), pairs[:, 1].min(axis=0)])
    if unbounded := [fluent for fluent, pair in limits.items() if not np.isfinite(pair).all()]:
        example = ", ".join(f'"{fluent}" = [0, 10]' for fluent in unbounded)
        raise InputError(
            f"'rddl/{name}' does not bound the action {' or '.join(map(repr, unbounded))}, and planners sample within "
            f"bounds. Give it the parameter `bounds`, in a suite as params = {{ bounds = {{ {example} }} }}."
        )
    return np.concatenate(list(limits.values()), axis=1)


def _space(name: str, model: Any, actions: Mapping[str, np.ndarray], limits: np.ndarray) -> Box | Finite:
    count, most = limits.shape[1], min(model.max_allowed_actions, limits.shape[1])
    all_boolean = all(default.dtype == bool for default in actions.values())
    combinations = sum(math.comb(count, changed) for changed in range(most + 1))
    if all_boolean and combinations <= (_MOST_LISTED if most == count else _MOST_ALLOWED):
        default = np.concatenate([default.ravel() for default in actions.values()])
        changes = (change for size in range(most + 1) for change in itertools.combinations(range(count), size))
        rows = np.array([default ^ np.isin(np.arange(count), change) for change in changes])
        return Finite(rows[((limits[0] <= rows) & (rows <= limits[1])).all(axis=1)])
    if most < count:
        raise InputError(
            f"'rddl/{name}' lets only {most} of its {count} actions leave their defaults, which a box of actions "
            "cannot say. Choose an instance without `max-nondef-actions`, or with a few boolean actions."
        )
    return Box(*limits)
