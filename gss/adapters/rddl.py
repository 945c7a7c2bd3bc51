"""RDDL problems as domains, through pyRDDLGym-jax (Gimelfarb, Taitler and Sanner, 2024): `rddl/DOMAIN/INSTANCE`."""

import warnings
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from gss.adapters import rddl_actions, rddl_files
from gss.adapters.extras import library
from gss.domain import Domain
from gss.errors import InputError
from gss.loading import precision


def load(
    name: str, /, bounds: Mapping[str, Any] | None = None, horizon: int | None = None, preconditions: bool = True
) -> Domain:
    """The problem DOMAIN/INSTANCE. DOMAIN is a name in rddlrepository, or a folder laid out like one of its problems.

    Args:
        name: Such as "Reservoir_ippc2023/1".
        bounds: [low, high] by the name of an action fluent, within those that the problem states.
        horizon: In place of the instance's.
        preconditions: If false, those that are not bounds are ignored. Planners can keep to few of them.
    """
    model = read(name)
    if model.observ_fluents:
        raise InputError(f"'rddl/{name}' is partially observed, and planners see the state. Choose an MDP.")
    doubles = precision.is_double()  # the compiler sets this
    with warnings.catch_warnings(action="ignore"):  # of constraints that are not bounds, which are dealt with here
        compiler = library("pyRDDLGym_jax.core.compiler", "rddl").JaxRDDLCompiler(model, use64bit=doubles)
    compiler.compile()
    transition = compiler.compile_transition(check_constraints=True)
    values = {key: _typed(compiler, key, value) for key, value in compiler.init_values.items()}
    fluents, constants = compiler.split_fluent_nonfluent(values)
    actions = rddl_actions.Actions(name, compiler, fluents, constants)
    space = actions.space(bounds or {}, preconditions)

    def step(key: Array, state: dict[str, Array], action: Array) -> tuple[dict[str, Array], Array, Array]:
        chosen = actions.unflattened(action)
        after, log, _ = transition(key, chosen, fluents | state, constants, compiler.model_aux["params"])
        # As in pyRDDLGym, the step that breaks an invariant is paid, and is the last.
        done = log["termination"] | ~log["invariant"] if model.invariants else log["termination"]
        return {key: after[key] for key in state}, log["reward"], done

    return Domain.from_simulator(
        name=f"rddl/{name}",
        reset=lambda key: {key: jnp.asarray(fluents[key]) for key in model.state_fluents},
        step=step,
        actions=space,
        horizon=model.horizon if horizon is None else horizon,
        discount=float(model.discount),
        metric="discounted" if model.discount < 1 else "undiscounted",
        controllers={"noop": lambda state, steps_left: space.clip(actions.default.astype(float))},
    )


def read(name: str) -> Any:
    """The `RDDLLiftedModel` of DOMAIN/INSTANCE."""
    reader = library("pyRDDLGym.core.parser.reader", "rddl").RDDLReader(*map(str, rddl_files.find(name)))
    parser = library("pyRDDLGym.core.parser.parser", "rddl").RDDLParser(lexer=None, verbose=False)
    parser.build(write_tables=False, debug=False, errorlog=library("ply.yacc", "rddl").NullLogger())
    model = library("pyRDDLGym.core.compiler.model", "rddl").RDDLLiftedModel(parser.parse(reader.rddltxt))
    # pyRDDLGym drops `state-action-constraints`, which is the older name of both these blocks.
    for constraint in model.ast.domain.constraints:
        kinds = rddl_actions.kinds_read(model, constraint)
        block = model.invariants if kinds and "action-fluent" not in kinds else model.preconditions
        block.append(constraint)
    return model


def _typed(compiler: Any, name: str, value: Any) -> np.ndarray:
    return np.asarray(value, compiler.JAX_TYPES.get(compiler.rddl.variable_ranges[name], compiler.INT))
