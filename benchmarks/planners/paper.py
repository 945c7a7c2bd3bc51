"""`gss-paper`: Algorithm 1, at a fixed size or sized to a budget."""

import math
from typing import Any, Literal, NamedTuple

import jax
import numpy as np
from pydantic import Field, NonNegativeInt, PositiveInt

import gss
from baselines import calibration, memory
from baselines.agent import Decision, Options, PlannerKind, Setup
from gss.compiler import compiling
from gss.graph.model import Model
from gss.loading.references import resolve
from gss.planner import DEFAULT_DEPTH, DEFAULT_N_ACTIONS
from gss.sampling import random

# What a budget buys. Its one number, the scale, is the count of nodes in all layers.
_LEAST_WIDTH, _LEAST_ACTIONS = 4, 3  # below these a graph compares nothing
_VECTOR = 16  # a wide layer is a multiple of it, as XLA can take twice as long over the others
_NODES_FOR_ONE_LAYER, _NODES_GROWTH = 256, 4  # each layer adds SNIS error, so one more takes 4 times the nodes
_ACTIONS_PER_ROOT_WIDTH = 0.35  # candidates below the root, for each √width: each costs a row of edges at every node
_ROOT_ACTIONS, _ROOT_GROWTH = 32, 8  # candidates at the root for one action coordinate, and the factor for each more
_MOST_COVERED = 3  # action coordinates up to which a layer can cover the successors of all pairs
_TOP_FRACTION = 0.1  # with more, it covers only those of the best pairs
_SCENARIOS = 2  # one antithetic pair
_WEIGHTED_BACKUPS = "snis", "mom", "kde"  # those that a direct sample can join

_WINDOW = calibration.Window(0.68, 0.85, 0.95)  # of the budget; wide, as each trial compiles
# What an edge costs, as measured on the built-in domains: in the C kernel, and as multiples of that without it.
_KERNEL_EDGE_SECONDS, _COORDINATE_SECONDS = 3e-10, 3.5e-11
_PLAIN_EDGE, _EDGE_FOR_EACH_DRAW = 14.0, 5.0
_MOST_NODES, _BISECTIONS = 1e6, 20
_TYPICAL_NODES = 256  # for checks, before any calibration
_LAYER_SECONDS, _EDGE_SECONDS, _STEP_SECONDS = 1e-4, 1e-9, 1e-8  # rough costs, for a suite's estimate
_DEEPEST_TRIAL = 50  # layers, when tuning: the most that the paper uses
_MOST_PAIRS_IN_A_TRIAL = 8  # of antithetic scenarios
_STEPS_PER_PAIR = 5  # what a pair costs besides its rollout


class PaperOptions(Options):
    """The arguments of `gss.Planner` and of its parts. Without a `width`, a budget chooses those left unset."""

    width: PositiveInt | list[PositiveInt] | None = None
    n_actions: PositiveInt | list[PositiveInt] | None = None
    depth: PositiveInt | None = None
    primitives: list[list[float]] = Field(default_factory=list)
    counts: list[NonNegativeInt] | None = None
    noisy_share: float = Field(0.5, ge=0, le=1)
    noise: float = Field(0.15, gt=0)
    state_proposal: Literal["mixture", "gaussian", "fixed"] = "mixture"
    top_fraction: float | None = Field(None, gt=0, le=1)
    inflation: float = Field(1.0, gt=0)
    proposal_mean: float | list[float] | None = None
    proposal_std: float | list[float] | None = None
    tail: str = "rollout"  # or "zero", or file.py:function of (state, steps_left)
    rollout_steps: NonNegativeInt | None = None
    scenarios: NonNegativeInt | None = None  # of rollout noise, shared by a layer; with 0 each state draws its own
    backup: str = "snis"  # or another name, or file.py:function of (state, action, successors)
    density: str = "auto"
    bandwidth: float | list[float] | None = None
    direct_sample: bool | None = None


class _Choices(NamedTuple):
    """The options whose defaults depend on whether there is a budget."""

    top_fraction: float
    scenarios: int
    direct_sample: bool


