"""A control sequence that follows its gradient by Adam's rule, for domains with too many coordinates for iLQG.

Shapes: T steps, m the length of an action, and B trajectories.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from gss.compiler import loop
from gss.compiler.steps import Loop, Vectors
from gss.domain import Domain
from gss.graph.layer import Root
from gss.mpc import gradients
from gss.mpc.optimiser import fading
from gss.rollouts import Step, Trajectories, beyond, rollout, transition
from gss.sampling import noise

_STEP_SIZE = 0.015  # of the action range
_SCENARIOS = 4
_MOMENTUM, _SCALE_MEMORY, _TINY = 0.5, 0.9, 1e-30
_FORESIGHT = 0.95  # a further discount on an action's later effects, whose gradients may explode


class Iterate(NamedTuple):
    """Each is [T, m]."""

    actions: Array
    mean: Array  # of the gradients
    square: Array  # their largest recent square


def init(domain: Domain, steps: int) -> Iterate:
    """It holds the middle of the actions."""
    zeros = jnp.zeros((steps, domain.actions.dim))
    return Iterate(zeros + (domain.actions.low + domain.actions.high) / 2, zeros, zeros)


def step(domain: Domain, last: Iterate, root: Root, offer: Array) -> tuple[Iterate, Array]:
    """One step from its own actions or from those of the `offer` [T, m], whichever do better. Also gives the work."""
    space, length, count = domain.actions, len(offer), _SCENARIOS if domain.noise_dim else 1
    both = jnp.stack([last.actions, offer], axis=2)
    actions = jnp.repeat(both, count, axis=2)
    faded = noise.antithetic(root.key, (length, domain.noise_dim), count) * fading(length)[:, None, None]
    scenarios = jnp.tile(faded, 2)

    def record(step: Step) -> Array:
        return jnp.append(step.state, step.weight)

    starts = jnp.tile(root.state[:, None], 2 * count)
    played = rollout(domain, lambda t, state, action: action, starts, scenarios, root.steps_left, [actions], record)
    returns = played.returns + beyond(domain, played, root.steps_left - length)
    better = jnp.argmax(jnp.nan_to_num(returns.reshape(2, count).mean(axis=1), nan=-jnp.inf))
    each = _gradients(domain, root, actions, scenarios, played)
    gradient = each.reshape(length, space.dim, 2, count)[:, :, better].mean(axis=2)

    mean = _MOMENTUM * last.mean + (1 - _MOMENTUM) * gradient
    square = jnp.maximum(_SCALE_MEMORY * last.square, gradient**2)
    change = jnp.nan_to_num(_STEP_SIZE * (space.high - space.low) * mean / jnp.sqrt(square + _TINY))
    moved = jnp.clip(both[..., better] + change, space.low, space.high)
    return Iterate(moved, jnp.nan_to_num(mean), jnp.nan_to_num(square)), 2 * played.lengths.sum()


def _gradients(domain: Domain, root: Root, actions: Array, scenarios: Array, played: Trajectories) -> Array:
    """Of each return in its `actions` [T, m, B], from trajectories that recorded their states and weights."""

    def back(t: Array, carry: Vectors, inputs: Vectors) -> tuple[Vectors, Vectors, bool]:
        (ahead,), (record, action, xi) = carry, inputs
        weight = record[-1]

        def outcome(state: Array, action: Array) -> Array:
            after, reward, _ = transition(domain, state, action, xi)
            return weight * reward + _FORESIGHT * ahead @ after

        state = jnp.where(weight > 0, record[:-1], root.state)
        by_state, by_action = (gradients.usable(part, weight) for part in jax.grad(outcome, (0, 1))(state, action))
        return (by_state,), (by_action,), True

    assert played.recorded is not None
    ahead = gradients.last_slopes(domain, played, root.steps_left - len(actions))
    inputs = [played.recorded, actions, scenarios]
    return loop.scan(Loop(back, len(actions), reverse=True), (ahead,), inputs, played.lengths.max())[1][0]
