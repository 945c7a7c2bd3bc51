"""`gss-paper`: Algorithm 1, at a fixed size or sized to a budget."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import gss
from baselines import calibration, memory
from baselines.agent import Decision, PlannerKind, Setup
from benchmarks.planners import paper_sizes
from benchmarks.planners.paper_sizes import PaperOptions
from gss.compiler import compiling
from gss.graph import trials
from gss.graph.layer import Root
from gss.graph.model import Model
from gss.graph.state_proposals import Stratified
from gss.loading.references import resolve
from gss.pacing import clock
from gss.sampling import random

_TRIALS, _STANDARD_ERRORS = 256, 1.0  # scenarios that confirm an action, and the margin by which they must
_LEAST_TRIALS, _CONFIRMING_SHARE = 8, 0.25  # the share of a budget of steps, which may afford fewer
_CONFIRMING = 2**20  # their random stream, far from those of the layers

_WINDOW = calibration.Window(0.73, 0.85, 0.95)  # of the budget; wide, as each trial compiles
_STEPS_WINDOW, _MOST_STEPS = calibration.Window(0.9, 0.93, 0.97), 1.07  # of so many budgets of steps
_TYPICAL_NODES = 256  # for checks, before any calibration
_DEEPEST_TRIAL = 50  # layers, when tuning: the most that the paper uses
_MOST_PAIRS_IN_A_TRIAL = 8  # of antithetic scenarios


class _Confirmation(NamedTuple):
    scenarios: int
    steps: int


class _PaperAgent:
    def __init__(self, planner: gss.Planner, info: dict[str, Any], confirmation: _Confirmation | None) -> None:
        self.info = info

        def decide(state: jax.Array, seed: jax.Array, steps_left: jax.Array) -> tuple[jax.Array, ...]:
            key = random.fold(jax.random.key(seed), steps_left)
            plan = planner.plan(state, key, steps_left)
            if not confirmation:
                return plan.action, plan.work, plan.value
            root = Root(state, random.fold(key, _CONFIRMING), steps_left)
            action, work = _confirmed(planner.domain, root, plan.action, confirmation)
            return action, plan.work + work, plan.value

        self._decide = compiling.program(decide)
        self.reset(0)
        state = np.asarray(planner.domain.initial(jax.random.key(0)), np.float64)
        jax.block_until_ready(self._decide(state, self._seed, np.int32(1)))

    def reset(self, seed: int) -> None:
        self._seed = np.uint32(seed)

    def act(self, state: np.ndarray, steps_left: int) -> Decision:
        action, work, self._value = self._decide(state, self._seed, np.int32(steps_left))
        if not math.isfinite(self._value):
            raise gss.InputError(
                "Every candidate action leads to a reward or a state of -inf or NaN in the planner's model, so none "
                "can be chosen. Use a finite penalty, or a guide that keeps clear of such states."
            )
        decision = Decision(np.asarray(action, np.float64), float(work))
        clock.spend(decision.work)
        return decision

    def diagnose(self) -> Mapping[str, Any]:
        return {"best value": float(self._value)}


def _confirmed(domain: gss.Domain, root: Root, action: jax.Array, size: _Confirmation) -> tuple[jax.Array, jax.Array]:
    """`action` if on fresh noise it beats the guide's by more than the error, else that. Also the simulator steps."""
    both = jnp.stack([action, domain.guide_action(root.state)], axis=1)
    (own, guided), work = trials.returns(domain, domain.guide_action, root, both, size.scenarios, size.steps)
    better = (trials.bound(own - guided, -_STANDARD_ERRORS) > 0) | ~jnp.isfinite(guided).all()
    return jnp.where(better, both[:, 0], both[:, 1]), work


def _confirmation(setup: Setup[PaperOptions], size: dict[str, Any]) -> _Confirmation | None:
    """Under a budget, a single layer values an action with the guide after it. Fresh rollouts can test just that."""
    options, domain = setup.options, setup.domain
    if options.width is not None or size["depth"] > 1 or options.tail != "rollout" or domain.guide is None:
        return None
    steps = domain.horizon if options.rollout_steps is None else 1 + options.rollout_steps
    if not setup.step_budget:
        return _Confirmation(_TRIALS, steps)
    length = min(steps, calibration.rollout_cost(domain).steps / 2)  # on average, with half of an episode left
    pairs = int(_CONFIRMING_SHARE * setup.step_budget / (2 * length) / 2)
    return _Confirmation(min(max(2 * pairs, _LEAST_TRIALS), _TRIALS), steps)


def _planner(setup: Setup[PaperOptions], size: dict[str, Any]) -> gss.Planner:
    options, (kind, top_fraction, scenarios, direct_sample) = setup.options, paper_sizes.choices_for(setup, size)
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


def _check(setup: Setup[PaperOptions]) -> None:
    domain, size = setup.domain, paper_sizes.size_of(setup, _TYPICAL_NODES)
    pairs, widths = paper_sizes.pairs_of(setup, size)
    one_layer = pairs.max() * (6 * domain.state_dim + 4 * domain.actions.dim + 16)
    kept = widths.sum() * (2 * domain.state_dim + domain.actions.dim + 2)
    kept += pairs.sum() * paper_sizes.choices_for(setup, size).direct_sample
    memory.check_memory(one_layer + kept, "Lower `width`, `n_actions` or `depth`.")
    _planner(setup, size)


def _build(setup: Setup[PaperOptions]) -> _PaperAgent:
    built: dict[str, _PaperAgent] = {}

    def agent_of(size: dict[str, Any]) -> _PaperAgent:
        if repr(size) not in built:
            planner = _planner(setup, size)
            info = size | paper_sizes.choices_for(setup, size)._asdict() | {"density": planner.density}
            built[repr(size)] = _PaperAgent(planner, info, _confirmation(setup, size))
        return built[repr(size)]

    budget = setup.budget
    if budget is None:
        return agent_of(paper_sizes.size_of(setup, _TYPICAL_NODES))

    def calibrate() -> dict[str, Any]:
        """Each trial compiles, so the search runs over the load that is expected, which is nearly the real one."""
        costs = paper_sizes.measured_costs(setup, Model(setup.domain, setup.options.density, setup.options.bandwidth))
        window, allowed = (_STEPS_WINDOW, _MOST_STEPS * budget) if setup.step_budget else (_WINDOW, budget)
        loads: dict[str, float] = {}

        def load_at(expected: float) -> float:
            size = paper_sizes.largest_size(setup, costs, expected * allowed)
            if repr(size) not in loads:
                loads[repr(size)] = calibration.mean_decision_time(agent_of(size), setup.domain, budget) / allowed
            return loads[repr(size)]

        fitted = calibration.fit_scale(load_at, window.aim, window)
        return fitted | {"size": paper_sizes.largest_size(setup, costs, fitted["scale"] * allowed)}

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
    seconds=lambda setup: paper_sizes.expected_seconds(
        setup, paper_sizes.size_of(setup, _TYPICAL_NODES), paper_sizes.ROUGH_COSTS
    ),
)
