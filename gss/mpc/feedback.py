"""A feedback policy: the guide, plus an affine map and one layer of rectified units of what it sees.

Shapes: n is the length of a state, m of an action, F the number of features and H of hidden units.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gss.compiler.batches import matmul
from gss.domain import Domain
from gss.rollouts import transition
from gss.sampling import policies
from gss.spaces import Finite

_MOST_PRICED = 8  # finite actions whose immediate rewards are features; each costs a step of the simulator


class Weights(NamedTuple):
    first: Array  # [m + H, F]: the affine map, and below it the hidden units
    second: Array  # [m, H]


class FeedbackPolicy(NamedTuple):
    weights: Weights
    origin: Array  # [F]: subtracted from the features, so that states far from 0 keep their precision

    def action(self, domain: Domain, state: Array, time: Array) -> Array:
        """The action [m] in `state` [n], before it is clipped."""
        m = domain.actions.dim
        linear = matmul(self.weights.first, features(domain, state, time) - self.origin)
        change = linear[:m] + matmul(self.weights.second, jnp.maximum(linear[m:], 0.0))
        resting = policies.guide_or_zero(domain, state) + policies.resting_offset(domain)
        return resting + (domain.actions.high - domain.actions.low) * change

    def backward(
        self, domain: Domain, seen: Array, by_action: Array
    ) -> tuple[Array, tuple[Array, Array, Array, Array]]:
        """From a gradient in the action [m] where the features are `seen` [F], the gradient [F] in those.

        Also gives (a, b, c, d), where the gradients in the two matrices of weights are a bᵀ and c dᵀ.
        """
        seen, by_change = seen - self.origin, (domain.actions.high - domain.actions.low) * by_action
        units = jnp.maximum(matmul(self.weights.first[domain.actions.dim :], seen), 0.0)
        by_linear = jnp.concatenate([by_change, jnp.where(units > 0, matmul(self.weights.second.T, by_change), 0.0)])
        return matmul(self.weights.first.T, by_linear), (by_linear, seen, by_change, units)


def clock(steps_left: Array | int, horizon: Array | int) -> Array:
    """The time as the policy sees it [2]: as a share of its `horizon`, and with the last steps told apart."""
    left = jnp.clip(steps_left, 1, horizon).astype(float)
    return jnp.stack([left / horizon, 1 / left])


def features(domain: Domain, state: Array, time: Array) -> Array:
    """What the policy sees [F]. The first is 1, and the state comes next.

    With the guide's action among them, the policy can undo a guide that jumps. With what each of a few finite actions
    earns at once, a stopping rule is nearly affine.
    """
    seen = [jnp.ones(1), state, time]
    if domain.guide is not None:
        seen.append(domain.guide_action(state))
    if isinstance(domain.actions, Finite) and len(domain.actions.values) <= _MOST_PRICED:
        calm, choices = jnp.zeros(domain.noise_dim), jnp.asarray(domain.actions.values)
        rewards = jnp.stack([transition(domain, state, action, calm)[1] for action in choices])
        seen.append(jnp.where(jnp.isfinite(rewards), rewards, 0.0))
    return jnp.concatenate(seen)


def feature_count(domain: Domain) -> int:
    return jax.eval_shape(lambda: features(domain, jnp.zeros(domain.state_dim), clock(1, 1))).size


def resting(domain: Domain, units: int) -> FeedbackPolicy:
    """The policy that is the guide, or the middle of the actions without one."""
    count, m = feature_count(domain), domain.actions.dim
    shapes = (m + units, count), (m, units)
    return FeedbackPolicy(Weights(*(jnp.asarray(np.zeros(shape)) for shape in shapes)), jnp.zeros(count))
