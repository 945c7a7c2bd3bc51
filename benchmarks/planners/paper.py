"""`gss-paper`: Algorithm 1, at a fixed size or sized to a budget."""

import math
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from pydantic import Field, NonNegativeInt, PositiveInt

import gss
from baselines import calibration, memory
from baselines.agent import Decision, Options, PlannerKind, Setup
from gss.compiler import compiling
from gss.graph import trials
from gss.graph.backups.densities import SharedGaussian
from gss.graph.layer import Root
from gss.graph.model import Model
from gss.graph.state_proposals import Stratified
from gss.loading.references import resolve
from gss.planner import DEFAULT_DEPTH, DEFAULT_N_ACTIONS
from gss.sampling import random

# What a budget buys. Its one number, the scale, is the count of nodes in all layers.
_LEAST_WIDTH, _LEAST_ACTIONS = 4, 3  # below these a graph compares nothing
_NODES_FOR_ONE_LAYER, _NODES_GROWTH = 256, 4  # each layer adds SNIS error, so one more takes 4 times the nodes
_ACTIONS_PER_ROOT_WIDTH = 0.35  # candidates below the root, for each √width: each costs a row of edges at every node
_MOST_COVERED = 3  # action coordinates up to which a layer can cover the successors of all pairs
_TOP_FRACTION = 0.1  # with more, it covers only those of the best pairs
_PAIRS_PER_ROOT_WIDTH = 0.25  # of antithetic scenarios for the rollouts from a single layer, for each √width
_TRIALS, _STANDARD_ERRORS = 256, 1.0  # scenarios that confirm an action, and the margin by which they must
_CONFIRMING = 2**20  # their random stream, far from those of the layers
_WEIGHTED_BACKUPS = "snis", "mom", "kde"  # those that a direct sample can join

_WINDOW = calibration.Window(0.73, 0.85, 0.95)  # of the budget; wide, as each trial compiles
# What an edge costs, as measured on the built-in domains: in the C kernel, and as multiples of that without it.
_KERNEL_EDGE_SECONDS, _COORDINATE_SECONDS = 3e-10, 3.5e-11
_PLAIN_EDGE, _EDGE_FOR_EACH_DRAW = 14.0, 5.0
_MOST_NODES, _BISECTIONS = 1e6, 20
_TYPICAL_NODES = 256  # for checks, before any calibration
_LAYER_SECONDS = 1e-4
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
    state_proposal: Literal["mixture", "stratified", "gaussian", "fixed"] | None = None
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
    """The options whose defaults depend on whether there is a budget, and on the graph that it buys."""

    state_proposal: str
    top_fraction: float
    scenarios: int
    direct_sample: bool


class _Costs(NamedTuple):
    edge_seconds: float
    step_seconds: float
    rollout_steps: float  # on average, from the start of an episode


_ROUGH_COSTS = _Costs(1e-9, 1e-8, math.inf)  # for a suite's estimate


class _PaperAgent:
    def __init__(self, planner: gss.Planner, info: dict[str, Any], confirmed_steps: int = 0) -> None:
        self.info = info

        def decide(state: jax.Array, seed: jax.Array, steps_left: jax.Array) -> tuple[jax.Array, ...]:
            key = random.fold(jax.random.key(seed), steps_left)
            plan = planner.plan(state, key, steps_left)
            if not confirmed_steps:
                return plan.action, plan.work, plan.value
            root = Root(state, random.fold(key, _CONFIRMING), steps_left)
            action, work = _confirmed(planner.domain, root, plan.action, confirmed_steps)
            return action, plan.work + work, plan.value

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


def _confirmed(domain: gss.Domain, root: Root, action: jax.Array, steps: int) -> tuple[jax.Array, jax.Array]:
    """`action` if on fresh noise it beats the guide's by more than the error, else that. Also the simulator steps."""
    both = jnp.stack([action, domain.guide_action(root.state)], axis=1)
    (own, guided), work = trials.returns(domain, domain.guide_action, root, both, _TRIALS, steps)
    better = (trials.bound(own - guided, -_STANDARD_ERRORS) > 0) | ~jnp.isfinite(guided).all()
    return jnp.where(better, both[:, 0], both[:, 1]), work


