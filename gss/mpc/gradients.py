"""Two estimates of the gradient of a feedback policy's return: through the simulator, and from returns alone.

Both are of the return from one state over `steps`, and then of the heuristic if there is one.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from gss.compiler import jaxprs, loop
from gss.domain import Domain
from gss.mpc import feedback
from gss.mpc.feedback import FeedbackPolicy, Weights
from gss.rollouts import Step, Trajectories, beyond, outer_sums, rollout, transition
from gss.sampling import noise, policies, random
from gss.spaces import Box, spans

_LEAK = 0.03  # of the action range: how far beyond a bound a clipped action still gets half of its gradient


class Batch(NamedTuple):
    """What a gradient is estimated on."""

    state: Array  # [n]
    key: Array
    steps: Array
    horizon: Array
    most_steps: int
    later_steps: Array | int = 0  # that are left after the `steps`

    def starts(self, size: int) -> Array:
        return jnp.tile(self.state[:, None], size)

    def clock(self, t: Array | int) -> Array:
        return feedback.clock(self.steps - t, self.horizon)


def pathwise(
    domain: Domain, policy: FeedbackPolicy, batch: Batch, size: int, exploration: Array
) -> tuple[Weights, Array]:
    """By differentiating rollouts, and the simulator steps taken. It is precise, and blind to jumps in the return."""
    noise_key, action_key = random.split(batch.key, 2)
    scenarios, jitter = (
        noise.antithetic(key, (batch.most_steps, length), size)
        for key, length in ((noise_key, domain.noise_dim), (action_key, domain.actions.dim))
    )
    played = explore(domain, policy, batch, scenarios, jitter, exploration)
    assert played.recorded is not None

    def back(t: Array, ahead: Array, record: Array, xi: Array) -> tuple[Array, tuple[Array, ...]]:
        """`ahead` [n] is the gradient of the later rewards in the successor."""
        state, action, _, weight = unpacked(domain, batch, record)

        def outcome(state: Array, action: Array) -> Array:
            after, reward, _ = transition(domain, state, action, xi)
            return weight * reward + ahead @ after

        def policy_inputs(state: Array) -> tuple[Array, Array]:
            return feedback.features(domain, state, batch.clock(t)), policies.guide_or_zero(domain, state)

        clipped = domain.actions.clip(action)
        by_state, by_action = (usable(part, weight) for part in jax.grad(outcome, (0, 1))(state, clipped))
        (seen, _), through_inputs = jax.vjp(policy_inputs, state)
        excess = (action - clipped) / (_LEAK * spans(domain.actions))
        # A push further out fades twice as fast, or a policy that is clipped everywhere would run away.
        by_action /= (1 + excess**2) * jnp.where(excess * by_action > 0, 1 + excess**2, 1.0)
        by_seen, factors = policy.backward(domain, seen, by_action)
        return usable(by_state + through_inputs((by_seen, by_action))[0], weight), factors

    ahead = last_slopes(domain, played, batch.later_steps)
    sums = outer_sums(back, ahead, [played.recorded, scenarios], played.lengths.max())
    return Weights(*sums), 2 * played.lengths.sum()


def likelihood_ratio(
    domain: Domain, policy: FeedbackPolicy, batch: Batch, size: int, exploration: Array
) -> tuple[Weights, Array]:
    """From twins that meet the same scenario with opposite noise on their actions, and the simulator steps taken.

    It needs no derivative of the domain, and sees cliffs and finite choices.
    """
    noise_key, action_key = random.split(batch.key, 2)
    scenarios = jnp.tile(noise.from_bank(noise_key, (batch.most_steps, domain.noise_dim, size // 2)), 2)
    jitter = noise.antithetic(action_key, (batch.most_steps, domain.actions.dim), size)
    played = explore(domain, policy, batch, scenarios, jitter, exploration)
    assert played.recorded is not None
    rewards = played.recorded[:, -2:-1]
    gains = rewards - jnp.roll(rewards, size // 2, axis=2)

    def back(t: Array, ahead: Array, record: Array, gain: Array, jitter: Array) -> tuple[Array, tuple[Array, ...]]:
        """`ahead` [1] is the gain over the twin in the later steps."""
        state, _, _, weight = unpacked(domain, batch, record)
        by_action = usable((ahead + gain) * jitter / spans(domain.actions), weight)
        return ahead + gain, policy.backward(domain, feedback.features(domain, state, batch.clock(t)), by_action)[1]

    later = jnp.zeros((1, size)) + beyond(domain, played, batch.later_steps)
    sums = outer_sums(
        back, later - jnp.roll(later, size // 2, axis=1), [played.recorded, gains, jitter], played.lengths.max()
    )
    return Weights(*sums), played.lengths.sum()


Estimator = Callable[[Domain, FeedbackPolicy, Batch, int, Array], tuple[Weights, Array]]


def has_derivative(domain: Domain) -> bool:
    """Whether `pathwise` can be tried: the actions are a box, and JAX can differentiate the domain in reverse."""

    def outcome(state: Array, action: Array) -> Array:
        after, reward, _ = transition(
            domain, state, domain.guide_action(state, action) + action, jnp.zeros(domain.noise_dim)
        )
        return reward + after.sum() + domain.heuristic_value(after, 1)

    zeros = jnp.zeros(domain.state_dim), jnp.zeros(domain.actions.dim)
    return isinstance(domain.actions, Box) and jaxprs.can_trace(jax.grad(outcome, (0, 1)), *zeros)


def explore(
    domain: Domain, policy: FeedbackPolicy, batch: Batch, scenarios: Array, jitter: Array, exploration: Array
) -> Trajectories:
    """Rollouts with noise on their actions. Each step records its state, its reward and its weight."""

    def record(step: Step) -> Array:
        return jnp.concatenate([step.state, step.action, jnp.stack([step.reward, step.weight])])

    def act(t: Array, state: Array, jitter: Array) -> Array:
        return policy.action(domain, state, batch.clock(t)) + exploration * spans(domain.actions) * jitter

    return rollout(domain, act, batch.starts(jitter.shape[2]), scenarios, batch.steps, [jitter], record)


def unpacked(domain: Domain, batch: Batch, record: Array) -> tuple[Array, Array, Array, Array]:
    """A step's state, action, reward and weight. After the end the root's state stands in, as it is valid."""
    n, (reward, weight) = domain.state_dim, record[-2:]
    return jnp.where(weight > 0, record[:n], batch.state), record[n:-2], reward, weight


def last_slopes(domain: Domain, played: Trajectories, steps_left: Array | int) -> Array:
    """The gradients [n, batch] of what the heuristic adds after the trajectories, in their last states."""

    def slope(state: Array, weight: Array) -> tuple[Array]:
        return (usable(weight * jax.grad(domain.heuristic_value)(state, steps_left), weight),)

    if domain.heuristic is None:
        return jnp.zeros_like(played.states)
    return loop.map_columns(slope, played.states, played.weights[None])[0]


def usable(gradient: Array, weight: Array) -> Array:
    """0 after a trajectory's end, and where a derivative is infinite or does not exist."""
    return jnp.where((weight > 0) & lax.is_finite(gradient), gradient, 0.0)
