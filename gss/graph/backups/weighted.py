"""The backups that weigh the shared successors by importance ratios: SNIS, its median of means, and KDE."""

import math
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from gss.compiler import tiles
from gss.compiler.loop import map_rows
from gss.errors import whole_number
from gss.graph.backups import risks
from gss.graph.backups.densities import Density, SharedGaussian, Supplied
from gss.graph.kernels.sums import FLOOR, Sums, gaussian_sums, portable_sums, weighted_sums
from gss.graph.model import Model
from gss.graph.protocols import Estimate, Pairs, Successors


class SNIS:
    """Self-normalised importance sampling with ρ = p(s' | s, a) / q(s')."""

    uses_density = True

    def check(self, model: Model) -> None:
        self._density(model)

    def calls(self, model: Model) -> int:
        """Simulator steps for each pair."""
        return self._density(model).calls

    def _density(self, model: Model) -> Density:
        return model.density

    def estimate(self, model: Model, key: Array, pairs: Pairs, successors: Successors) -> Estimate:
        sums, risk = _sums(model, self._density(model), key, pairs, successors)
        log_mean_ratio = sums.log_total - math.log(len(successors.states))
        return Estimate(*_with_direct_sample(sums, risk, pairs.targets), log_mean_ratio, sums.log_peak)


class KDE(SNIS):
    """SNIS with p replaced by a kernel density of `draws` simulated successors (the paper's M)."""

    def __init__(self, draws: int = 16) -> None:
        self._draws = whole_number("draws", draws)

    def _density(self, model: Model) -> Density:
        return model.kernel_density(self._draws)


class MedianOfMeans(SNIS):
    """The median of the SNIS estimates from `blocks` disjoint parts of the layer. Successor j is in block j mod B."""

    def __init__(self, blocks: int = 5) -> None:
        self._blocks = whole_number("blocks", blocks)

    def estimate(self, model: Model, key: Array, pairs: Pairs, successors: Successors) -> Estimate:
        width = len(successors.states)
        blocks = min(self._blocks, width)
        members = jnp.arange(-(-width // blocks) * blocks).reshape(-1, blocks).T
        states, values, log_proposal = (array[jnp.minimum(members, width - 1)] for array in successors)
        parts = Successors(states, values, jnp.where(members < width, log_proposal, -FLOOR))
        sums, risk = lax.map(lambda part: _sums(model, model.density, key, pairs, part), parts)
        log_total = jax.nn.logsumexp(sums.log_total, axis=0)
        ess = 1 / (jax.nn.softmax(sums.log_total, axis=0) ** 2 / sums.ess).sum(axis=0)
        q_values = _median(_with_direct_sample(sums, risk, pairs.targets)[0])
        return Estimate(q_values, ess, log_total - math.log(width), sums.log_peak.max(axis=0))


def gaussian_average(means: Array, points: Array, offsets: Array, values: Array, portable: bool = False) -> Array:
    """The core of SNIS on its own, for timing: in the C kernel where there is one, or if `portable` in pure JAX.

    For each of `means` [rows, n], it averages `values` [columns] with the weights
    exp(`offsets` - |`points` [columns, n] - mean|² / 2).
    """
    return (portable_sums if portable else gaussian_sums)(means, points, offsets, values).mean


def _sums(model: Model, density: Density, key: Array, pairs: Pairs, successors: Successors) -> tuple[Sums, Array]:
    """For each pair, the ρ-weighted sums of the targets r(s, a, s') + γ V(s'), and the chance that one is a failure."""
    points, offsets = successors.states, -successors.log_proposal
    future = model.domain.discount * successors.values

    def reward(state: Array, action: Array, after: Array) -> Array:
        return jnp.asarray(model.domain.reward(state, action, after), float)

    own_rewards = jnp.zeros(len(pairs.states))
    if model.reward_separates:
        own_rewards, later_rewards = _separated(reward, pairs, points)
        future = future + later_rewards

    def tile(_: Array, states: Array, actions: Array) -> tuple[Sums, Array]:
        targets = future
        if not model.reward_separates:
            targets = future + jax.vmap(jax.vmap(reward, (None, None, 0)), (0, 0, None))(states, actions, points)
        log_weights = density.log_prob(key, states, actions, points) + offsets
        return _with_risk(lambda values: weighted_sums(log_weights, values), targets)

    if model.reward_separates and isinstance(density, SharedGaussian):
        means, whitened = density.whitened(pairs.states, pairs.actions, points)
        sums, risk = _with_risk(partial(gaussian_sums, means, whitened, offsets + density.log_normaliser), future)
    else:
        sums, risk = tiles.map_tiles(tile, (pairs.states, pairs.actions), tiles.rows_per_tile(len(points)))
    # A Gaussian gives no node any weight only where its mean is NaN: the model is undefined for that pair.
    undefined = ~jnp.isfinite(own_rewards) | ((sums.log_peak < FLOOR / 4) & (not isinstance(density, Supplied)))
    return sums._replace(mean=sums.mean + own_rewards), jnp.where(undefined, 1.0, risk)


def _separated(reward: Callable[..., Array], pairs: Pairs, points: Array) -> tuple[Array, Array]:
    """f [pairs] and g [points] of a reward that is f(s, a) + g(s').

    They are r(s, a, x) - r(s0, a0, x) and r(s0, a0, s'), for any s0, a0 and x whose reward is finite.
    """
    partners = jnp.tile(points, (-(-len(pairs.states) // len(points)), 1))[: len(pairs.states)]
    first = jnp.argmax(jnp.isfinite(map_rows(reward, pairs.states, pairs.actions, partners)))
    state, action, point = pairs.states[first], pairs.actions[first], partners[first]
    own = map_rows(lambda s, a: reward(s, a, point), pairs.states, pairs.actions)
    return own - own[first], map_rows(lambda x: reward(state, action, x), points)


def _with_risk(average: Callable[[Array], Sums], targets: Array) -> tuple[Sums, Array]:
    """The `average` of the `targets`, and of their risks, which costs nothing where there are none."""
    values, chances = risks.split(targets)
    sums = average(values)
    return sums, lax.cond(chances.any(), lambda: average(chances).mean, lambda: jnp.zeros_like(sums.mean))


def _with_direct_sample(sums: Sums, risk: Array, targets: Array | None) -> tuple[Array, Array]:
    """The estimates and effective sample sizes. A direct sample is drawn from p itself, so its ratio is 1."""
    if targets is None:
        return risks.join(sums.mean, risk), sums.ess
    direct, (values, own_risk) = jax.nn.sigmoid(-sums.log_total), risks.split(targets)
    q_values = risks.join(sums.mean + direct * (values - sums.mean), risk + direct * (own_risk - risk))
    return q_values, 1 / ((1 - direct) ** 2 / sums.ess + direct**2)


def _median(values: Array) -> Array:
    """Along the first axis. `jnp.median` gives NaN for -inf."""
    ordered = jnp.sort(values, axis=0)
    return ordered[(len(values) - 1) // 2] / 2 + ordered[len(values) // 2] / 2
