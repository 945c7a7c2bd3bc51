"""Sparse Sampling (Kearns, Mansour and Ng, 2002): a full tree in which every action has successors of its own."""

import functools
import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from pydantic import PositiveInt

import gss
from baselines import calibration
from baselines.agent import Decision, Options, PlannerKind, Setup
from gss.compiler import compiling
from gss.graph import tails
from gss.graph.model import Model
from gss.pacing import clock
from gss.sampling import random

_MOST_AT_ONCE = 2**15  # leaves; a larger subtree is searched one child at a time, which bounds memory
_MOST_CHILDREN, _MOST_LEAVES, _MOST_DEPTH = 10**7, 10**13, 64
_LEAST_BRANCHING = 40  # a budget buys another level once each level can have this many children to a node
_ROUNDS, _LEAST_ROUNDS = 8, 3  # that a budget should hold, and that it must
_SPARE_LEAVES = 2  # a tree may be this many times too large for the budget: it then gets fewer rounds
_WINDOW = calibration.Window(1 / 3, 0.5, 1.0)  # so the aim is a tree that just fills it
_LEAVES_PER_SECOND, _FIRST_LEAVES = 2e5, (16.0, 1e4)  # a calibration's first guess, and its range
_LEAST_LEAVES = 2
_TIMINGS = 5  # of a round, of which the quickest counts
_CALL_SECONDS, _STEP_SECONDS = 1e-4, 2e-8  # rough costs, for a suite's estimate


class SparseSamplingOptions(Options):
    """What is not given is sized to the budget. With all three (two, for finite actions) the tree takes no budget."""

    width: PositiveInt | None = None  # successors of each action
    n_actions: PositiveInt | None = None  # drawn at each node as GSS draws them; a finite set is enumerated
    depth: PositiveInt | None = None
    tail: Literal["rollout", "zero"] = "rollout"  # "zero" is the original algorithm


class Tree(NamedTuple):
    width: int
    n_actions: int
    depth: int
    root_width: int


