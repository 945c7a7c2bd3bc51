"""DPW and VPW as planners of a suite: MCTS.jl itself (`julia`), or the embedded search (`native`)."""

from collections.abc import Container
from typing import Any

import psutil

import gss
from baselines.agent import Agent, PlannerKind, Setup
from baselines.trees import julia_setup, scaling
from baselines.trees.options import DPWOptions, VPWOptions
from baselines.trees.probe import probe
from gss.compiler.domains import lower_domain
from gss.compiler.program import walk
from gss.errors import CannotRun

_PAST_THE_END = 3  # horizons up to which a lookahead is drawn, so that about a fifth reach the episode's end
_DEPTHS = [1, 2, None]  # of a trial's tree; None is as deep as its lookahead


def _build(setup: Setup[Any]) -> Agent:
    if setup.backend == "julia":
        from baselines.trees.julia_agent import mcts_agent

        return mcts_agent(setup)
    from baselines.trees.native.agent import NativeTreeAgent

    return NativeTreeAgent(setup.domain, setup.options, setup.budget)


def check(setup: Setup[Any]) -> None:
    domain, options = setup.domain, setup.options
    if setup.backend == "julia":
        julia_setup.require()
        if (options.iterations or 0) > options.max_nodes:
            raise gss.InputError(
                f"MCTS.jl keeps a node for each of {options.iterations:,} `iterations`. Raise `max_nodes` to match."
            )
    if not options.enable_action_pw and not isinstance(domain.actions, gss.Finite):
        raise CannotRun(
            f"`enable_action_pw = false` needs a finite action set, and {domain.name!r} has a box. Leave it out."
        )
    if isinstance(options, VPWOptions):
        options.std_for(domain.actions)
    needed = options.max_nodes * (320 + 8 * domain.state_dim + 16 * domain.actions.dim)
    if needed > psutil.virtual_memory().total:
        raise gss.InputError(
            f"A tree of {options.max_nodes:,} nodes can take {needed / 1e9:.0f} GB on {domain.name!r}, "
            "which is more than this machine has. Lower `max_nodes`."
        )
    lower_domain(domain)


def seconds(setup: Setup[Any]) -> float:
    domain, options = setup.domain, setup.options
    operations = sum(len(list(walk(program.body))) for program in lower_domain(domain).values())
    steps = min(options.lookahead or options.depth or domain.horizon, domain.horizon / 2)
    root_children = options.k_action * options.iterations**options.alpha_action
    return options.iterations * 1e-9 * (steps * (20 + 0.3 * operations) + root_children + 300)


def dpw_space(trial: Any, domain: gss.Domain, names: Container[str] = DPWOptions.model_fields) -> dict[str, Any]:
    """Of those options that are among `names`. It holds shallow trees with long rollouts.

    Few draws of five constants are any good, so a trial may leave them to `auto_scale` and draw only the tree's shape.
    """
    steps = trial.suggest_int("lookahead", 1, _PAST_THE_END * domain.horizon, log=True)
    lookahead = min(steps, domain.horizon)
    depth = min(trial.suggest_categorical("depth", _DEPTHS) or lookahead, lookahead)
    shape = {"depth": depth, "lookahead": lookahead}
    if trial.suggest_categorical("auto_scale", [True, False]):
        return shape | {"auto_scale": True}
    spread = float(f"{probe(domain).spread():.1g}")  # rounded, so that a study resumes on another processor
    ranges = {
        "exploration_constant": (spread / 300, 30 * spread, True),
        "k_action": (0.3, 30.0, True),
        "alpha_action": (0.05, 0.9, False),
        "k_state": (0.05, 10.0, True),
        "alpha_state": (0.0, 1.0, False),
    }
    return shape | {
        name: trial.suggest_float(name, low, high, log=log)
        for name, (low, high, log) in ranges.items()
        if name in names
    }


def _vpw_space(trial: Any, domain: gss.Domain) -> dict[str, Any]:
    fraction = trial.suggest_float("voo_std_fraction", 0.005, 0.5, log=True)
    return {
        **dpw_space(trial, domain),
        "voo_explore": trial.suggest_float("voo_explore", 0.05, 0.95),
        "voo_std": (fraction * (domain.actions.high - domain.actions.low)).tolist(),
    }


def _kind(summary: str, options: type[DPWOptions], search_space: Any) -> PlannerKind[Any]:
    return PlannerKind(
        summary=summary,
        options=options,
        build=lambda setup: scaling.scaled(setup, _build, setup.options.policy_first),
        takes_budget=lambda options: options.iterations is None,
        backends=("julia", "native"),
        check=check,
        search_space=search_space,
        seconds=seconds,
    )


DPW = _kind("Tree search with double progressive widening (MCTS.jl's DPWSolver)", DPWOptions, dpw_space)
VPW = _kind("DPW that draws new actions by Voronoi optimistic optimisation", VPWOptions, _vpw_space)
