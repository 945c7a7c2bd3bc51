"""The one sampling optimiser: draw control sequences, score them by rollouts, and update.

Shapes: T steps of lookahead, m action coordinates, B candidates, M scenarios of the noise.
"""

from typing import Any, NamedTuple, Protocol, runtime_checkable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gss.compiler import batches
from gss.domain import Domain
from gss.errors import InputError, whole_number
from gss.mpc.sequences import ControlSequence
from gss.rollouts import Step, beyond, rollout
from gss.sampling import noise, policies, random

# Noise fades by a factor of e in this many steps: replanning will correct it, while a fixed sequence lets it pile up.
_FADE_STEPS = 16
# If more than this share of the candidates tie for the best, the lookahead sees too little, and grows by so many steps.
_TIED_SHARE, _BLIND_GROWTH = 0.25, 4


def fading(steps: int) -> np.ndarray:
    """The share [steps] of each step's noise that a sequence is scored under."""
    return np.exp(-np.arange(steps) / _FADE_STEPS)


class Growth(NamedTuple):
    """Far steps that are still raw would drown out the first ones, so an episode starts with a short lookahead."""

    first: int | Array = 20  # steps
    iterations: int = 10  # after this many it is a step longer, as it is after each decision


class Candidates(NamedTuple):
    """Candidate b acts by clip(`offsets`[t, :, b] + `feedback`[b] * guide(state))."""

    offsets: Array  # [T, m, B]
    feedback: Array  # [B]: 1 to follow the guide, 0 not to


class Scored(NamedTuple):
    """What came of the candidates."""

    returns: Array  # [M, B]; -inf in place of NaN
    followed: ControlSequence  # [T, m, B]: what each did, averaged over the scenarios
    feedback: Array  # [B]
    lengths: Array  # [M, B]: the steps that each rollout took

    @property
    def scores(self) -> Array:
        """The mean returns [B]."""
        return self.returns.mean(axis=0)

    @batches.computed_once
    def pick(self, chosen: Array) -> ControlSequence:
        """What the `chosen` [k] did, as [T, m, k]. Steps after a rollout's end repeat its last, as none was scored."""
        past = jnp.arange(len(self.followed.actions))[:, None, None] - (self.lengths.max(axis=0)[chosen] - 1)

        def picked(array: Array) -> Array:
            array = batches.take(array, chosen)
            return jnp.where(past > 0, jnp.where(past == 0, array, 0.0).sum(axis=0), array)

        return jax.tree.map(picked, self.followed)


@runtime_checkable
class Update(Protocol):
    """What tells one sampling method from another. `params` is any pytree of arrays, and every method is pure."""

    def init(self, domain: Domain, sequence: ControlSequence) -> Any:
        """The `params` of a new episode, which starts from `sequence` [T, m]."""

    def sample(self, domain: Domain, params: Any, key: Array) -> Candidates:
        """One iteration's candidates."""

    def update(self, domain: Domain, params: Any, scored: Scored) -> Any:
        """The next `params`."""

    def shift(self, params: Any) -> Any:
        """The `params` with which the next decision starts."""

    def nominal(self, params: Any) -> ControlSequence:
        """The sequence [T, m] to act on."""


class OptimiserState(NamedTuple):
    params: Any  # the update's
    age: Array  # iterations in this episode, and `Growth.iterations` for each decision


