"""`gss-graph`: the kept graph alone."""

import dataclasses
import math
from typing import Any

import jax
from pydantic import PositiveInt

import gss
from baselines import memory
from baselines.agent import Options, PlannerKind, Setup
from benchmarks.planners.anytime import AnytimeAgent, compiled
from gss.compiler import fallback
from gss.graph.kept.nodes import SLICE
from gss.graph.kept.stages import DRAWS, WIDTH, Builder

_LEAST_SLICES = 3
_EDGE_SECONDS = 5e-8  # a rough cost, for a suite's estimate


class GraphOptions(Options):
    """The arguments of `gss.GraphPlanner`. `passes` fixes how many graphs a decision builds, in place of a budget."""

    width: PositiveInt = WIDTH
    n_actions: PositiveInt | None = None
    draws: PositiveInt = DRAWS
    passes: PositiveInt | None = None


def _builder(setup: Setup[GraphOptions]) -> Builder:
    """Unless the options set them, the draws are halved until a budget of steps holds a few slices of nodes."""
    options = setup.options
    builder = Builder.checked(setup.domain, options.width, options.n_actions, options.draws)
    if setup.step_budget and "draws" not in options.model_fields_set:
        while builder.draws > 2 and _LEAST_SLICES * SLICE * builder.n_actions * builder.draws > setup.step_budget:
            builder = dataclasses.replace(builder, draws=builder.draws // 2)
    return builder


def _build(setup: Setup[GraphOptions]) -> AnytimeAgent:
    sizes = _builder(setup).sizes
    planner, obstacles = compiled(gss.GraphPlanner, setup.domain, bool(setup.step_budget), **sizes)
    fallback.note(*obstacles)
    return AnytimeAgent(planner, sizes, setup.budget, setup.options.passes or 1)


def _check(setup: Setup[GraphOptions]) -> None:
    """A call of its program may hold a second copy of the arrays."""
    arrays = jax.tree.leaves(jax.eval_shape(_builder(setup).init))
    memory.check_memory(2 * sum(array.size for array in arrays), "Lower `width`, `n_actions` or `draws`.")


def _seconds(setup: Setup[GraphOptions]) -> float:
    return (setup.options.passes or 1) * math.prod(_builder(setup).sizes.values()) * _EDGE_SECONDS


def _search_space(trial: Any, domain: gss.Domain) -> dict[str, Any]:
    return {
        "width": trial.suggest_categorical("width", [256, 1024, 4096]),
        "n_actions": trial.suggest_categorical("n_actions", [8, 16, 32]),
        "draws": trial.suggest_categorical("draws", [8, 16, 32]),
    }


GSS_GRAPH = PlannerKind(
    summary="Graph Sparse Sampling with one graph, kept and refined through the episode",
    options=GraphOptions,
    build=_build,
    uses_c=True,
    takes_budget=lambda options: options.passes is None,
    check=_check,
    search_space=_search_space,
    seconds=_seconds,
)
