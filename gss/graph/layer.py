"""One layer of the graph: calling the four parts with the right keys, and checking what they return."""

import dataclasses
import inspect
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from gss.errors import shaped
from gss.graph import diagnostics, tails
from gss.graph.diagnostics import Diagnostics
from gss.graph.model import Model
from gss.graph.protocols import ActionProposal, Backup, Estimate, History, Pairs, StateProposal, Successors, TailValue
from gss.sampling import random

_ACTIONS, _SAMPLES, _TARGETS, _STATES, _BACKUP, _TAIL = range(6)  # a layer's random streams
_STREAMS_PER_LAYER = 8
_WEIGHTLESS = 1e30  # a log proposal density that leaves an importance ratio of 0


class Root(NamedTuple):
    state: Array  # [n]
    key: Array
    steps_left: Array


@dataclasses.dataclass(frozen=True)
class Parts:
    """The paper's four plug-in points."""

    action_proposal: ActionProposal
    state_proposal: StateProposal
    tail: TailValue
    backup: Backup
    direct_sample: bool = False


class Expanded(NamedTuple):
    """What the forward pass keeps of a layer."""

    nodes: Array  # [width, n]
    targets: Array | None  # [pairs], for the direct sample
    successors: Array  # [next width, n]
    log_proposal: Array  # [next width]
    work: Array  # simulator steps


class BackedUp(NamedTuple):
    """What the backward pass keeps of a layer."""

    values: Array  # [width]
    best_actions: Array  # [width, m]
    first_candidates: Array  # [n_actions, m], of the first node: in layer 0, the root
    first_q_values: Array  # [n_actions]
    diagnostics: Diagnostics


@dataclasses.dataclass(frozen=True)
class Layer:
    """Layer `t` of a search: `width` nodes with `n_actions` candidates each, which share `next_width` successors."""

    model: Model
    root: Root
    parts: Parts
    t: Array
    width: int
    n_actions: int
    next_width: int

    def propose_actions(self, nodes: Array) -> Pairs:
        """The pairs of `nodes` [width, n]."""
        model, propose = self.model, self.parts.action_proposal.propose
        nodes, live = self._without_terminal(nodes)
        actions = propose(model, self._key(_ACTIONS), nodes, self.n_actions, **_wanted(propose, layer=self.t))
        actions = shaped(
            "The action proposal's result", actions, (self.width, self.n_actions, model.domain.actions.dim)
        )
        states, live = (jnp.repeat(array, self.n_actions, axis=0) for array in (nodes, live))
        return Pairs(self.t, states, actions.reshape(len(states), -1), live, None, None)

    def propose_successors(self, nodes: Array, pairs: Pairs, history: History) -> Expanded:
        """The next layer, fitted to this one's `pairs` and to the layers so far."""
        model, parts, sample = self.model, self.parts, self.parts.state_proposal.sample
        scored = parts.direct_sample or getattr(parts.state_proposal, "uses_targets", True)
        sampled, targets, work = None, None, jnp.zeros(())
        if scored or getattr(parts.state_proposal, "uses_sampled", True):
            sampled, rewards = model.simulate(self._key(_SAMPLES), pairs.states, pairs.actions)
        if scored and sampled is not None:
            values, work = self._tail_values(self._key(_TARGETS), sampled, self.root.steps_left - self.t - 1)
            targets, work = rewards + model.domain.discount * values, work + len(sampled)
        pairs = pairs._replace(sampled=sampled, targets=targets)
        history = history.with_layer(self.t, nodes, pairs.actions)
        more = _wanted(sample, history=history, nodes=self._without_terminal(nodes)[0])
        successors, log_proposal = sample(model, self._key(_STATES), pairs, self.next_width, **more)
        successors = shaped("The state proposal's layer", successors, (self.next_width, model.domain.state_dim))
        log_proposal = shaped("The state proposal's log density", log_proposal, (self.next_width,))
        # Where the model is undefined, a copy of another node stands in, with no weight.
        defined = jnp.isfinite(successors).all(axis=1)
        other = jnp.where(defined.any(), successors[jnp.argmax(defined)], self.root.state)
        return Expanded(
            nodes,
            targets if parts.direct_sample else None,
            jnp.where(defined[:, None], successors, other),
            jnp.where(defined, log_proposal, _WEIGHTLESS),
            work + self.next_width,
        )

    def leaf_values(self, leaves: Array) -> tuple[Array, Array]:
        """The tail's values [next width] of the last layer's successors, and the simulator steps that they took."""
        return self._tail_values(self._key(_TAIL, ahead=1), leaves, jnp.maximum(self.root.steps_left - self.t - 1, 0))

    def estimate(self, pairs: Pairs, expanded: Expanded, values_ahead: Array) -> tuple[Array, Diagnostics]:
        """The action values [width, n_actions], which are 0 where the episode is over."""
        backup, successors = self.parts.backup, Successors(expanded.successors, values_ahead, expanded.log_proposal)
        result = backup.estimate(self.model, self._key(_BACKUP), pairs._replace(targets=expanded.targets), successors)
        estimate = result if isinstance(result, Estimate) else Estimate(result)
        q_values = shaped("The backup's result", estimate.q_values, pairs.live.shape)
        q_values = jnp.where(pairs.live & (self.t < self.root.steps_left), q_values, 0.0)
        return q_values.reshape(self.width, -1), diagnostics.of_layer(self.model, backup, estimate, pairs.live)

    def _without_terminal(self, nodes: Array) -> tuple[Array, Array]:
        """The dynamics need not be defined past the end, so the root's state stands in. Also says where it does not."""
        live = ~self.model.is_terminal(nodes)
        return jnp.where(live[:, None], nodes, self.root.state), live

    def _tail_values(self, key: Array, states: Array, steps_left: Array) -> tuple[Array, Array]:
        tail = self.parts.tail
        return tails.evaluate(tail, self.model, key, states, steps_left, **_wanted(tail.values, layer=self.t + 1))

    def _key(self, purpose: int, ahead: int = 0) -> Array:
        return random.fold(self.root.key, _STREAMS_PER_LAYER * (self.t + ahead) + purpose)


def layers_of(
    model: Model, root: Root, parts: Sequence[Parts], widths: Sequence[int], n_actions: Sequence[int]
) -> list[Layer]:
    """The layers from the root on. Each list has an entry a layer; `widths` are those of their successors."""
    sizes = zip(parts, [1, *widths], n_actions, widths, strict=False)
    return [Layer(model, root, own, t, *size) for t, (own, *size) in enumerate(sizes)]  # type: ignore[arg-type]


def _wanted(method: Callable[..., Any], **keywords: Any) -> dict[str, Any]:
    """Those of the optional `keywords` that a part's method asks for by a keyword-only parameter."""
    parameters = inspect.signature(method).parameters
    return {
        name: value
        for name, value in keywords.items()
        if name in parameters and parameters[name].kind is inspect.Parameter.KEYWORD_ONLY
    }