class SamplingOptimiser:
    """Sampling-based model predictive control. Every method is pure, and works under `jit`.

    Args:
        domain: The problem.
        update: How candidates are drawn, and what is learned from their returns.
        lookahead: T, the steps of a sequence.
        scenarios: M, the draws of the noise on which each candidate is scored.
        draw: How they are drawn.
        growth: How many of the steps are scored early in an episode.
        fade: Whether the noise of later steps fades away.
    """

    def __init__(
        self,
        domain: Domain,
        update: Update,
        lookahead: int,
        scenarios: int,
        *,
        draw: noise.Scenarios = noise.shared,
        growth: Growth = Growth(),  # noqa: B008
        fade: bool = True,
    ) -> None:
        if isinstance(update, type) or not isinstance(update, Update):
            raise InputError(f"`update` must be an object that follows gss.mpc.Update, not {update!r}.")
        self.domain, self.update, self.draw, self.growth, self.fade = domain, update, draw, growth, fade
        self.lookahead, self.scenarios = whole_number("lookahead", lookahead), whole_number("scenarios", scenarios)

    def init(self) -> OptimiserState:
        """The optimiser's state at the start of an episode."""
        sequence = ControlSequence.resting(self.domain, self.lookahead)
        return OptimiserState(self.update.init(self.domain, sequence), jnp.int32(0))

    def step(
        self,
        current: OptimiserState,
        state: Array,
        key: Array,
        steps_left: Array | int,
        most_steps: Array | None = None,
    ) -> tuple[OptimiserState, Array]:
        """One iteration from `state` [n]. Returns the optimiser's next state, and the simulator steps taken.

        `most_steps` shortens the lookahead for this iteration.
        """
        candidate_key, noise_key = random.split(key, 2)
        candidates = self.update.sample(self.domain, current.params, candidate_key)
        steps = jnp.minimum(steps_left if most_steps is None else most_steps, self.horizon(current))
        scored = self._score(candidates, state, noise_key, jnp.minimum(steps, steps_left), steps_left)
        params = self.update.update(self.domain, current.params, scored)
        blind = (scored.scores == scored.scores.max()).mean() > _TIED_SHARE
        return OptimiserState(
            params, current.age + jnp.where(blind, _BLIND_GROWTH * self.growth.iterations, 1)
        ), scored.lengths.sum()

    def shift(self, current: OptimiserState) -> OptimiserState:
        """The optimiser's state one decision later: the warm start."""
        return OptimiserState(self.update.shift(current.params), current.age + self.growth.iterations)

    def action(self, current: OptimiserState) -> Array:
        """The action [m] to play now."""
        return self.domain.actions.clip(self.update.nominal(current.params).actions[0])

    def horizon(self, current: OptimiserState) -> Array:
        """How many steps are scored now."""
        return jnp.minimum(self.growth.first + current.age // self.growth.iterations, self.lookahead)

    def _score(self, candidates: Candidates, state: Array, key: Array, steps: Array, steps_left: Array | int) -> Scored:
        domain, (offsets, feedback) = self.domain, candidates
        shares = fading(self.lookahead)[:, None, None, None] if self.fade else 1.0
        scenarios = self.draw(domain, key, self.lookahead, self.scenarios, len(feedback)) * shares
        count = scenarios.shape[2]
        starts = jnp.broadcast_to(state[:, None, None], (domain.state_dim, count, len(feedback)))

        def policy(t: Array, state: Array, offset: Array, feedback: Array) -> Array:
            return offset + feedback * policies.guide_or_zero(domain, state)

        def record(step: Step) -> Array:
            return jnp.append(domain.guide_action(step.state), 1.0)

        inputs = offsets[:, :, None], feedback[None, None, None]
        played = rollout(domain, policy, starts, scenarios, steps, inputs, domain.guide and record, pooled=True)
        guided = jnp.zeros_like(offsets)
        if played.recorded is not None:  # the guide's actions summed over the scenarios still going, and their number
            guided = jnp.nan_to_num(played.recorded[:, :-1] / jnp.maximum(played.recorded[:, -1:], 1))
        actions = jnp.clip(offsets + feedback * guided, domain.actions.low[:, None], domain.actions.high[:, None])
        returns = played.returns + beyond(domain, played, steps_left - steps)
        returns = jnp.where(jnp.isnan(returns), -jnp.inf, returns)
        return Scored(returns, ControlSequence(actions, guided), feedback, played.lengths)
