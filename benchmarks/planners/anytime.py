"""`gss`: the anytime planner, shrunk where a budget cannot hold its usual pass."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, Literal

import numpy as np
from pydantic import Field, PositiveInt

import gss
from baselines import calibration, memory
from baselines.agent import Decision, Options, PlannerKind, Setup
from gss.anytime.ingredients import SWAPS
from gss.anytime.settings import LEAST_SIZES, Settings
from gss.compiler import fallback
from gss.graph.kept import candidates, walks
from gss.graph.kept.stages import DRAWS
from gss.pacing import clock

# The least sizes that a calibration shrinks to.
_SMALLEST = LEAST_SIZES | {"n_actions": candidates.LEAST, "lookahead": 2, "reach": 2}
# The power of the scale that each size shrinks with. A short lookahead costs the most return, so it gives way least.
# The graph sizes itself.
_SHRINKING = {
    "width": 0,
    "depth": 0,
    "n_actions": 0.3,
    "lookahead": 0.5,
    "reach": 0.9,
    "rollouts": 0.5,
    "scenarios": 0.3,
}
# The shares of the budget that the steps which no decision can do without may take. The others run if they fit.
_MOST_SHARES = {"comparison": 0.5, "near": 0.3}
_WINDOW = calibration.Window(0.0, 0.75, 1.0)  # any size that fits will do, since passes fill the rest
_SLOW_STEP = 3e-6  # seconds; a quicker step is much quicker still in a rollout, so its own time says little
_LEAST_SCALE = 1e-3  # by when every size is at about its least
_PASSES = 4  # where the options fix the size without naming `passes`
_PASS_SECONDS = 0.01  # roughly, for a suite's estimate


class AnytimeOptions(Options):
    """The arguments of `gss.AnytimePlanner`. `passes`, or all of `width`, `n_actions` and `depth`, fix its size."""

    width: int | None = Field(None, ge=LEAST_SIZES["width"])
    n_actions: PositiveInt | None = None
    depth: PositiveInt | None = None
    lookahead: PositiveInt | None = None
    reach: PositiveInt | None = None
    rollouts: int | None = Field(None, ge=LEAST_SIZES["rollouts"])
    scenarios: PositiveInt | None = None
    passes: PositiveInt | None = None
    without: list[Literal[tuple(SWAPS)]] = Field(default_factory=list)  # type: ignore[valid-type]

    def given_sizes(self) -> dict[str, int]:
        return self.model_dump(include=set(_SMALLEST), exclude_none=True)


class AnytimeAgent:
    def __init__(
        self, planner: gss.AnytimePlanner | gss.GraphPlanner, sizes: dict[str, int], budget: float | None, passes: int
    ) -> None:
        self._planner = planner
        self._limit: dict[str, Any] = {"passes": passes} if budget is None else {"seconds": budget}
        self.info = sizes

    def reset(self, seed: int) -> None:
        self._planner.reset(seed)

    def act(self, state: np.ndarray, steps_left: int) -> Decision:
        choice = self._planner.plan(state, steps_left, **self._limit)
        return Decision(choice.action, choice.work, choice.passes)

    def diagnose(self) -> Mapping[str, Any]:
        return self._planner.diagnostics


@functools.lru_cache(maxsize=2)
def compiled(planner: Callable[..., Any], domain: gss.Domain, counted: bool, **arguments: Any) -> tuple[Any, list[str]]:
    """With what keeps it out of C. Budgets of time share it, and so do `counted` ones: each episode has its `reset`."""
    with fallback.obstacles() as obstacles:
        return planner(domain, **arguments), obstacles


def _compiled(setup: Setup[AnytimeOptions], scale: float, has_graph: bool) -> tuple[gss.AnytimePlanner, list[str]]:
    without = (*setup.options.without, *([] if has_graph else ["graph-backup"]))
    return compiled(gss.AnytimePlanner, setup.domain, bool(setup.step_budget), without=without, **_sizes(setup, scale))


def _settings(setup: Setup[AnytimeOptions]) -> Settings:
    return Settings.checked(setup.domain, **setup.options.given_sizes())


def _sizes(setup: Setup[AnytimeOptions], scale: float) -> dict[str, int]:
    """With those that the options leave open shrunk, so that a pass costs about `scale` times as much."""
    usual = _settings(setup).sizes
    shrunk = {
        name: min(size, max(int(size * scale ** _SHRINKING[name]), _SMALLEST[name])) for name, size in usual.items()
    }
    return Settings.checked(setup.domain, **shrunk | setup.options.given_sizes()).sizes


def _calibrate(setup: Setup[AnytimeOptions], budget: float) -> dict[str, Any]:
    """The scale at which a comparison and an iteration on the near sequence fit, and whether a graph could be built."""
    step_seconds = _step_seconds(setup)
    has_graph = step_seconds * walks.STEPS * len(walks.WALKER_KINDS) <= budget

    def load_at(scale: float) -> float:
        seconds = _compiled(setup, scale, has_graph)[0].least_seconds
        return max(seconds.get(name, 0.0) / share for name, share in _MOST_SHARES.items()) / budget

    return calibration.fit_scale(load_at, _first_scale(setup, budget, step_seconds), _WINDOW) | {"graph": has_graph}


def _step_seconds(setup: Setup[AnytimeOptions]) -> float:
    """What a step costs, or 0 if it is too quick for that to say much."""
    if setup.step_budget:
        return clock.STEP_SECONDS
    seconds = calibration.rollout_cost(setup.domain).step_seconds
    return seconds if seconds > _SLOW_STEP else 0.0


def _first_scale(setup: Setup[AnytimeOptions], budget: float, step_seconds: float) -> float:
    """Each trial compiles, so a slow simulator starts from the scale at which its steps alone would fit."""
    scale = 1.0
    while scale > _LEAST_SCALE:
        sizes = _sizes(setup, scale)
        scenarios = sizes["scenarios"] if setup.domain.noise_dim else 1
        steps = sizes["rollouts"] * scenarios * sizes["lookahead"]
        if steps * step_seconds <= _WINDOW.aim * _MOST_SHARES["near"] * budget:
            break
        scale /= 2
    return scale


def _build(setup: Setup[AnytimeOptions]) -> AnytimeAgent:
    options, budget = setup.options, setup.budget
    fitted: dict[str, Any] = {"scale": 1.0, "graph": True}
    if budget:
        fitted = setup.calibrate(lambda: _calibrate(setup, budget))
    planner, obstacles = _compiled(setup, fitted["scale"], fitted["graph"])
    fallback.note(*obstacles)
    return AnytimeAgent(planner, _sizes(setup, fitted["scale"]), budget, options.passes or _PASSES)


def _check(setup: Setup[AnytimeOptions]) -> None:
    domain, settings = setup.domain, _settings(setup)
    rollouts = memory.rollout_numbers(domain, settings.reach, settings.rollouts, settings.scenarios)
    pairs = settings.width * settings.depth * settings.n_actions
    memory.check_memory(rollouts + pairs * (2 * DRAWS + domain.actions.dim))


def _seconds(setup: Setup[AnytimeOptions]) -> float:
    return (setup.options.passes or _PASSES) * _PASS_SECONDS


def _search_space(trial: Any, domain: gss.Domain) -> dict[str, Any]:
    return {
        "n_actions": trial.suggest_categorical("n_actions", [8, 16, 32]),
        "lookahead": trial.suggest_int("lookahead", min(4, domain.horizon), min(100, domain.horizon), log=True),
        "rollouts": trial.suggest_categorical("rollouts", [96, 192, 384]),
        "scenarios": trial.suggest_categorical("scenarios", [2, 4, 8]),
    }


GSS = PlannerKind(
    summary="A race between Graph Sparse Sampling, control sequences and a learned policy",
    options=AnytimeOptions,
    build=_build,
    uses_c=True,
    takes_budget=lambda options: not (options.passes or (options.width and options.n_actions and options.depth)),
    check=_check,
    search_space=_search_space,
    seconds=_seconds,
)
