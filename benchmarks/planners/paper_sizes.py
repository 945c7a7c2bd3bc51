"""The options of `gss-paper`, and the graph that a budget buys where they leave its size open."""

import math
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveInt

import gss
from baselines import calibration
from baselines.agent import Options, Setup
from gss.graph.backups.densities import SharedGaussian
from gss.graph.backups.pilot import run_pilot
from gss.graph.model import Model
from gss.pacing import clock
from gss.planner import DEFAULT_DEPTH, DEFAULT_N_ACTIONS

# What a budget buys. Its one number, the scale, is the count of nodes in all layers.
_LEAST_WIDTH, _LEAST_ACTIONS = 4, 3  # below these a graph compares nothing
_NODES_FOR_ONE_LAYER, _NODES_GROWTH = 256, 4  # each layer adds SNIS error, so one more takes 4 times the nodes
_SLIGHT_NOISE = 0.05  # of a typical step, in every coordinate
_LEAST_QUIET_LAYERS = 3  # where the noise is slight; an action may take two steps to move what is rewarded
_ACTIONS_PER_ROOT_WIDTH = 0.35  # candidates below the root, for each √width: each costs a row of edges at every node
_MOST_COVERED = 3  # action coordinates up to which a layer can cover the successors of all pairs
_TOP_FRACTION = 0.1  # with more, it covers only those of the best pairs
_PAIRS_PER_ROOT_WIDTH = 0.25  # of antithetic scenarios for the rollouts from a single layer, for each √width
_WEIGHTED_BACKUPS = "snis", "mom", "kde"  # those that a direct sample can join

# What an edge costs, as measured on the built-in domains: in the C kernel, and as multiples of that without it.
_KERNEL_EDGE_SECONDS, _COORDINATE_SECONDS = 3e-10, 3.5e-11
_PLAIN_EDGE, _EDGE_FOR_EACH_DRAW = 14.0, 5.0
_MOST_NODES, _BISECTIONS = 1e6, 20
_LAYER_SECONDS = 1e-4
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


class Choices(NamedTuple):
    """The options whose defaults depend on whether there is a budget, and on the graph that it buys."""

    state_proposal: str
    top_fraction: float
    scenarios: int
    direct_sample: bool


class Costs(NamedTuple):
    edge_seconds: float
    step_seconds: float
    rollout_steps: float  # on average, from the start of an episode
    layer_seconds: float = _LAYER_SECONDS
    pair_steps: float = _STEPS_PER_PAIR


ROUGH_COSTS = Costs(1e-9, 1e-8, math.inf)  # for a suite's estimate


def choices_for(setup: Setup[PaperOptions], size: dict[str, Any]) -> Choices:
    """As given; else those of `gss.Planner` at a fixed size, and under a budget those that suit a small graph."""
    options, domain = setup.options, setup.domain
    defaults = Choices(state_proposal="mixture", top_fraction=1.0, scenarios=0, direct_sample=False)
    if options.width is None:
        deep = size["depth"] > 1
        covered = not deep or isinstance(domain.actions, gss.Finite) or domain.actions.dim <= _MOST_COVERED
        pairs_of_scenarios = 1 if deep else math.ceil(_PAIRS_PER_ROOT_WIDTH * math.sqrt(size["width"]))
        defaults = Choices(
            state_proposal="stratified",
            top_fraction=1.0 if covered else _TOP_FRACTION,
            scenarios=0 if domain.guide is None else 2 * pairs_of_scenarios,  # only `gss.Rollout` takes random actions
            direct_sample=options.backup in _WEIGHTED_BACKUPS and (deep or options.state_proposal is not None),
        )
    return defaults._replace(**options.model_dump(include=set(Choices._fields), exclude_none=True))


def size_of(setup: Setup[PaperOptions], nodes: float, layers: int | None = None) -> dict[str, Any]:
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
    affordable = 1 + round(math.log(nodes / _NODES_FOR_ONE_LAYER, _NODES_GROWTH))
    if isinstance(setup.domain.actions, gss.Finite):
        return max(affordable, 1)
    return max(affordable, _LEAST_QUIET_LAYERS) if _is_quiet(setup.domain) else 1


def _is_quiet(domain: gss.Domain) -> bool:
    """Below the root, candidates from a box cannot share their noise. Unless that is slight, the luckiest would win."""
    if domain.guide is None:  # then the rollouts act at random
        return False
    if not domain.noise_dim:
        return True
    pilot = run_pilot(domain)
    return bool((pilot.noise <= _SLIGHT_NOISE * pilot.scale).all())


def _root_candidates(domain: gss.Domain, width: int) -> int:
    """Each gets an even number of the layer's states, about as many as there are candidates along one coordinate."""
    each = 2 * max(round(width ** (1 / (domain.actions.dim + 1)) / 2), 1) if domain.noise_dim else 1
    return max(width // each, _LEAST_ACTIONS)


def pairs_of(setup: Setup[PaperOptions], size: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    """For each layer, its node-action pairs and the width of the next."""
    space, depth = setup.domain.actions, min(size["depth"], setup.domain.horizon)
    widths = np.resize(size["width"], depth).astype(float)
    candidates = np.resize(len(space.values) if isinstance(space, gss.Finite) else size["n_actions"], depth)
    return candidates * np.append(1, widths[:-1]), widths


def measured_costs(setup: Setup[PaperOptions], model: Model) -> Costs:
    """As measured, for this domain. Under a budget of steps, nothing else costs anything."""
    if setup.step_budget:
        return Costs(0.0, clock.STEP_SECONDS, calibration.rollout_cost(setup.domain).steps, 0.0, 1)
    edge = _KERNEL_EDGE_SECONDS + _COORDINATE_SECONDS * setup.domain.state_dim
    if model.density_name == "monte-carlo" or setup.options.backup == "kde":
        edge *= _EDGE_FOR_EACH_DRAW * model.density.calls
    elif not (isinstance(model.density, SharedGaussian) and model.reward_separates):
        edge *= _PLAIN_EDGE
    return Costs(edge, *calibration.rollout_cost(setup.domain))


def expected_seconds(setup: Setup[PaperOptions], size: dict[str, Any], costs: Costs) -> float:
    """Of an average decision, when half of the episode is left. Under a budget, trials correct it."""
    options, domain, choices = setup.options, setup.domain, choices_for(setup, size)
    pairs, widths = pairs_of(setup, size)
    most_steps = math.inf if options.rollout_steps is None else options.rollout_steps
    length = min(costs.rollout_steps, domain.horizon / 2, most_steps)
    rollout = (options.tail == "rollout") * length * (max(choices.scenarios, 1) if domain.noise_dim else 1)
    scored = choices.direct_sample or choices.top_fraction < 1
    steps = pairs.sum() * (costs.pair_steps + scored * rollout) + widths[-1] * rollout
    return float(len(pairs) * costs.layer_seconds + (pairs @ widths) * costs.edge_seconds + steps * costs.step_seconds)


def largest_size(setup: Setup[PaperOptions], costs: Costs, seconds: float) -> dict[str, Any]:
    """The largest graph that is expected to take no longer. What is too little for another layer goes to the width."""

    def largest(layers: int | None) -> dict[str, Any]:
        low, high = float(_LEAST_WIDTH), _MOST_NODES
        for _ in range(_BISECTIONS):
            middle = math.sqrt(low * high)
            if expected_seconds(setup, size_of(setup, middle, layers), costs) <= seconds:
                low = middle
            else:
                high = middle
        return size_of(setup, low, layers)

    return largest(largest(None)["depth"])