class _PaperAgent:
    def __init__(self, planner: gss.Planner, info: dict[str, Any]) -> None:
        self.info = info

        def decide(state: jax.Array, seed: jax.Array, steps_left: jax.Array) -> tuple[jax.Array, ...]:
            plan = planner.plan(state, random.fold(jax.random.key(seed), steps_left), steps_left)
            return plan.action, plan.work, plan.value

        self._decide = compiling.program(decide)
        self.reset(0)
        state = np.asarray(planner.domain.initial(jax.random.key(0)), np.float64)
        jax.block_until_ready(self._decide(state, self._seed, np.int32(1)))

    def reset(self, seed: int) -> None:
        self._seed = np.uint32(seed)

    def act(self, state: np.ndarray, steps_left: int) -> Decision:
        action, work, value = self._decide(state, self._seed, np.int32(steps_left))
        if not math.isfinite(value):
            raise gss.InputError(
                "Every candidate action leads to a reward or a state of -inf or NaN in the planner's model, so none "
                "can be chosen. Use a finite penalty, or a guide that keeps clear of such states."
            )
        return Decision(np.asarray(action, np.float64), float(work))


def _choices(setup: Setup[PaperOptions]) -> _Choices:
    """As given; else those of `gss.Planner` at a fixed size, and under a budget those that suit a small graph."""
    options, domain = setup.options, setup.domain
    defaults = _Choices(top_fraction=1.0, scenarios=0, direct_sample=False)
    if options.width is None:
        covered = isinstance(domain.actions, gss.Finite) or domain.actions.dim <= _MOST_COVERED
        defaults = _Choices(
            top_fraction=1.0 if covered else _TOP_FRACTION,
            scenarios=0 if domain.guide is None else _SCENARIOS,  # only `gss.Rollout` takes random actions
            direct_sample=options.backup in _WEIGHTED_BACKUPS,
        )
    return defaults._replace(**options.model_dump(include=set(_Choices._fields), exclude_none=True))


def _size(setup: Setup[PaperOptions], nodes: float, layers: int | None = None) -> dict[str, Any]:
    """The graph that keeps to the options and, unless they fix its width, has about this many `nodes` and `layers`."""
    options, domain = setup.options, setup.domain
    lists = [sizes for sizes in (options.width, options.n_actions) if isinstance(sizes, list)]
    depth = len(lists[0]) if lists and "depth" not in options.model_fields_set else options.depth
    n_actions = options.n_actions or (sum(options.counts) if options.counts else None)
    if options.width is not None:
        return {"width": options.width, "n_actions": n_actions or DEFAULT_N_ACTIONS, "depth": depth or DEFAULT_DEPTH}
    depth = depth or layers or min(_depth(options, nodes), domain.horizon)
    width = max(_LEAST_WIDTH, round(nodes / min(depth, domain.horizon)))
    width -= width % _VECTOR if width > _VECTOR**2 else 0
    return {"width": width, "n_actions": n_actions or _candidates(domain, width, depth), "depth": depth}


def _depth(options: PaperOptions, nodes: float) -> int:
    """Few and wide layers, unless there is no tail to see past them."""
    if options.tail == "zero" or (options.tail == "rollout" and options.rollout_steps == 0):
        return max(1, min(DEFAULT_DEPTH, round(nodes / _LEAST_WIDTH)))
    return max(1, 1 + round(math.log(nodes / _NODES_FOR_ONE_LAYER, _NODES_GROWTH)))


def _candidates(domain: gss.Domain, width: int, depth: int) -> list[int]:
    """For each layer. The root is one node, so it can have as many as a whole layer has pairs at the same cost."""
    below = min(max(round(_ACTIONS_PER_ROOT_WIDTH * math.sqrt(width)), _LEAST_ACTIONS), DEFAULT_N_ACTIONS)
    root = min(_ROOT_ACTIONS * _ROOT_GROWTH ** (domain.actions.dim - 1), width * below)
    return [root] + [below] * (depth - 1)


