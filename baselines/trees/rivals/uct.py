"""UCT (Kocsis and Szepesvári, 2006) on a finite set of actions, or on a grid over a box."""

import dataclasses
import itertools
from typing import Any

import numpy as np
from pydantic import Field

import gss
from baselines.agent import Agent, Setup
from baselines.trees.rivals import shared
from gss.errors import CannotRun

_USUAL_POINTS, _USUAL_ACTIONS = 11, 256  # the most on a coordinate, and in all, of the default grid
_MOST_ACTIONS = 100_000
_ALWAYS = 1e18  # as `k_state`, it draws a new successor at every visit


class UCTOptions(shared.TreeOptions):
    exploration_constant: float | None = Field(default=None, ge=0)
    points: int | None = Field(default=None, ge=2)  # of the grid, on each coordinate


def actions_of(space: gss.Box | gss.Finite, points: int | None) -> np.ndarray:
    """[count, m]. A grid includes the bounds."""
    if isinstance(space, gss.Finite):
        return np.array(space.values)
    points = points or _most_points(space, _USUAL_ACTIONS, _USUAL_POINTS)
    if points**space.dim > _MOST_ACTIONS:
        raise CannotRun(
            f"A grid of {points} points on each of {space.dim} coordinates has over {_MOST_ACTIONS:,} actions. Lower "
            "`points`, or use `dpw`."
        )
    axes = [np.unique(np.linspace(low, high, points)) for low, high in zip(space.low, space.high, strict=True)]
    return np.array(list(itertools.product(*axes)))


def _most_points(space: gss.Box | gss.Finite, actions: int, points: int) -> int:
    return max(count for count in range(2, points + 1) if count == 2 or count**space.dim <= actions)


def _build(setup: Setup[UCTOptions]) -> Agent:
    fixed = {"enable_action_pw": False, "k_state": _ALWAYS, "exploration_constant": shared.exploration_constant(setup)}
    options, actions = shared.tree_options(setup, **fixed), actions_of(setup.domain.actions, setup.options.points)
    if setup.backend == "julia":
        from baselines.trees.julia_agent import uct_agent

        return uct_agent(setup, options, actions)
    from baselines.trees.native.agent import NativeTreeAgent

    return NativeTreeAgent(setup.domain, options, setup.budget, actions=actions)


def _space(trial: Any, domain: gss.Domain) -> dict[str, Any]:
    if isinstance(domain.actions, gss.Finite):
        return {}
    most = _most_points(domain.actions, 8 * _USUAL_ACTIONS, 4 * _USUAL_POINTS)
    return {"points": trial.suggest_int("points", 2, most, log=True)}


def _check(setup: Setup[UCTOptions]) -> None:
    actions_of(setup.domain.actions, setup.options.points)
    assert _NATIVE.check
    _NATIVE.check(setup)


_NATIVE = shared.kind(
    "UCT on a finite set or a grid of actions (MCTS.jl's MCTSSolver)", UCTOptions, _build, _space, tries_guide=False
)
UCT = dataclasses.replace(_NATIVE, backends=("julia", "native"), check=_check)
