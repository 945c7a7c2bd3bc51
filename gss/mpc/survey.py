"""Exploratory rollouts of a feedback policy, which show how its features spread, and where a new one should start."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from gss.compiler.batches import matmul
from gss.domain import Domain
from gss.mpc import feedback, gradients
from gss.mpc.feedback import FeedbackPolicy
from gss.mpc.gradients import Batch
from gss.rollouts import beyond, outer_sums, rollout
from gss.sampling import noise, random
from gss.spaces import Box

# The noise on actions, as a share of their range. Whitening on the policy's own narrow path would magnify accidents.
_FIRST_EXPLORATION, _EXPLORATION = 0.3, 0.15
_MEMORY = 0.8  # the share of the features' moments that a survey keeps
# Added to each feature's variance, as a share of it. Those derived from the state may repeat it. The state itself gets
# next to nothing, as a small coordinate that matters may be mixed into large ones.
_RIDGE, _STATE_RIDGE = 3e-3, 1e-8
# Float32 can factor moments only so far from singular. So each round whitens further what the last has whitened.
_ROUNDING, _FIRST_ROUNDS = 1e-4, 2
_BIAS_SPREAD = 2.0  # a hidden unit's first bias is this much larger than its other weights, to spread the kinks
_LEVELS = 17  # constant actions that a policy without a guide chooses its start from


class Spread(NamedTuple):
    moments: Array  # [F, F]: the second moments of the whitened features, near the identity
    whitener: Array  # [F, F], lower triangular
    variances: Array  # [F], of the features themselves

    @staticmethod
    def unknown(count: int) -> "Spread":
        return Spread(jnp.eye(count), jnp.eye(count), jnp.zeros(count))


def run(
    domain: Domain, policy: FeedbackPolicy, spread: Spread, batch: Batch, size: int, first: Array
) -> tuple[FeedbackPolicy, Spread, Array]:
    """The new spread from `size` rollouts, and their simulator steps. An episode's `first` also sets the policy up."""
    start_key, noise_key, action_key, unit_key = random.split(batch.key, 4)
    policy, work = lax.cond(
        first, lambda: _started(domain, policy, batch._replace(key=start_key)), lambda: (policy, jnp.zeros(()))
    )
    scenarios = noise.antithetic(noise_key, (batch.most_steps, domain.noise_dim), size)
    jitter = noise.antithetic(action_key, (batch.most_steps, domain.actions.dim), size)
    played = gradients.explore(
        domain, policy, batch, scenarios, jitter, jnp.where(first, _FIRST_EXPLORATION, _EXPLORATION)
    )
    recorded = played.recorded
    assert recorded is not None

    def rewhitened(_: Array, spread: Spread) -> Spread:
        def products(t: Array, nothing: Array, record: Array) -> tuple[Array, tuple[Array, ...]]:
            state, _, _, weight = gradients.unpacked(domain, batch, record)
            seen = jnp.where(weight > 0, feedback.features(domain, state, batch.clock(t)) - policy.origin, 0.0)
            white = matmul(spread.whitener, seen)
            return nothing, (white, white, seen[:1], jnp.concatenate([seen, seen**2]))

        sums, plain = outer_sums(products, jnp.zeros((0, size)), [recorded], batch.steps)
        means, squares = (plain / plain[0, 0]).reshape(2, -1)
        moments = spread.moments + jnp.where(first, 1.0, 1 - _MEMORY) * (sums / plain[0, 0] - spread.moments)
        variances = jnp.maximum(spread.variances * jnp.where(first, 0.0, _MEMORY), squares - means**2)
        return _whitened(domain, Spread(moments, spread.whitener, variances), spread)

    spread = lax.fori_loop(0, jnp.where(first, _FIRST_ROUNDS, 1), rewhitened, spread)
    weights, m = policy.weights.first, domain.actions.dim
    units = random.normal(unit_key, weights[m:].shape).at[:, 0].mul(_BIAS_SPREAD) / np.sqrt(len(policy.origin))
    weights = jnp.where(first, weights.at[m:].set(units @ spread.whitener), weights)
    return policy._replace(weights=policy.weights._replace(first=weights)), spread, work + played.lengths.sum()


def _started(domain: Domain, policy: FeedbackPolicy, batch: Batch) -> tuple[FeedbackPolicy, Array]:
    """With its origin here, and without a guide at a constant action that is worth starting from.

    That is 0 if it is inside the box, and else the best between the box's two corners. The middle may lie where the
    domain clips the action, and there the policy would get no gradient. Nor would it in a corner, so if a corner is
    best it starts from the middle after all.
    """
    origin = feedback.features(domain, batch.state, batch.clock(0)).at[0].set(0.0)
    policy, space = policy._replace(origin=origin), domain.actions
    if domain.guide is not None or not isinstance(space, Box):
        return policy, jnp.zeros(())

    def constant(shift: Array | np.ndarray) -> FeedbackPolicy:
        """`shift` is from the middle, as a share of the range."""
        return policy._replace(
            weights=policy.weights._replace(first=policy.weights.first.at[: space.dim, 0].set(shift))
        )

    if ((space.low < 0) & (space.high > 0)).all():
        return constant(-(space.low + space.high) / 2 / (space.high - space.low)), jnp.zeros(())
    shifts = np.array(sorted(np.linspace(-0.5, 0.5, _LEVELS), key=abs))  # a tie goes to the middle
    actions = (space.low + space.high)[:, None] / 2 + (space.high - space.low)[:, None] * shifts
    scenarios = noise.shared(domain, batch.key, batch.most_steps, _LEVELS - 1, _LEVELS)
    starts = jnp.broadcast_to(batch.state[:, None, None], (domain.state_dim, scenarios.shape[2], _LEVELS))
    played = rollout(
        domain, lambda t, state, action: action, starts, scenarios, batch.steps, [jnp.asarray(actions)[None, :, None]]
    )
    returns = played.returns + beyond(domain, played, batch.later_steps)
    best = jnp.asarray(shifts)[jnp.argmax(jnp.nan_to_num(returns.mean(axis=0), nan=-jnp.inf))]
    return constant(jnp.where(jnp.abs(best) < 0.5, best, 0.0)), played.lengths.sum()


def _whitened(domain: Domain, found: Spread, fallback: Spread) -> Spread:
    """`found` with a whitener that suits its moments. The first feature is the constant 1, so it centres the others."""
    moments, whitener, variances = found
    is_state = (np.arange(len(variances)) - 1) // domain.state_dim == 0
    ridge = np.where(is_state, _STATE_RIDGE, _RIDGE) * variances + (variances == 0) * (np.arange(len(variances)) > 0)
    padded = moments + _ROUNDING * jnp.diag(jnp.diagonal(moments)) + matmul(whitener * ridge, whitener.T)
    change = solve_triangular(jnp.linalg.cholesky(padded), jnp.eye(len(moments)), lower=True)
    spread = Spread(matmul(matmul(change, moments), change.T), matmul(change, whitener), variances)
    usable = jnp.isfinite(spread.whitener).all()
    return Spread(*(jnp.where(usable, new, old) for new, old in zip(spread, fallback, strict=True)))