def root_estimates(
    domain: gss.Domain, tree: Tree, tail: str = "zero"
) -> Callable[[Array, Array, Array, Array], tuple[Array, Array, Array]]:
    """(state, action key, key, steps left) -> the root's actions [K, m], their values [K] and the simulator steps.

    The action key draws the root's actions, so estimates that share it can be averaged.
    """
    model, proposal = Model(domain), gss.ActionMixture()
    leaf_value = gss.Rollout() if tail == "rollout" else tails.Zero()

    def q_values(key: Array, states: Array, actions: Array, level: int, steps_left: Array) -> tuple[Array, Array]:
        width = tree.width if level else tree.root_width
        step_key, child_key = random.split(key, 2)
        parents = jnp.repeat(states, tree.n_actions * width, axis=0)
        taken = jnp.repeat(actions.reshape(-1, domain.actions.dim), width, axis=0)
        children, rewards = model.simulate(step_key, parents, taken)
        later, work = values(child_key, children, level + 1, steps_left - 1)
        targets = rewards + domain.discount * later
        return targets.reshape(len(states), tree.n_actions, width).mean(axis=2), work + len(children)

    def values(key: Array, states: Array, level: int, steps_left: Array) -> tuple[Array, Array]:
        if level == tree.depth:
            return tails.evaluate(leaf_value, model, key, states, steps_left)

        def expand(key: Array, states: Array) -> tuple[Array, Array]:
            action_key, key = random.split(key, 2)
            actions = proposal.propose(model, action_key, states, tree.n_actions)
            estimates, work = q_values(key, states, actions, level, steps_left)
            return jnp.where(model.is_terminal(states), 0.0, _nan_is_worst(estimates).max(axis=1)), work

        def unless_over(key: Array, states: Array) -> tuple[Array, Array]:
            goes_on = (steps_left > 0) & ~model.is_terminal(states).all()
            return lax.cond(goes_on, expand, lambda *_: (jnp.zeros(len(states)), jnp.zeros(())), key, states)

        leaves = (tree.n_actions * tree.width) ** (tree.depth - level)
        size = max(k for k in range(1, max(1, _MOST_AT_ONCE // leaves) + 1) if len(states) % k == 0)
        groups = jnp.arange(len(states) // size), states.reshape(-1, size, domain.state_dim)
        results, work = lax.map(lambda group: unless_over(random.fold(key, group[0]), group[1]), groups)
        return results.ravel(), work.sum()

    def estimate(state: Array, action_key: Array, key: Array, steps_left: Array) -> tuple[Array, Array, Array]:
        actions = proposal.propose(model, action_key, state[None], tree.n_actions)
        estimates, work = q_values(key, state[None], actions, 0, steps_left)
        return actions[0], _nan_is_worst(estimates[0]), work

    return estimate


def _nan_is_worst(values: Array) -> Array:
    return jnp.where(jnp.isnan(values), -jnp.inf, values)


class _SparseSamplingAgent:
    """With a budget, the root's successors are drawn in rounds for as long as another round fits."""

    def __init__(self, setup: Setup[SparseSamplingOptions], tree: Tree, budget: float | None) -> None:
        estimate = root_estimates(setup.domain, tree, setup.options.tail)

        def one_round(state: Array, counters: Array) -> Array:
            seed, steps_left, number = counters
            key = random.fold(jax.random.key(seed), steps_left)
            actions, q, work = estimate(state, random.fold(key, 0), random.fold(key, number), steps_left.astype(int))
            return jnp.column_stack([actions, q, jnp.full(len(q), work)])  # one transfer

        self.info = tree._asdict()
        self._round, self._budget, self._seed = compiling.program(one_round), budget, 0
        state = np.asarray(setup.domain.initial(jax.random.key(0)), np.float64)
        self._round(state, np.array([0, 1, 1], np.uint32)).block_until_ready()

    def reset(self, seed: int) -> None:
        self._seed = seed

    def act(self, state: np.ndarray, steps_left: int) -> Decision:
        deadline, start = clock.deadline_after(self._budget or 0.0, finish=1.0), clock.now()
        rounds, totals = 0, np.zeros((1, 2))
        while not rounds or (self._budget and (clock.now() - start) / rounds <= clock.time_left(deadline)):
            rounds += 1
            result = np.asarray(self._round(state, np.array([self._seed, steps_left, rounds], np.uint32)))
            totals = totals + result[:, -2:]
            clock.spend(float(result[0, -1]))
        return Decision(result[totals[:, 0].argmax(), :-2].astype(np.float64), totals[0, 1], rounds)


def _is_fixed(options: SparseSamplingOptions) -> bool:
    return None not in (options.width, options.depth)


def _tree(setup: Setup[SparseSamplingOptions], leaves: float) -> Tree:
    """The tree of about this many leaves that keeps to the options."""
    options, space = setup.options, setup.domain.actions
    width = options.width or (None if setup.domain.noise_dim else 1)
    n_actions = len(space.values) if isinstance(space, gss.Finite) else options.n_actions
    least = max(2, width * n_actions) if width and n_actions else max(_LEAST_BRANCHING, 4 * (width or n_actions or 1))
    depth = min(options.depth or max(1, int(math.log(leaves, least))), setup.domain.horizon, _MOST_DEPTH)
    branching = leaves ** (1 / depth)
    if n_actions is None:
        n_actions = max(2, int(branching / width if width else 2 * math.sqrt(branching)))
    width = width or max(1, int(branching / n_actions))
    return Tree(width, n_actions, depth, width if _is_fixed(options) else max(1, width // _ROUNDS))


def _round_leaves(tree: Tree) -> int:
    return tree.n_actions * tree.root_width * (tree.n_actions * tree.width) ** (tree.depth - 1)


def _fit(setup: Setup[SparseSamplingOptions], budget: float) -> list[int]:
    """The tree whose rounds, with the whole episode ahead, about fill the budget and each take at most a third."""
    state = np.asarray(setup.domain.initial(jax.random.key(0)), np.float64)

    @functools.cache
    def round_seconds(tree: Tree) -> float:
        agent = _SparseSamplingAgent(setup, tree, None)
        times: list[float] = []
        while len(times) < _TIMINGS and sum(times) < 2 * budget:
            start = clock.now()
            agent.act(state, setup.domain.horizon)
            times.append(clock.now() - start)
        return min(times)

    def load_at(leaves: float) -> float:
        tree = _tree(setup, max(leaves, _LEAST_LEAVES))
        return max(_LEAST_ROUNDS, leaves / _round_leaves(tree) / _SPARE_LEAVES) * round_seconds(tree) / budget

    guess = max(_FIRST_LEAVES[0], min(_LEAVES_PER_SECOND * budget, _FIRST_LEAVES[1]))
    return list(_tree(setup, max(calibration.fit_scale(load_at, guess, _WINDOW)["scale"], _LEAST_LEAVES)))


def _check(setup: Setup[SparseSamplingOptions]) -> None:
    options = setup.options
    if _is_fixed(options) and options.n_actions is None and isinstance(setup.domain.actions, gss.Box):
        raise gss.InputError("`width` and `depth` fix the tree. Give `n_actions` too, or leave one of them out.")
    if min(options.depth or 1, setup.domain.horizon) > _MOST_DEPTH:
        raise gss.InputError(f"`depth` is {options.depth}, and the limit is {_MOST_DEPTH}. Lower it.")
    tree = _tree(setup, _LEAST_LEAVES)
    children = tree.n_actions * tree.width
    if children > _MOST_CHILDREN or children**tree.depth > _MOST_LEAVES:
        raise gss.InputError(
            f"This tree has {children:,} children a node and about 1e{tree.depth * math.log10(children):.0f} leaves. "
            f"The limits are {_MOST_CHILDREN:,} and {_MOST_LEAVES:.0e}. Lower `width`, `n_actions` or `depth`."
        )


def _build(setup: Setup[SparseSamplingOptions]) -> _SparseSamplingAgent:
    _check(setup)
    budget = setup.budget
    if budget is None:
        return _SparseSamplingAgent(setup, _tree(setup, _LEAST_LEAVES), None)
    return _SparseSamplingAgent(setup, Tree(*setup.calibrate(lambda: _fit(setup, budget))), budget)


def _seconds(setup: Setup[SparseSamplingOptions]) -> float:
    """On average half of the episode is left."""
    steps_per_leaf = 2 + (setup.domain.horizon / 2 if setup.options.tail == "rollout" else 0)
    return _CALL_SECONDS + _round_leaves(_tree(setup, _LEAST_LEAVES)) * steps_per_leaf * _STEP_SECONDS


def _search_space(trial: Any, domain: gss.Domain) -> dict[str, Any]:
    return {"depth": trial.suggest_int("depth", 1, 4), "tail": trial.suggest_categorical("tail", ["rollout", "zero"])}


SPARSE_SAMPLING = PlannerKind(
    summary="Kearns' Sparse Sampling: a full tree, with guide rollouts at its leaves",
    options=SparseSamplingOptions,
    build=_build,
    uses_c=True,
    takes_budget=lambda options: not _is_fixed(options),
    check=_check,
    search_space=_search_space,
    seconds=_seconds,
)