def _planner(setup: Setup[PaperOptions], size: dict[str, Any]) -> gss.Planner:
    options, (top_fraction, scenarios, direct_sample) = setup.options, _choices(setup)
    proposal: gss.StateProposal = gss.TransitionMixture(top_fraction)
    if options.state_proposal == "gaussian":
        proposal = gss.FittedGaussian(top_fraction, options.inflation)
    elif options.state_proposal == "fixed":
        if options.proposal_mean is None or options.proposal_std is None:
            raise gss.InputError("state_proposal = 'fixed' needs `proposal_mean` and `proposal_std`. Add both.")
        proposal = gss.FixedGaussian(options.proposal_mean, options.proposal_std)
    tail: Any = resolve(options.tail, setup.folder) if ":" in options.tail else options.tail
    if tail == "rollout":
        steps = options.rollout_steps
        tail = gss.PolicyRollout(steps=steps, scenarios=scenarios) if scenarios else gss.Rollout(steps)
    return gss.Planner(
        setup.domain,
        **size,
        action_proposal=gss.ActionMixture(options.primitives, options.counts, options.noisy_share, options.noise),
        state_proposal=proposal,
        tail=tail,
        backup=gss.Learned(resolve(options.backup, setup.folder)) if ":" in options.backup else options.backup,
        density=options.density,
        bandwidth=options.bandwidth,
        direct_sample=direct_sample,
    )


def _layers(setup: Setup[PaperOptions]) -> tuple[float, float, float]:
    """The most width of any layer, the candidates for each of its nodes that give the most pairs, and the depth."""
    size = _size(setup, _TYPICAL_NODES)
    space = setup.domain.actions
    width = float(np.max(size["width"]))
    n_actions = np.atleast_1d(len(space.values) if isinstance(space, gss.Finite) else size["n_actions"])
    below_root = n_actions[1:] if len(n_actions) > 1 else n_actions
    return width, float(max(n_actions[0] / width, below_root.max())), min(size["depth"], setup.domain.horizon)


def _check(setup: Setup[PaperOptions]) -> None:
    domain = setup.domain
    width, n_actions, depth = _layers(setup)
    one_layer = n_actions * (6 * domain.state_dim + 4 * domain.actions.dim + 16)
    kept = depth * (2 * domain.state_dim + domain.actions.dim + 2 + n_actions * _choices(setup).direct_sample)
    memory.check_memory(width * (one_layer + kept), "Lower `width`, `n_actions` or `depth`.")
    _planner(setup, _size(setup, _TYPICAL_NODES))


def _seconds(setup: Setup[PaperOptions]) -> float:
    """On average half of the episode is left."""
    width, n_actions, depth = _layers(setup)
    choices, left = _choices(setup), setup.domain.horizon / 2
    rollouts = max(choices.scenarios, 1) * left / 2 if choices.direct_sample or choices.top_fraction < 1 else 0
    pair_seconds = width * _EDGE_SECONDS + (rollouts + _STEPS_PER_PAIR) * _STEP_SECONDS
    return min(depth, left) * (_LAYER_SECONDS + width * n_actions * pair_seconds)


def _expected_seconds(setup: Setup[PaperOptions], model: Model, size: dict[str, Any]) -> float:
    """Of an average decision. It only has to be near, and to grow as the real time does, since trials correct it."""
    domain, choices = setup.domain, _choices(setup)
    depth, width = min(size["depth"], domain.horizon), size["width"]
    n_actions = len(domain.actions.values) if isinstance(domain.actions, gss.Finite) else size["n_actions"]
    candidates = np.resize(n_actions, depth)
    pairs = candidates[0] + width * candidates[1:].sum()

    edge_seconds = _KERNEL_EDGE_SECONDS + _COORDINATE_SECONDS * domain.state_dim
    if model.density_name == "monte-carlo":
        edge_seconds *= _EDGE_FOR_EACH_DRAW * model.density.calls
    elif not (model.has_shared_covariance and model.reward_separates):
        edge_seconds *= _PLAIN_EDGE
    cost, scored = calibration.rollout_cost(domain), choices.direct_sample or choices.top_fraction < 1
    length = min(
        cost.steps, domain.horizon / 2, math.inf if setup.options.rollout_steps is None else setup.options.rollout_steps
    )
    rollout = (setup.options.tail == "rollout") * length * (max(choices.scenarios, 1) if domain.noise_dim else 1)
    steps = pairs * (_STEPS_PER_PAIR + scored * rollout) + width * rollout
    return depth * _LAYER_SECONDS + pairs * width * edge_seconds + steps * cost.step_seconds


