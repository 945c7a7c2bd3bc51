"""What the rivals have in common: their options, an exploration constant that suits the domain, and their kind."""

import dataclasses
from collections.abc import Callable
from typing import Any

from pydantic import Field

import gss
from baselines.agent import Agent, PlannerKind, Setup
from baselines.trees import scaling, widening
from baselines.trees.options import ScalableOptions, VPWOptions
from baselines.trees.probe import probe
from gss.errors import CannotRun


class SearchOptions(ScalableOptions):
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
    given = setup.options.exploration_constant
    return probe(setup.domain).spread() if given is None else given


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
    *,
    needs_box: bool = False,
    tries_guide: bool = True,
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
        build=lambda setup: scaling.scaled(setup, build, tries_guide),
        takes_budget=lambda options: options.iterations is None,
        backends=("native",),
        check=check,
        search_space=lambda trial, domain: search_space(trial, domain, options) | own_space(trial, domain),
        seconds=lambda setup: widening.seconds(as_dpw(setup)),
    )
