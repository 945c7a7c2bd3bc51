"""Learning a feedback policy during an episode, in blocks of Adam steps that each end with a test on fresh noise.

The test picks how much of the block's change to keep. That sets the step size, and says which way of estimating the
gradient suits the domain. Shapes: n is the length of a state, m of an action, and F the number of features.
"""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gss.domain import Domain
from gss.errors import whole_number
from gss.mpc import adam, feedback, gradients, survey
from gss.mpc.feedback import FeedbackPolicy, Weights
from gss.mpc.gradients import Batch, Estimator
from gss.rollouts import beyond, rollout
from gss.sampling import noise, random
from gss.spaces import Finite

_UNITS = 16  # hidden; more learn no faster within an episode
BLOCK = 6  # Adam steps: enough for their change to stand out from the test's noise
# A short horizon gives tame gradients even where the first policy is unstable. It grows by this factor with each block.
_FIRST_HORIZON, _GROWTH = 24.0, 1.2
# The shares of a block's change that the test tries, and what the winning one does to the step size.
_SHARES = 1.0, 2.0, 0.5, 0.0
_STEP_FACTORS = 1.1, 1.4, 1.0, 0.75
_LEAST_STEP, _MOST_STEP = 0.002, 0.1  # shares of the action range
_MERIT_SHARE = _SHARES.index(0.5)  # a method is judged by the gain of this share, positive for any fair step size
_MERIT_MEMORY, _MOST_MERIT = 0.7, 3.0  # a running mean of that gain, in standard errors
_CLEAR_MERIT = 1.0  # from which the policy counts as clearly improving
_TRIAL_BLOCKS = 16  # before which it is given the benefit of the doubt
_ODDS, _BLIND_ODDS = 0.1, 0.01  # that a method without merit has against those with, or if its gradient is 0
# Rollouts in a batch: as many as take so many steps together, within a range.
_PATHWISE_BATCH, _RATIO_BATCH, _TEST_BATCH = (2000, 16, 64), (6000, 64, 512), (2500, 16, 256)


class Method(NamedTuple):
    estimator: Estimator
    batch: tuple[int, int, int]
    exploration: float  # the deviation of the noise on actions, as a share of their range
    first_step: float = 0.007  # likewise; a long one can throw the policy to where the domain clips it


# Wide exploration crosses flat stretches of the return, and narrow exploration leaves the optimum where it is.
_SMOOTH_METHODS = (
    Method(gradients.pathwise, _PATHWISE_BATCH, 0.008),
    Method(gradients.pathwise, _PATHWISE_BATCH, 0.12),
    Method(gradients.likelihood_ratio, _RATIO_BATCH, 0.12),
)
_ROUGH_METHODS = tuple(Method(gradients.likelihood_ratio, _RATIO_BATCH, size) for size in (0.15, 0.04))
_FINITE_METHODS = (Method(gradients.likelihood_ratio, _RATIO_BATCH, 0.25, first_step=0.02),)


class LearnerState(NamedTuple):
    policy: FeedbackPolicy  # the last that passed its test
    horizon: Array  # the steps over which it is trained
    trial: Weights  # as this block has moved them
    features: survey.Spread
    method: Array  # of this block
    adams: adam.State  # with a leading axis over the methods, as have the next two
    step_sizes: Array
    merits: Array
    steps: Array  # Adam steps so far


