"""What the rivals have in common: their options, an exploration constant that suits the domain, and their kind."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from pydantic import Field

import gss
from baselines.agent import Agent, CannotRun, Options, PlannerKind, Setup
from baselines.trees import widening
from baselines.trees.options import VPWOptions
from gss import rollouts

_STARTS, _ROLLOUTS = 16, 32  # for the spread of returns: first states, and rollouts from each


class SearchOptions(Options):
    """As DPW's of these names."""

    depth: int | None = Field(default=None, ge=1, le=10**6)
    lookahead: int | None = Field(default=None, ge=1, le=10**6)
    iterations: int | None = Field(default=None, ge=1, le=10**12)


class TreeOptions(SearchOptions):
    max_nodes: int = Field(default=1_000_000, ge=2, le=10**9)


class SuccessorOptions(TreeOptions):
    k_state: float = Field(default=1.0, ge=0)
    alpha_state: float = Field(default=0.5, ge=0, le=1)


def tree_options(setup: Setup[Any], **fixed: Any) -> VPWOptions:
    """A rival's options as those of the shared search. Its rollouts go to the episode's end unless it says less."""
    given = setup.options.model_dump(include=set(VPWOptions.model_fields), exclude_none=True)
    return VPWOptions(**{"voo_explore": 1.0, "lookahead": setup.domain.horizon} | given | fixed)


def exploration_constant(setup: Setup[Any]) -> float:
    """As given, or else the standard deviation that a root sees in returns: of a random action, and then the guide."""
    if setup.options.exploration_constant is not None:
        return setup.options.exploration_constant
    domain = setup.domain

    def returns(key: jax.Array) -> jax.Array:
        start_key, action_key, noise_key, rollout_key = jax.random.split(key, 4)
        starts = jnp.asarray(jax.vmap(domain.initial)(jax.random.split(start_key, _STARTS)), float)
        count, steps = _STARTS * _ROLLOUTS, min(setup.options.lookahead or domain.horizon, domain.horizon)
        actions, noise = (
            domain.actions.sample(action_key, (count,)),
            jax.random.normal(noise_key, (count, domain.noise_dim)),
        )
        step = jax.vmap(lambda *vectors: rollouts.transition(domain, *vectors))
        after, rewards, discounts = step(jnp.repeat(starts, _ROLLOUTS, axis=0), actions, noise)
        later = rollouts.guide_returns(domain, rollout_key, after, jnp.int32(steps - 1), steps)[0]
        return (rewards + discounts * later).reshape(_STARTS, _ROLLOUTS)

    spread = float(np.sqrt(np.asarray(jax.jit(returns)(jax.random.key(0)), np.float64).var(axis=1).mean()))
    return spread if 0 < spread < np.inf else 1.0


def native_agent(setup: Setup[Any], rule: Callable[[VPWOptions], Any], **fixed: Any) -> Agent:
    """The embedded search with the `rule` that is made for its options."""
    from baselines.trees.native.agent import NativeTreeAgent

    if "exploration_constant" in type(setup.options).model_fields:
        fixed["exploration_constant"] = exploration_constant(setup)
    options = tree_options(setup, **fixed)
    return NativeTreeAgent(setup.domain, options, setup.budget, rule=rule(options))


def search_space(trial: Any, domain: gss.Domain, options: type[SearchOptions]) -> dict[str, Any]:
    """Of those of DPW's options that a rival has."""
    return widening.dpw_space(trial, domain, options.model_fields)


def kind(
    summary: str,
    options: type[SearchOptions],
    build: Callable[[Setup[Any]], Agent],
    own_space: Callable[[Any, gss.Domain], dict[str, Any]],
    needs_box: bool = False,
) -> PlannerKind[Any]:
    def as_dpw(setup: Setup[Any]) -> Setup[Any]:
        return dataclasses.replace(setup, options=tree_options(setup))

    def check(setup: Setup[Any]) -> None:
        if needs_box and isinstance(setup.domain.actions, gss.Finite):
            raise CannotRun(
                f"This planner needs a box of actions, and {setup.domain.name!r} has a finite set. Use `uct`."
            )
        widening.check(as_dpw(setup))

    return PlannerKind(
        summary=summary,
        options=options,
        build=build,
        takes_budget=lambda options: options.iterations is None,
        backends=("native",),
        check=check,
        search_space=lambda trial, domain: search_space(trial, domain, options) | own_space(trial, domain),
        seconds=lambda setup: widening.seconds(as_dpw(setup)),
    )
