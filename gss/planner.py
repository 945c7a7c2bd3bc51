"""Graph Sparse Sampling: Algorithm 1 of Lev-Yehudi and Indelman, as one compiled program of fixed shape."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike

from gss import _parts, tails
from gss._arguments import shaped
from gss._fast import compiling, random
from gss.action_proposals import ActionMixture
from gss.domain import Domain
from gss.errors import InputError, whole_number
from gss.model import Model
from gss.plan import Graph, Plan
from gss.protocols import ActionProposal, Backup, Estimate, Pairs, StateProposal, Successors, TailValue
from gss.simulated_backups import Learned, Nearest
from gss.spaces import Box, Finite
from gss.state_proposals import FixedGaussian, TransitionMixture
from gss.weighted_backups import SNIS

_ACTIONS, _SAMPLES, _TARGETS, _STATES, _BACKUP, _TAIL = range(6)  # a layer's random streams


class _Root(NamedTuple):
    state: Array
    key: Array
    steps_left: Array

    def stream(self, t: Array | int, purpose: int) -> Array:
        return random.fold(self.key, 8 * t + purpose)


class _Expanded(NamedTuple):
    """What the forward pass keeps of a layer. Its actions are drawn again on the way back, to save memory."""

    states: Array  # [width, n]
    targets: Array | None  # [pairs], for the direct sample
    successors: Array  # [next width, n]
    log_proposal: Array  # [next width]
    work: Array


class _BackedUp(NamedTuple):
    values: Array  # [width]
    best_actions: Array  # [width, m]
    diagnostics: Array  # ess, overlap, max_ratio, work


class Planner:
    """Plans by sampling layers of states that all node-action pairs of the layer before share.

    Args:
        domain: The problem.
        width: States in each layer after the root (the paper's C): one number, or one for each layer.
        n_actions: Candidates at each node (K), likewise. A finite action set is enumerated instead.
        depth: Layers (T). By default as many as `width` or `n_actions` lists, or 12. Never past the episode's end.
        action_proposal: `ActionMixture()` by default.
        state_proposal: `TransitionMixture()` by default.
        tail: "rollout", "zero", a function of (state, steps left), or a `TailValue`.
        backup: "snis", "mom", "kde", "nearest", "learned", or a `Backup`.
        density: "linearised", "sigma-point", "monte-carlo", or "exact" for the domain's `log_density`.
            "auto" is "exact" where the domain has one, else "linearised".
        bandwidth: The smoothing τ, in place of the domain's.
        direct_sample: Whether each pair's own sampled target joins its weighted sum as one more sample.
    """

    def __init__(
        self,
        domain: Domain,
        width: int | Sequence[int] = 512,
        n_actions: int | Sequence[int] = 64,
        depth: int | None = None,
        *,
        action_proposal: ActionProposal | None = None,
        state_proposal: StateProposal | None = None,
        tail: str | Callable[[Array, Array], Any] | TailValue = "rollout",
        backup: str | Backup = "snis",
        density: str = "auto",
        bandwidth: ArrayLike | None = None,
        direct_sample: bool = False,
    ) -> None:
        if not isinstance(domain, Domain):
            raise InputError(f"`domain` must be a gss.Domain, not {domain!r}. gss.domains.load(name) gives one.")
        if depth is None:
            depth = next((len(sizes) for sizes in (width, n_actions) if isinstance(sizes, list | tuple)), 12)
        depth = whole_number("depth", depth)
        widths, candidates = _parts.per_layer("width", width, depth), _parts.per_layer("n_actions", n_actions, depth)
        if isinstance(domain.actions, Finite) and (action_proposal is None or type(action_proposal) is ActionMixture):
            candidates = [len(domain.actions.values)] * depth
        self.domain = domain
        self.depth = min(depth, domain.horizon)
        self._sizes = list(zip([1, *widths], candidates, widths, strict=False))[: self.depth]
        self._model = Model(domain, density, bandwidth)
        self._actions = _parts.part("action_proposal", action_proposal or ActionMixture(), ActionProposal)
        self._proposal = _parts.part("state_proposal", state_proposal or TransitionMixture(), StateProposal)
        self._tail = _parts.tail(tail)
        self._backup = _parts.part("backup", backup, Backup, _parts.BACKUPS)
        self._direct_sample = direct_sample
        if direct_sample and isinstance(self._backup, Nearest | Learned):
            raise InputError("`direct_sample` joins a weighted sum. Turn it off, or use backup 'snis', 'mom' or 'kde'.")
        self._check_parts()
        self._plan = compiling.nestable_jit(lambda root: self._search(root)[0])
        self._graph = compiling.nestable_jit(lambda root: self._search(root)[1:])

    def plan(self, state: ArrayLike, key: Array, steps_left: int | Array | None = None) -> Plan:
        """Plan from `state` [n], with `steps_left` in the episode (all, by default). Pure: `jit` and `vmap` it."""
        return self._plan(self._root(state, key, steps_left))

    def graph(self, state: ArrayLike, key: Array, steps_left: int | None = None) -> Graph:
        """The graph behind `plan` with the same arguments, for `analysis.plot_graph`."""
        root = self._root(state, key, steps_left)
        expanded, backed_up, tail_values = self._graph(root)
        depth = min(self.depth, int(root.steps_left))
        states = [root.state[None], *(layer for run in expanded for layer in run.successors)][: depth + 1]
        values = [*(layer for run in backed_up for layer in run.values), tail_values][: depth + 1]
        actions, path = [layer for run in backed_up for layer in run.best_actions], [0]
        for t in range(depth):
            aim = self.domain.simulate(states[t][path[t]], actions[t][path[t]], jnp.zeros(self.domain.noise_dim))
            path.append(int((((states[t + 1] - aim) / (states[t + 1].std(axis=0) + 1e-30)) ** 2).sum(axis=1).argmin()))
        return Graph(states, values, path)

    def _check_parts(self) -> None:
        """Refuse now what the first plan would: a built-in part that does not suit the domain or the sizes."""
        if isinstance(self._actions, ActionMixture) and isinstance(self.domain.actions, Box):
            for _, n_actions, _ in set(self._sizes):
                self._actions._split(self.domain.actions, n_actions)
        if isinstance(self._proposal, FixedGaussian):
            self._proposal._moments(self.domain.state_dim)
        if isinstance(self._backup, SNIS):
            self._backup.calls(self._model)

    def _root(self, state: ArrayLike, key: Array, steps_left: int | Array | None) -> _Root:
        steps = self.domain.horizon if steps_left is None else steps_left
        if not isinstance(steps, Array):
            steps = np.int32(whole_number("steps_left", steps, least=0))  # type: ignore[assignment]
        if (
            not hasattr(key, "dtype")
            or (key.ndim and key.dtype != np.uint32)
            or not (key.ndim or jnp.issubdtype(key.dtype, jax.dtypes.prng_key))
        ):
            raise InputError(f"`key` must be one JAX key, such as jax.random.key(0), not {key!r}.")
        return _Root(shaped("`state`", state, (self.domain.state_dim,)), key, jnp.asarray(steps, jnp.int32))

    def _search(self, root: _Root) -> tuple[Plan, list[_Expanded], list[_BackedUp], Array]:
        """Algorithm 1. Neighbouring layers of one size form a run, compiled once however long it is."""
        runs = [
            (np.array([t for t, _ in layers], np.int32), *size[1:])
            for size, layers in itertools.groupby(enumerate(self._sizes), key=lambda layer: layer[1])
        ]
        states, expanded = root.state[None], []
        for ts, n_actions, width in runs:
            states, run = self._forward(root, ts, states, n_actions, width)
            expanded.append(run)

        beyond = jnp.maximum(root.steps_left - self.depth, 0)
        tail_values, tail_work = tails.evaluate(self._tail, self._model, root.stream(self.depth, _TAIL), states, beyond)

        values, backed_up = tail_values, []
        for (ts, n_actions, _), run in zip(reversed(runs), reversed(expanded), strict=True):
            (values, actions, q_values), results = self._backward(root, ts, run, n_actions, values)
            backed_up.insert(0, results)

        ess, overlap, max_ratio, backup_work = jnp.concatenate([run.diagnostics for run in backed_up]).T
        work = sum(run.work.sum() for run in expanded) + tail_work + backup_work.sum()
        plan = Plan(backed_up[0].best_actions[0, 0], values[0], actions, q_values, ess, overlap, max_ratio, work)
        return plan, expanded, backed_up, tail_values

    def _pairs(self, root: _Root, t: Array, states: Array, n_actions: int) -> Pairs:
        live = ~self._model.is_terminal(states)
        states = jnp.where(live[:, None], states, root.state)  # the dynamics need not be defined past the end
        actions = self._actions.propose(self._model, root.stream(t, _ACTIONS), states, n_actions)
        actions = shaped("The action proposal's result", actions, (len(states), n_actions, self.domain.actions.dim))
        states, live = (jnp.repeat(array, n_actions, axis=0) for array in (states, live))
        return Pairs(t, states, actions.reshape(len(states), -1), live, None, None)

    def _forward(
        self, root: _Root, ts: np.ndarray, first: Array, n_actions: int, width: int
    ) -> tuple[Array, _Expanded]:
        model = self._model

        def expand(t: Array, states: Array) -> _Expanded:
            pairs = self._pairs(root, t, states, n_actions)
            sampled, rewards = model.simulate(root.stream(t, _SAMPLES), pairs.states, pairs.actions)
            targets, work = None, jnp.zeros(())
            if self._direct_sample or getattr(self._proposal, "uses_targets", True):
                key, steps_left = root.stream(t, _TARGETS), root.steps_left - t - 1
                values, work = tails.evaluate(self._tail, model, key, sampled, steps_left)
                targets, work = rewards + self.domain.discount * values, work + len(sampled)
            pairs = pairs._replace(sampled=sampled, targets=targets)
            successors, log_proposal = self._proposal.sample(model, root.stream(t, _STATES), pairs, width)
            return _Expanded(
                states,
                targets if self._direct_sample else None,
                shaped("The state proposal's layer", successors, (width, self.domain.state_dim)),
                shaped("The state proposal's log density", log_proposal, (width,)),
                work + width,
            )

        def step(states: Array, t: Array) -> tuple[Array, _Expanded]:
            layer = _unless_over(root, t, expand, states)
            return layer.successors, layer

        return _scan(step, first, ts, len(ts))

    def _backward(
        self, root: _Root, ts: np.ndarray, run: _Expanded, n_actions: int, last: Array
    ) -> tuple[tuple[Array, Array, Array], _BackedUp]:
        """Returns the values of the run's first layer, with its first node's candidates and their action values."""
        calls = self._backup.calls(self._model) if hasattr(self._backup, "calls") else 0

        def back_up(t: Array, layer: _Expanded, values: Array) -> tuple[_BackedUp, Array, Array]:
            pairs = self._pairs(root, t, layer.states, n_actions)._replace(targets=layer.targets)
            successors = Successors(layer.successors, values, layer.log_proposal)
            result = self._backup.estimate(self._model, root.stream(t, _BACKUP), pairs, successors)
            estimate = result if isinstance(result, Estimate) else Estimate(result)
            q_values = shaped("The backup's result", estimate.q_values, pairs.live.shape)
            q_values = jnp.where(pairs.live & (t < root.steps_left), q_values, 0.0).reshape(-1, n_actions)
            actions = pairs.actions.reshape(*q_values.shape, -1)
            best = jnp.argmax(jnp.where(jnp.isnan(q_values), -jnp.inf, q_values), axis=1)
            nodes = jnp.arange(len(best))
            diagnostics = jnp.array([*_diagnose(estimate, pairs.live), calls * len(pairs.live)], float)
            return _BackedUp(q_values[nodes, best], actions[nodes, best], diagnostics), actions[0], q_values[0]

        def step(carry: tuple[Array, Array, Array], inputs: tuple[Array, _Expanded]) -> tuple[Any, _BackedUp]:
            result, actions, q_values = _unless_over(root, inputs[0], back_up, inputs[1], carry[0])
            return (result.values, actions, q_values), result

        start = last, jnp.zeros((n_actions, self.domain.actions.dim)), jnp.zeros(n_actions)
        return _scan(step, start, (ts, run), len(ts), reverse=True)


def _unless_over(root: _Root, t: Array, function: Callable[..., Any], *arguments: Any) -> Any:
    """`function(t, *arguments)`, or zeros, at no cost, for a layer past the end of the episode."""
    traced = jax.jit(function)  # so that finding its shapes and running it share one trace
    shapes = traced.eval_shape(t, *arguments)
    zeros = jax.tree.map(lambda shape: jnp.zeros(shape.shape, shape.dtype), shapes)
    return lax.cond(t < jnp.maximum(root.steps_left, 1), lambda: traced(t, *arguments), lambda: zeros)


def _scan(step: Callable[..., Any], start: Any, inputs: Any, length: int, reverse: bool = False) -> Any:
    """`lax.scan`, except that a run of one layer may change the carry's shape."""
    if length > 1:
        return lax.scan(step, start, inputs, reverse=reverse)
    carry, result = step(start, jax.tree.map(lambda array: jnp.asarray(array[0]), inputs))
    return carry, jax.tree.map(lambda array: array[None], result)


def _diagnose(estimate: Estimate, live: Array) -> list[Array | float]:
    def mean(values: Array) -> Array:
        return jnp.where(live, values, 0.0).sum() / jnp.maximum(live.sum(), 1)

    _, ess, log_mean, log_max = estimate
    return [
        0.0 if ess is None else mean(ess),
        0.0 if log_mean is None else mean(jnp.exp(jnp.minimum(log_mean, 0.0))),
        0.0 if log_max is None else jnp.exp(jnp.minimum(jnp.max(log_max, where=live, initial=-jnp.inf), 80.0)),
    ]


def stochastic_mesh(domain: Domain, width: int, mean: ArrayLike, std: ArrayLike, depth: int | None = None) -> Planner:
    """The weighted stochastic mesh: GSS with finite actions, one fixed Gaussian proposal and no tail.

    `depth` is the whole episode by default.
    """
    if not isinstance(domain.actions, Finite):
        raise InputError(f"The stochastic mesh enumerates actions. Give domain '{domain.name}' a gss.Finite set.")
    return Planner(domain, width, depth=depth or domain.horizon, state_proposal=FixedGaussian(mean, std), tail="zero")
