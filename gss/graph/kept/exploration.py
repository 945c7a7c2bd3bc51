"""Looking for a distant reward with layers of states that spread out.

Each layer's nodes hold a random action for some steps, without noise. The next layer is drawn from where they arrive,
by preference where few others are, so it covers what can be reached instead of what is likely.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gss.domain import Domain
from gss.graph.backups.regression import crowding
from gss.graph.layer import Root
from gss.rollouts import beyond, rollout
from gss.sampling import random

_WIDTH = 128
_LAYERS, _LEAST_HOLD = 32, 3  # the most layers, and the least steps of one
_OVERSHOOT = 4.0  # varied steps are log-uniform up to so many times the most, and are then cut to that
_PERSISTENCE = 0.5  # the chance that it holds its parent's for as long again
_GREEDY_SHARE = 0.125  # of a layer that descends from the node with the best return so far, so as to keep what is found
_NOVELTY = 2.0  # the power of a node's isolation that its chance of being drawn goes with


class _Layers(NamedTuple):
    """The newest layer, how each layer arose, and the best path that has ended."""

    states: Array  # [n, width]
    returns: Array  # [width]
    actions: Array  # [layers, m, width]
    parents: Array  # [layers, width]: the node of the layer before that each started from
    best: tuple[Array, Array, Array]  # its return, its layer and its node
    work: Array


def varied_steps(key: Array, steps: Array) -> Array:
    """For one of many searches: often all the `steps`, and else fewer, as a short search can switch actions sooner."""
    drawn = _LAYERS * (_OVERSHOOT * steps / _LAYERS) ** random.uniform(key)
    return jnp.clip(drawn.astype(jnp.int32), 1, steps)


def best_route(domain: Domain, root: Root, steps: Array, most_steps: int) -> tuple[Array, Array]:
    """The actions [most_steps, m] of the best path that ends or lasts for `steps`, and the work."""
    hold = jnp.maximum(-(-steps // _LAYERS), _LEAST_HOLD)  # the steps of a layer
    count = -(-steps // hold)
    no_noise = jnp.zeros((max(-(-most_steps // _LAYERS), _LEAST_HOLD), domain.noise_dim, 1))

    def extend(t: Array, layers: _Layers) -> _Layers:
        action_key, keep_key, parent_key = random.split(random.fold(root.key, t), 3)
        inherited = layers.actions[t - 1][:, layers.parents[t]]
        kept = (random.uniform(keep_key, (_WIDTH,)) < _PERSISTENCE) & (t > 0)
        actions = jnp.where(kept, inherited, random.levels(action_key, domain.actions, _WIDTH))
        held = jnp.minimum(steps - t * hold, hold)
        played = rollout(domain, lambda t, state, action: action, layers.states, no_noise, held, [actions[None]])
        returns = layers.returns + domain.discount ** (t * hold) * played.returns
        returns = jnp.where(jnp.isnan(returns), -jnp.inf, returns)
        live = (played.weights > 0) & jnp.isfinite(returns + played.states.sum(axis=0))

        later = domain.discount ** (t * hold) * beyond(domain, played, root.steps_left - t * hold - held)
        promised = jnp.where(jnp.isnan(later), -jnp.inf, returns + later)
        finished = jnp.where(~live | (t == count - 1), promised, -jnp.inf)
        found = finished.max(), t, jnp.argmax(finished).astype(jnp.int32)
        best = lax.cond(found[0] > layers.best[0], lambda: found, lambda: layers.best)
        states = jnp.where(live, played.states, played.states[:, jnp.argmax(live), None])
        parents = _draw_parents(parent_key, states, promised, live)
        return _Layers(
            states[:, parents],
            jnp.where(live, returns, -jnp.inf)[parents],
            layers.actions.at[t].set(actions),
            layers.parents.at[t + 1].set(parents, mode="drop"),
            best,
            layers.work + played.lengths.sum(),
        )

    def trace_back(node: Array, t: Array) -> tuple[Array, Array]:
        """Layers after the path's end repeat its last action."""
        at = jnp.minimum(t, last)
        return jnp.where(t <= last, layers.parents[at, node], node), layers.actions[at, :, node]

    first = _Layers(
        jnp.tile(root.state[:, None], _WIDTH),
        jnp.zeros(_WIDTH),
        jnp.zeros((_LAYERS, domain.actions.dim, _WIDTH)),
        jnp.zeros((_LAYERS, _WIDTH), jnp.int32),
        (jnp.full((), -jnp.inf, float), jnp.int32(0), jnp.int32(0)),
        jnp.zeros(()),
    )
    layers = lax.fori_loop(jnp.int32(0), count, extend, first)
    _, last, node = layers.best
    actions = lax.scan(trace_back, node, jnp.arange(_LAYERS), reverse=True)[1]
    return actions[jnp.minimum(jnp.arange(most_steps) // hold, _LAYERS - 1)], layers.work


def _draw_parents(key: Array, states: Array, returns: Array, live: Array) -> Array:
    """[width], by systematic resampling of the `live` ones of `states` [n, width]."""
    odds = jnp.cumsum(jnp.where(live, jnp.exp(-_NOVELTY * crowding(states)), 0.0))
    explorers = _WIDTH - int(_GREEDY_SHARE * _WIDTH)
    marks = odds[-1] * (np.arange(_WIDTH) + random.uniform(key)) / explorers
    drawn = jnp.minimum((odds[:, None] < marks).sum(axis=0), _WIDTH - 1)
    leader = jnp.argmax(jnp.where(live, returns, -jnp.inf))
    return jnp.where(np.arange(_WIDTH) < explorers, drawn, leader).astype(jnp.int32)
