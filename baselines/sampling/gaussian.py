"""What MPPI and CEM share as updates of `gss.mpc.SamplingOptimiser`: Gaussian candidates around a mean sequence.

Shapes: T steps of lookahead, m action coordinates, B candidates.
"""

import abc
import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

import gss
from gss.compiler import batches
from gss.mpc import Candidates, ControlSequence, Scored, perturbations

_UNPERTURBED = 4  # candidates: the mean both ways, the best of the last iteration, and the guide
_GUIDE = 3


class GaussianParams(NamedTuple):
    mean: ControlSequence  # [T, m]
    best: ControlSequence  # [T, m], of the last iteration
    std: Array  # [T, m]
    first_std: Array  # [T, m]: what each decision starts from
    iteration: Array  # within the decision
    guide_leads: Array  # whether it beat the mean in every scenario of the last iteration


@dataclasses.dataclass(frozen=True)
class GaussianUpdate(abc.ABC):
    """A `gss.mpc.Update`, but for `refit`."""

    bank: Array  # smooth noise [T, m, count]
    rollouts: int
    numbers: Mapping[str, Array]  # the options that are numbers, and `guided_share`
    drop_worse_half: bool = True  # of the candidates, before `refit`
    unperturbed: bool = True  # whether the mean, the last best and the guide are candidates too

    @abc.abstractmethod
    def refit(self, params: GaussianParams, scores: Array, actions: Array) -> tuple[Array, Array]:
        """The weights [B] in the next mean and the next std [T, m], from the candidates that are not dropped.

        Their `scores` are [B] and their `actions` [T, m, B], the best first.
        """

    def init(self, domain: gss.Domain, sequence: ControlSequence) -> GaussianParams:
        std = self.numbers["noise"] * (domain.actions.high - domain.actions.low)
        std = jnp.broadcast_to(std, sequence.actions.shape)
        return GaussianParams(sequence, sequence, std, std, jnp.int32(0), jnp.array(False))

    def sample(self, domain: gss.Domain, params: GaussianParams, key: Array) -> Candidates:
        count, mean = self.rollouts - self.unperturbed * _UNPERTURBED, params.mean
        guided = (jnp.arange(count) < self.numbers["guided_share"] * count).astype(float)
        usual, other = guided[0], guided[-1]
        kept = [mean.offsets(usual), mean.offsets(other), params.best.offsets(usual), jnp.zeros_like(params.std)]
        centres = mean.actions[..., None] - guided * mean.guided[..., None]
        drawn = centres + params.std[..., None] * perturbations.draw(self.bank, key, count)
        if not self.unperturbed:
            return Candidates(drawn, guided)
        feedback = jnp.concatenate([jnp.stack([usual, other, usual, 1.0]), guided])
        return Candidates(batches.concatenate([jnp.stack(kept, axis=2), drawn], axis=2), feedback)

    def update(self, domain: gss.Domain, params: GaussianParams, scored: Scored) -> GaussianParams:
        scores, order = lax.top_k(scored.scores, self.rollouts // 2 if self.drop_worse_half else self.rollouts)
        followed = scored.pick(order)
        weights, std = self.refit(params, scores, followed.actions)
        mean = jax.tree.map(lambda array: jnp.matmul(array, weights, precision="highest"), followed)
        guide_leads = self.unperturbed & (scored.returns[:, _GUIDE] > scored.returns[:, :2].max(axis=1)).all()
        return GaussianParams(mean, followed.member(0), std, params.first_std, params.iteration + 1, guide_leads)

    def shift(self, params: GaussianParams) -> GaussianParams:
        mean, best = params.mean.shifted(), params.best.shifted()
        return GaussianParams(mean, best, params.first_std, params.first_std, jnp.int32(0), jnp.array(False))

    def nominal(self, params: GaussianParams) -> ControlSequence:
        """The mean, or the best if the guide leads: where few candidates succeed, the mean of the elite may not."""
        return jax.tree.map(lambda best, mean: jnp.where(params.guide_leads, best, mean), params.best, params.mean)