def _size_for(setup: Setup[PaperOptions], model: Model, seconds: float) -> dict[str, Any]:
    """The largest graph that is expected to take no longer. What is too little for another layer goes to the width."""

    def largest(layers: int | None) -> dict[str, Any]:
        low, high = float(_LEAST_WIDTH), _MOST_NODES
        for _ in range(_BISECTIONS):
            middle = math.sqrt(low * high)
            if _expected_seconds(setup, model, _size(setup, middle, layers)) <= seconds:
                low = middle
            else:
                high = middle
        return _size(setup, low, layers)

    return largest(largest(None)["depth"])


def _build(setup: Setup[PaperOptions]) -> _PaperAgent:
    built: dict[str, _PaperAgent] = {}

    def agent_of(size: dict[str, Any]) -> _PaperAgent:
        if repr(size) not in built:
            planner = _planner(setup, size)
            built[repr(size)] = _PaperAgent(planner, size | _choices(setup)._asdict() | {"density": planner.density})
        return built[repr(size)]

    budget = setup.budget
    if budget is None:
        return agent_of(_size(setup, _TYPICAL_NODES))

    def calibrate() -> dict[str, Any]:
        """Each trial compiles, so the search runs over the load that is expected, which is nearly the real one."""
        model = Model(setup.domain, setup.options.density, setup.options.bandwidth)
        loads: dict[str, float] = {}

        def load_at(expected: float) -> float:
            size = _size_for(setup, model, expected * budget)
            if repr(size) not in loads:
                loads[repr(size)] = calibration.mean_decision_time(agent_of(size), setup.domain, budget) / budget
            return loads[repr(size)]

        fitted = calibration.fit_scale(load_at, _WINDOW.aim, _WINDOW)
        return fitted | {"size": _size_for(setup, model, fitted["scale"] * budget)}

    return agent_of(setup.calibrate(calibrate)["size"])


def _search_space(trial: Any, domain: gss.Domain) -> dict[str, Any]:
    """Each option keeps its default in half of the trials, as few draws of them all come near what a budget chooses."""
    drawn = {
        "depth": trial.suggest_int("depth", 1, min(domain.horizon, _DEEPEST_TRIAL), log=True),
        "rollout_steps": trial.suggest_int("rollout_steps", 1, domain.horizon, log=True),
        "noise": trial.suggest_float("noise", 0.01, 0.5, log=True),
        "noisy_share": trial.suggest_float("noisy_share", 0.0, 1.0),
        "top_fraction": trial.suggest_float("top_fraction", 0.05, 1.0, log=True),
        "direct_sample": trial.suggest_categorical("direct_sample", [True, False]),
    }
    if domain.guide is not None:
        drawn["scenarios"] = 2 * trial.suggest_int("pairs_of_scenarios", 1, _MOST_PAIRS_IN_A_TRIAL, log=True)
    return {name: value for name, value in drawn.items() if trial.suggest_categorical(f"set_{name}", [False, True])}


GSS_PAPER = PlannerKind(
    summary="Graph Sparse Sampling, Algorithm 1: one pass, with SNIS",
    options=PaperOptions,
    build=_build,
    uses_c=True,
    takes_budget=lambda options: options.width is None,
    chosen_by_budget=("depth", "top_fraction"),
    check=_check,
    search_space=_search_space,
    seconds=_seconds,
)