def _confirmed_steps(setup: Setup[PaperOptions], size: dict[str, Any]) -> int:
    """Under a budget, a single layer values an action with the guide after it. Fresh rollouts can test just that."""
    options, domain = setup.options, setup.domain
    if options.width is not None or size["depth"] > 1 or options.tail != "rollout" or domain.guide is None:
        return 0
    return domain.horizon if options.rollout_steps is None else 1 + options.rollout_steps


def _choices(setup: Setup[PaperOptions], size: dict[str, Any]) -> _Choices:
    """As given; else those of `gss.Planner` at a fixed size, and under a budget those that suit a small graph."""
    options, domain = setup.options, setup.domain
    defaults = _Choices(state_proposal="mixture", top_fraction=1.0, scenarios=0, direct_sample=False)
    if options.width is None:
        deep = size["depth"] > 1
        covered = not deep or isinstance(domain.actions, gss.Finite) or domain.actions.dim <= _MOST_COVERED
        pairs_of_scenarios = 1 if deep else math.ceil(_PAIRS_PER_ROOT_WIDTH * math.sqrt(size["width"]))
        defaults = _Choices(
            state_proposal="stratified",
            top_fraction=1.0 if covered else _TOP_FRACTION,
            scenarios=0 if domain.guide is None else 2 * pairs_of_scenarios,  # only `gss.Rollout` takes random actions
            direct_sample=options.backup in _WEIGHTED_BACKUPS and (deep or options.state_proposal is not None),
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
    depth = depth or layers or min(_depth(setup, nodes), domain.horizon)
    width = max(_LEAST_WIDTH, round(nodes / min(depth, domain.horizon)))
    if isinstance(domain.actions, gss.Finite):
        root = len(domain.actions.values)
        n_actions = n_actions or root
    elif n_actions:
        root = n_actions[0] if isinstance(n_actions, list) else n_actions
    else:
        root = _root_candidates(domain, width)
        below = min(max(round(_ACTIONS_PER_ROOT_WIDTH * math.sqrt(width)), _LEAST_ACTIONS), DEFAULT_N_ACTIONS)
        n_actions = [root] + [below] * (depth - 1)
    return {"width": width - width % root if width > root else width, "n_actions": n_actions, "depth": depth}


def _depth(setup: Setup[PaperOptions], nodes: float) -> int:
    """Few and wide layers, unless there is no tail to see past them."""
    options = setup.options
    if options.tail == "zero" or (options.tail == "rollout" and options.rollout_steps == 0):
        return max(1, min(DEFAULT_DEPTH, round(nodes / _LEAST_WIDTH)))
    if not isinstance(setup.domain.actions, gss.Finite):
        return 1
    return max(1, 1 + round(math.log(nodes / _NODES_FOR_ONE_LAYER, _NODES_GROWTH)))


def _root_candidates(domain: gss.Domain, width: int) -> int:
    """Each gets an even number of the layer's states, about as many as there are candidates along one coordinate."""
    each = 2 * max(round(width ** (1 / (domain.actions.dim + 1)) / 2), 1) if domain.noise_dim else 1
    return max(width // each, _LEAST_ACTIONS)


def _planner(setup: Setup[PaperOptions], size: dict[str, Any]) -> gss.Planner:
    options, (kind, top_fraction, scenarios, direct_sample) = setup.options, _choices(setup, size)
    proposal: gss.StateProposal = gss.TransitionMixture(top_fraction)
    if kind == "stratified":
        proposal = Stratified(top_fraction)
    elif kind == "gaussian":
        proposal = gss.FittedGaussian(top_fraction, options.inflation)
    elif kind == "fixed":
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


def _pairs(setup: Setup[PaperOptions], size: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    """For each layer, its node-action pairs and the width of the next."""
    space, depth = setup.domain.actions, min(size["depth"], setup.domain.horizon)
    widths = np.resize(size["width"], depth).astype(float)
    candidates = np.resize(len(space.values) if isinstance(space, gss.Finite) else size["n_actions"], depth)
    return candidates * np.append(1, widths[:-1]), widths


def _check(setup: Setup[PaperOptions]) -> None:
    domain, size = setup.domain, _size(setup, _TYPICAL_NODES)
    pairs, widths = _pairs(setup, size)
    one_layer = pairs.max() * (6 * domain.state_dim + 4 * domain.actions.dim + 16)
    kept = widths.sum() * (2 * domain.state_dim + domain.actions.dim + 2)
    kept += pairs.sum() * _choices(setup, size).direct_sample
    memory.check_memory(one_layer + kept, "Lower `width`, `n_actions` or `depth`.")
    _planner(setup, size)


def _costs(setup: Setup[PaperOptions], model: Model) -> _Costs:
    """As measured, for this domain."""
    edge = _KERNEL_EDGE_SECONDS + _COORDINATE_SECONDS * setup.domain.state_dim
    if model.density_name == "monte-carlo" or setup.options.backup == "kde":
        edge *= _EDGE_FOR_EACH_DRAW * model.density.calls
    elif not (isinstance(model.density, SharedGaussian) and model.reward_separates):
        edge *= _PLAIN_EDGE
    return _Costs(edge, *calibration.rollout_cost(setup.domain))


def _seconds(setup: Setup[PaperOptions], size: dict[str, Any], costs: _Costs) -> float:
    """Of an average decision, when half of the episode is left. Under a budget, trials correct it."""
    options, domain, choices = setup.options, setup.domain, _choices(setup, size)
    pairs, widths = _pairs(setup, size)
    most_steps = math.inf if options.rollout_steps is None else options.rollout_steps
    length = min(costs.rollout_steps, domain.horizon / 2, most_steps)
    rollout = (options.tail == "rollout") * length * (max(choices.scenarios, 1) if domain.noise_dim else 1)
    scored = choices.direct_sample or choices.top_fraction < 1
    steps = pairs.sum() * (_STEPS_PER_PAIR + scored * rollout) + widths[-1] * rollout
    return float(len(pairs) * _LAYER_SECONDS + (pairs @ widths) * costs.edge_seconds + steps * costs.step_seconds)


def _size_for(setup: Setup[PaperOptions], costs: _Costs, seconds: float) -> dict[str, Any]:
    """The largest graph that is expected to take no longer. What is too little for another layer goes to the width."""

    def largest(layers: int | None) -> dict[str, Any]:
        low, high = float(_LEAST_WIDTH), _MOST_NODES
        for _ in range(_BISECTIONS):
            middle = math.sqrt(low * high)
            if _seconds(setup, _size(setup, middle, layers), costs) <= seconds:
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
            info = size | _choices(setup, size)._asdict() | {"density": planner.density}
            built[repr(size)] = _PaperAgent(planner, info, _confirmed_steps(setup, size))
        return built[repr(size)]

    budget = setup.budget
    if budget is None:
        return agent_of(_size(setup, _TYPICAL_NODES))

    def calibrate() -> dict[str, Any]:
        """Each trial compiles, so the search runs over the load that is expected, which is nearly the real one."""
        costs = _costs(setup, Model(setup.domain, setup.options.density, setup.options.bandwidth))
        loads: dict[str, float] = {}

        def load_at(expected: float) -> float:
            size = _size_for(setup, costs, expected * budget)
            if repr(size) not in loads:
                loads[repr(size)] = calibration.mean_decision_time(agent_of(size), setup.domain, budget) / budget
            return loads[repr(size)]

        fitted = calibration.fit_scale(load_at, _WINDOW.aim, _WINDOW)
        return fitted | {"size": _size_for(setup, costs, fitted["scale"] * budget)}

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
    chosen_by_budget=("depth", "top_fraction", "state_proposal", "direct_sample"),
    check=_check,
    search_space=_search_space,
    seconds=lambda setup: _seconds(setup, _size(setup, _TYPICAL_NODES), _ROUGH_COSTS),
)