@dataclasses.dataclass(frozen=True)
class PolicyLearner:
    """Improves a feedback policy, which starts as the guide, from one state at a time. Every method is pure.

    Attributes:
        domain: The problem. It need not have derivatives.
        lookahead: The most steps over which the policy is trained.
    """

    domain: Domain
    lookahead: int

    def __post_init__(self) -> None:
        whole_number("lookahead", self.lookahead)

    def init(self) -> LearnerState:
        """The learner's state at the start of an episode."""
        policy, each = feedback.resting(self.domain, _UNITS), jnp.zeros(len(self._methods))
        adams = jax.tree.map(lambda array: jnp.stack([array] * len(each)), adam.init(policy.weights))
        horizon, zero = jnp.full((), min(_FIRST_HORIZON, self.lookahead), float), jnp.int32(0)
        spread = survey.Spread.unknown(len(policy.origin))
        return LearnerState(
            policy,
            horizon,
            policy.weights,
            spread,
            zero,
            adams,
            each + np.array([method.first_step for method in self._methods]),
            each,
            zero,
        )

    def action(self, current: LearnerState, state: Array, steps_left: Array | int) -> Array:
        """The policy's action [m] in `state` [n], before it is clipped."""
        return current.policy.action(self.domain, state, feedback.clock(steps_left, current.horizon))

    def step(
        self, current: LearnerState, state: Array, key: Array, steps_left: Array | int
    ) -> tuple[LearnerState, Array]:
        """One Adam step on rollouts from `state` [n]. Returns the learner's next state and simulator steps."""
        steps = jnp.minimum(steps_left, current.horizon.astype(jnp.int32))
        begin, descend, test = (
            Batch(state, own, steps, current.horizon, self.lookahead, steps_left - steps)
            for own in random.split(key, 3)
        )
        idle = jnp.zeros(())
        current, surveyed = lax.cond(
            current.steps % BLOCK == 0, lambda: self._begin(current, begin), lambda: (current, idle)
        )
        current, descended = self._descend(current, descend)
        current, tested = lax.cond(
            current.steps % BLOCK == 0, lambda: self._test(current, test), lambda: (current, idle)
        )
        return current, surveyed + descended + tested

    def progress(self, current: LearnerState) -> Array:
        """How clearly the last blocks have improved the policy, from 0 to 1."""
        untried = current.steps < _TRIAL_BLOCKS * BLOCK
        return jnp.where(untried, 1.0, jnp.clip(current.merits.max() / _CLEAR_MERIT, 0.0, 1.0))

    @functools.cached_property
    def _methods(self) -> tuple[Method, ...]:
        if isinstance(self.domain.actions, Finite):
            return _FINITE_METHODS
        return _SMOOTH_METHODS if gradients.has_derivative(self.domain) else _ROUGH_METHODS

    def _begin(self, current: LearnerState, batch: Batch) -> tuple[LearnerState, Array]:
        """See where the policy goes, and draw the block's method: each once, and then by merit."""
        size = noise.batch_size(self.lookahead, *_PATHWISE_BATCH)
        policy, spread, work = survey.run(
            self.domain, current.policy, current.features, batch, size, current.steps == 0
        )
        merits, sighted = jnp.maximum(current.merits, 0.0), current.adams.square.second.any(axis=(1, 2))
        odds = jnp.cumsum(jnp.nan_to_num(merits / merits.sum()) + jnp.where(sighted, _ODDS, _BLIND_ODDS))
        block, drawn = current.steps // BLOCK, (odds < odds[-1] * random.uniform(batch.key)).sum()
        method = jnp.where(block < len(odds), block, drawn).astype(jnp.int32)
        return current._replace(policy=policy, trial=policy.weights, features=spread, method=method), work

    def _descend(self, current: LearnerState, batch: Batch) -> tuple[LearnerState, Array]:
        methods, chosen, policy = self._methods, current.method, current.policy._replace(weights=current.trial)
        kinds = list(dict.fromkeys(method[:2] for method in methods))  # those that differ in exploration compile as one
        exploration = jnp.array([method.exploration for method in methods])[chosen]
        estimators = [
            functools.partial(
                estimator, self.domain, policy, batch, noise.batch_size(self.lookahead, *size), exploration
            )
            for estimator, size in kinds
        ]
        gradient, work = lax.switch(jnp.array([kinds.index(method[:2]) for method in methods])[chosen], estimators)
        own = jax.tree.map(lambda array: array[chosen], current.adams)
        direction, own = adam.direction(gradient, own, current.features.whitener)
        trial = jax.tree.map(lambda old, change: old + current.step_sizes[chosen] * change, current.trial, direction)
        adams = jax.tree.map(lambda old, new: old.at[chosen].set(new), current.adams, own)
        return current._replace(trial=trial, adams=adams, steps=current.steps + 1), work

    def _test(self, current: LearnerState, batch: Batch) -> tuple[LearnerState, Array]:
        """Keep the share of the block's change that does best on the same fresh noise."""
        domain, chosen, policy = self.domain, current.method, current.policy
        size = noise.batch_size(self.lookahead, *_TEST_BATCH) if domain.noise_dim else 1
        scenarios = noise.antithetic(batch.key, (self.lookahead, domain.noise_dim), size)

        def play(weights: Weights) -> tuple[Array, Array]:
            def act(t: Array, state: Array) -> Array:
                return policy._replace(weights=weights).action(domain, state, batch.clock(t))

            played = rollout(domain, act, batch.starts(size), scenarios, batch.steps)
            return played.returns + beyond(domain, played, batch.later_steps), played.lengths

        shares = np.array(_SHARES)[:, None, None]
        tried = jax.tree.map(lambda old, new: old + shares * (new - old), policy.weights, current.trial)
        returns, lengths = lax.map(play, tried)
        best = jnp.argmax(jnp.nan_to_num(returns.mean(axis=1), nan=-jnp.inf))
        gains = returns[_MERIT_SHARE] - returns[-1]
        merit = jnp.clip(jnp.nan_to_num(gains.mean() / gains.std() * size**0.5), -_MOST_MERIT, _MOST_MERIT)
        step_size = jnp.clip(current.step_sizes[chosen] * jnp.array(_STEP_FACTORS)[best], _LEAST_STEP, _MOST_STEP)
        return current._replace(
            policy=policy._replace(weights=jax.tree.map(lambda array: array[best], tried)),
            horizon=jnp.minimum(current.horizon * _GROWTH, self.lookahead),
            step_sizes=current.step_sizes.at[chosen].set(step_size),
            merits=current.merits.at[chosen].add((1 - _MERIT_MEMORY) * (merit - current.merits[chosen])),
        ), lengths.sum()
