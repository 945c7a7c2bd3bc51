"""Iterative linear-quadratic Gaussian control (Todorov and Li, 2005): a path without noise, and gains around it.

An iteration follows the last one's change at several lengths, and keeps the best path. Along that it takes the dynamics
to first order and the reward to second, and solves that problem backwards for the next change.
Shapes: T steps, n the length of a state and m of an action. A step's variables are its action and then its state.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gss.compiler import jaxprs, loop
from gss.compiler.steps import Loop, Vectors
from gss.domain import Domain
from gss.mpc import regulators
from gss.mpc.regulators import Problem, Regulator
from gss.rollouts import Step, beyond, rollout, transition

# The shares of a change that are tried, and what the winning one does to the damping. The last is for the offered path.
_LENGTHS = np.array([0.0, 1.0, 0.5, 0.2, 0.06, 0.015, 0.003, 0.0])
_DAMPING_FACTORS = np.array([4.0, 0.25, 1.0, 2.0, 4.0, 8.0, 16.0, 1.0])
_FOLLOWS = np.arange(len(_LENGTHS)) < len(_LENGTHS) - 1
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 0.3, 1e-3, 100.0


class Iterate(NamedTuple):
    regulator: Regulator
    changes: Array  # [T, m]: what the next iteration tries to add to its actions
    damping: Array


def has_curvature(domain: Domain) -> bool:
    """Whether JAX can take the second derivatives too. Some ODE solvers have only a first, in reverse."""
    path = jnp.zeros((1, domain.actions.dim + domain.state_dim + 1))
    return jaxprs.can_trace(lambda path, steps: _problem(domain, path, steps, steps), path, jnp.int32(1))


def init(domain: Domain, steps: int) -> Iterate:
    """It holds the middle of the actions."""
    space, n = domain.actions, domain.state_dim
    zeros = jnp.zeros((steps, space.dim))
    resting = Regulator(jnp.zeros((steps, n)), zeros + (space.low + space.high) / 2, jnp.zeros((steps, space.dim, n)))
    return Iterate(resting, zeros, jnp.zeros(()) + _FIRST_DAMPING)


def step(domain: Domain, last: Iterate, state: Array, steps_left: Array, offer: Array) -> tuple[Iterate, Array]:
    """One iteration from `state` [n], which may take up the actions `offer` [T, m]. Also gives the simulator steps."""
    n, m = domain.state_dim, domain.actions.dim
    path, steps, best, work = _best_path(domain, last, state, steps_left, offer)
    damping = jnp.clip(last.damping * jnp.asarray(_DAMPING_FACTORS)[best], _LEAST_DAMPING, _MOST_DAMPING)
    actions, states = path[:, :m], path[:, m:-1]
    gains, changes = regulators.solved(domain, _problem(domain, path, steps, steps_left), actions, steps, damping)
    return Iterate(Regulator(states, actions, gains), changes, damping), work + steps * (n + m)


def _best_path(
    domain: Domain, last: Iterate, state: Array, steps_left: Array, offer: Array
) -> tuple[Array, Array, Array, Array]:
    """Each step's action, state and discount [T, m + n + 1], how many there are, which path it is, and the work."""
    tried = jnp.where(_FOLLOWS, last.changes[..., None] * _LENGTHS, offer[..., None])

    def act(t: Array, state: Array, offset: Array, follows: Array) -> Array:
        return offset + jnp.where(follows > 0, last.regulator.action(t, state), 0.0)

    def record(step: Step) -> Array:
        return jnp.concatenate([domain.actions.clip(step.action), step.state, step.weight[None]])

    starts = jnp.tile(state[:, None], len(_LENGTHS))
    no_noise = jnp.zeros((len(offer), domain.noise_dim, 1))
    played = rollout(domain, act, starts, no_noise, steps_left, [tried, jnp.asarray([[_FOLLOWS]], float)], record)
    assert played.recorded is not None
    returns = played.returns + beyond(domain, played, steps_left - len(offer))
    best = jnp.argmax(jnp.nan_to_num(returns, nan=-jnp.inf))
    steps = played.lengths[best].astype(jnp.int32)
    path = played.recorded[jnp.minimum(jnp.arange(len(offer)), steps - 1), :, best]  # later steps repeat the last
    return jnp.nan_to_num(path), steps, best, played.lengths.sum()


def _problem(domain: Domain, path: Array, steps: Array, steps_left: Array) -> Problem:
    """Each lane differentiates along one of the variables."""
    m, size = domain.actions.dim, domain.actions.dim + domain.state_dim

    def along(t: Array, nothing: Vectors, inputs: Vectors) -> tuple[Vectors, Vectors, bool]:
        point, direction = inputs

        def cost(variables: Array) -> tuple[Array, Array]:
            after, reward, discount = transition(domain, variables[m:], variables[:m], jnp.zeros(domain.noise_dim))
            if domain.heuristic is not None:
                later = discount * domain.heuristic_value(after, steps_left - steps)
                reward += jnp.where((t == steps - 1) & (discount > 0), later, 0.0)
            return -point[-1] * reward, after

        (slopes, _), (curvatures, moves) = jax.jvp(jax.grad(cost, has_aux=True), (point[:-1],), (direction,))
        found = moves, (slopes * direction).sum(keepdims=True), curvatures
        return nothing, tuple(jnp.where(lax.is_finite(part), part, 0.0) for part in found), True

    inputs = [path[..., None], jnp.eye(size)[None]]
    return Problem(*loop.scan(Loop(along, len(path)), (jnp.zeros((0, size)),), inputs, steps)[1])
