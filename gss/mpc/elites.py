"""The anytime planner's update: perturb the best sequences at every scale, and keep a mean of the elite."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gss.compiler import batches
from gss.domain import Domain
from gss.errors import whole_number
from gss.mpc import perturbations
from gss.mpc.optimiser import Candidates, Scored
from gss.mpc.sequences import GUIDED, PLAIN, ControlSequence
from gss.sampling import random

# The sequences that are kept. Each is scored on noise that it was not chosen for before it can become the nominal.
# OPTIMISTIC did best in the first scenario. If that has no noise, it marks a route that feedback might make safe.
# OFFERED comes from outside.
NOMINAL, ELITE_MEAN, BEST, EXTRAPOLATED, MOMENTUM, OPTIMISTIC, GUIDE, OFFERED = range(8)
_KEPT = 8
LEAST_ROLLOUTS = 4 * _KEPT  # the kept sequences both ways, and as many new ones
_ELITE_SHARE, _LEAST_ELITES = 1 / 8, 4  # few enough to move quickly, and enough to average noise out
_GROUPS = 6  # equal shares of the new candidates: five of perturbations, and one of bang-bang sequences
_MOMENTUM = 0.5  # of the elite mean's distance from its lagging average
_LAG = 0.7  # the share of that average that an iteration keeps
# The nominal's perturbations shrink while fewer than this share do it no harm, and otherwise grow back to full size.
_SUCCESS, _LEAST_ZOOM = 0.1, 1e-3
_ZOOM_RATE = 5.0  # the change of their size's logarithm in an iteration, for each unit of that share


class EliteParams(NamedTuple):
    kept: ControlSequence  # [T, m, 8]
    feedback: Array  # 1 if the nominal is best followed guided, 0 if plain
    lagging: ControlSequence  # [T, m]: a running average of elite means
    zoom: Array  # the size of the nominal's perturbations, as a share of the bank's

    def offered(self, sequence: ControlSequence) -> "EliteParams":
        """With `sequence` [T, m] among the candidates of the next iterations."""
        return self._replace(kept=jax.tree.map(lambda old, new: old.at[..., OFFERED].set(new), self.kept, sequence))


@dataclasses.dataclass(frozen=True)
class Elites:
    """An `Update` that needs no step size, since it tries them all. `Elites.for_domain` builds one.

    Attributes:
        bank: Perturbations [T, m, count].
        rollouts: Candidates in an iteration.
        centres: The three kept sequences that are perturbed: the first two both ways, and the last plain.
        plain: The feedback of the candidates that are followed plain.
        weights: What each scenario [M] counts for in a candidate's score. By default they count alike.
    """

    bank: Array
    rollouts: int
    centres: tuple[int, int, int] = NOMINAL, ELITE_MEAN, OPTIMISTIC
    plain: float = PLAIN
    weights: np.ndarray | None = None

    @staticmethod
    def for_domain(domain: Domain, lookahead: int, rollouts: int) -> "Elites":
        """With `rollouts` (at least 32) candidates of `lookahead` steps, perturbed at every scale."""
        lookahead, rollouts = whole_number("lookahead", lookahead), whole_number("rollouts", rollouts, LEAST_ROLLOUTS)
        return Elites(jnp.asarray(perturbations.multiscale_bank(domain, lookahead, rollouts)), rollouts)

    def init(self, domain: Domain, sequence: ControlSequence) -> EliteParams:
        kept = jax.tree.map(lambda array: jnp.stack([array] * _KEPT, axis=-1), sequence)
        return EliteParams(kept, jnp.full((), GUIDED, float), sequence, jnp.ones(()))

    def sample(self, domain: Domain, params: EliteParams, key: Array) -> Candidates:
        """The kept sequences both ways, perturbations of the centres, and bang-bang sequences."""
        bank_key, bang_key = random.split(key, 2)
        kept, (first, second, third) = params.kept, self.centres
        groups = [(first, GUIDED), (first, self.plain), (second, GUIDED), (second, self.plain), (third, self.plain)]
        new, perturbed = self.rollouts - 2 * _KEPT, len(groups) * self._group_size
        changes = jnp.split(perturbations.draw(self.bank, bank_key, perturbed), len(groups), axis=2)
        changes[:2] = [params.zoom * change for change in changes[:2]]
        bang_bang = perturbations.bang_bang(domain, bang_key, len(kept.actions), new - perturbed)
        blocks = [(kept.offsets(way), way) for way in (GUIDED, self.plain)]
        blocks += [
            (kept.offsets(way)[..., i, None] + change, way) for (i, way), change in zip(groups, changes, strict=True)
        ]
        blocks += [(bang_bang - self.plain * kept.guided[..., GUIDE, None], self.plain)]
        feedback = np.concatenate([np.full(offsets.shape[2], way) for offsets, way in blocks])
        return Candidates(batches.concatenate([offsets for offsets, _ in blocks], axis=2), jnp.asarray(feedback))

    def update(self, domain: Domain, params: EliteParams, scored: Scored) -> EliteParams:
        """The best of the kept sequences becomes the nominal, and the others are renewed from the elite."""
        scores = scored.scores if self.weights is None else (self.weights[:, None] * scored.returns).sum(axis=0)
        winner = jnp.argmax(scores[: 2 * _KEPT])
        optimistic = jnp.argmax(scored.returns[0])
        elites = lax.top_k(scores, max(int(_ELITE_SHARE * len(scores)), _LEAST_ELITES))[1]
        picked = scored.pick(jnp.concatenate([jnp.stack([winner, optimistic, jnp.array(GUIDE)]), elites]))
        by_rank = np.log(len(elites) + 0.5) - np.log(np.arange(1, len(elites) + 1))  # the weights of CMA-ES

        def renewed(picked: Array, lagging: Array, before: Array, guide: Array) -> Array:
            nominal, optimistic, elite = picked[..., 0], picked[..., 1], picked[..., 3:]
            mean = (elite * (by_rank / by_rank.sum())).sum(axis=-1)
            extrapolated = mean + (mean - before[..., NOMINAL]) + (mean - before[..., ELITE_MEAN])
            momentum = mean + _MOMENTUM * (mean - lagging)
            sequences = [nominal, mean, elite[..., 0], extrapolated, momentum, optimistic, guide, before[..., OFFERED]]
            return batches.stack(sequences, axis=-1)

        # The guide is entered as its own response, so that followed guided it has no offset at all.
        guide = (picked.actions if domain.guide is None else picked.guided)[..., 2], picked.guided[..., 2]
        kept = ControlSequence(*map(renewed, picked, params.lagging, params.kept, guide))
        lagging = jax.tree.map(lambda old, new: _LAG * old + (1 - _LAG) * new, params.lagging, kept.member(ELITE_MEAN))
        return EliteParams(kept, scored.feedback[winner], lagging, self._zoomed(params.zoom, scores))

    def shift(self, params: EliteParams) -> EliteParams:
        return params._replace(kept=params.kept.shifted(), lagging=params.lagging.shifted())

    def nominal(self, params: EliteParams) -> ControlSequence:
        return params.kept.member(NOMINAL)

    @property
    def _group_size(self) -> int:
        """In whole antithetic pairs."""
        return 2 * ((self.rollouts - 2 * _KEPT) // (2 * _GROUPS))

    def _zoomed(self, zoom: Array, scores: Array) -> Array:
        """Rechenberg's success rule, on the first two groups. The useful actions may be a tiny part of the box."""
        unperturbed = scores[np.array([0, _KEPT]) + self.centres[0]]
        perturbed = scores[2 * _KEPT :][: 2 * self._group_size].reshape(2, -1)
        success = (perturbed >= unperturbed[:, None]).mean(axis=1)[jnp.argmax(unperturbed)]
        return jnp.clip(zoom * jnp.exp(_ZOOM_RATE * (success - _SUCCESS)), _LEAST_ZOOM, 1.0)
