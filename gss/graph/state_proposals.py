"""State proposals: where the next shared layer is drawn from (the paper's FitProposal)."""

from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.stats import norm
from numpy.typing import ArrayLike

from gss.compiler import loop
from gss.errors import InputError, number
from gss.graph.backups.densities import log_frequencies, mixture_log_density
from gss.graph.model import Model
from gss.graph.protocols import Pairs
from gss.rollouts import Policy, transition
from gss.sampling import policies, random

_ROUNDING, _TINY = 1e-6, 1e-30  # a relative and an absolute margin against float32's rounding
_EXPLORATION = 0.02, 0.5  # the least and the most noise on a path's actions, as shares of the action range
_ROOT_EXPLORATION = 2.0  # times as much at the root, whose successors must cover all of its candidates


class TransitionMixture:
    """An equal mixture of the transition densities of the `top_fraction` of pairs with the best sampled targets."""

    def __init__(self, top_fraction: float = 1.0) -> None:
        self._top_fraction = number("top_fraction", top_fraction, at_most=1)
        self.uses_targets = self._top_fraction < 1

    def sample(self, model: Model, key: Array, pairs: Pairs, width: int) -> tuple[Array, Array]:
        density_key, pick_key, draw_key = random.split(key, 3)
        kept = _best_pairs(pairs, self._top_fraction)
        picks = _picks(pick_key, kept, width)
        points = model.draw(density_key, draw_key, pairs.states[picks], pairs.actions[picks])
        return points, mixture_log_density(model.density, density_key, pairs.states, pairs.actions, kept, points)


class Stratified(TransitionMixture):
    """The same mixture, drawn evenly: the pairs take turns, and each meets the same stratified draws of the noise.

    So where a layer has several states for each pair, luck does not tell the pairs apart. The states are the
    simulator's own, without the smoothing's jitter, which would move coordinates that belong together.
    """

    def __init__(self, top_fraction: float = 1.0) -> None:
        super().__init__(top_fraction)
        self.uses_sampled = self.uses_targets

    def sample(self, model: Model, key: Array, pairs: Pairs, width: int) -> tuple[Array, Array]:
        domain, (density_key, pick_key, noise_key) = model.domain, random.split(key, 3)
        kept = _best_pairs(pairs, self._top_fraction)
        running_count = jnp.cumsum(kept)
        each, rest = divmod(width, len(kept))
        shared = each > 1 and not rest
        # With few states for each pair, a fixed stride could meet the same candidate of every node.
        places = (jnp.arange(width) + (0.5 if shared else random.uniform(pick_key, (width,)))) / width
        picks = jnp.minimum(jnp.searchsorted(running_count, places * running_count[-1]), len(kept) - 1)
        draws = each if shared else width
        half = random.latin_hypercube(noise_key, -(-draws // 2), domain.noise_dim)
        noise = jnp.tile(jnp.concatenate([half, -half])[:draws], (width // draws, 1))
        points = loop.map_rows(domain.simulate, pairs.states[picks], pairs.actions[picks], noise)
        return points, mixture_log_density(model.density, density_key, pairs.states, pairs.actions, kept, points)


class FittedGaussian:
    """One diagonal Gaussian, fitted to the sampled successors of the best `top_fraction` of pairs.

    Its variance includes the smoothing bandwidth's, and its standard deviation is multiplied by `inflation`.
    """

    def __init__(self, top_fraction: float = 1.0, inflation: float = 1.0) -> None:
        self._top_fraction = number("top_fraction", top_fraction, at_most=1)
        self._inflation = number("inflation", inflation)
        self.uses_targets = self._top_fraction < 1

    def sample(self, model: Model, key: Array, pairs: Pairs, width: int) -> tuple[Array, Array]:
        assert pairs.sampled is not None
        kept = _best_pairs(pairs, self._top_fraction) & jnp.isfinite(pairs.sampled).all(axis=1)
        mean, variance = (moment(pairs.sampled, axis=0, where=kept[:, None]) for moment in (jnp.mean, jnp.var))
        variance += model.bandwidth**2 + (_ROUNDING * mean) ** 2 + _TINY
        return _draw_gaussian(model, key, pairs, kept, mean, self._inflation * jnp.sqrt(variance), width)


class FixedGaussian:
    """The same diagonal Gaussian in every layer, whatever the pairs. `mean` and `std` are scalars or [n]."""

    uses_targets = False

    def __init__(self, mean: ArrayLike, std: ArrayLike) -> None:
        self._given = mean, std

    def check(self, model: Model) -> None:
        self._moments(model.domain.state_dim)

    def sample(self, model: Model, key: Array, pairs: Pairs, width: int) -> tuple[Array, Array]:
        mean, std = self._moments(model.domain.state_dim)
        return _draw_gaussian(model, key, pairs, _best_pairs(pairs, 1), jnp.asarray(mean), jnp.asarray(std), width)

    def _moments(self, n: int) -> tuple[np.ndarray, np.ndarray]:
        try:
            mean, std = (np.broadcast_to(np.asarray(value, np.float64), (n,)) for value in self._given)
        except (TypeError, ValueError):
            mean = std = np.array([np.nan])
        if not (np.isfinite(mean + std) & (std > 0)).all():
            raise InputError(
                f"A fixed proposal's `mean` and `std` must each be 1 or {n} numbers, std above 0, not {self._given}."
            )
        return mean, std


class AlongPolicy:
    """Each node takes one step by a policy, with exploration noise that runs from slight to wide across the layer.

    Args:
        followed: Policies of `gss.rollout`, whose step is the layer's number. The nodes follow them in turn, so one
            that is named twice gets twice the share. The guide by default.
        with_density: Whether to draw from the planner's transition density and report the mixture's, as SNIS needs.
            Without, successors come from the simulator, and the log density is NaN, which suits a backup that reads
            none. A terminal node would then be wasted, so the opposite action is tried, or the parent stands in.
        anchors: For any of the policies, a state [layers, n] from which its nodes step in place of their parents. So
            the layers keep to a route that noise would drive the policy off.
    """

    uses_targets = uses_sampled = False

    def __init__(
        self, *followed: Policy, with_density: bool = True, anchors: Mapping[Policy, Array] | None = None
    ) -> None:
        self._anchors = anchors or {}
        self._policies, self.with_density = list(map(policies.checked, followed)), with_density

    def sample(
        self, model: Model, key: Array, pairs: Pairs, width: int, *, nodes: Array | None = None
    ) -> tuple[Array, Array]:
        """The next layer [width, n] and its log density [width], from this layer's `nodes` [any width, n]."""
        domain, space = model.domain, model.domain.actions
        action_key, noise_key, density_key = random.split(key, 3)
        nodes = pairs.states if nodes is None else nodes
        parents = jnp.tile(nodes.T, -(-width // len(nodes)))[:, :width]
        in_turn = self._policies or [policies.guide(domain)]
        distinct = list(dict.fromkeys(in_turn))
        roles = np.resize([distinct.index(policy) for policy in in_turn], width)
        for policy, states in self._anchors.items():
            if policy in distinct:
                anchor = policies.at_step(states, pairs.layer)[:, None]
                parents = jnp.where(roles == distinct.index(policy), anchor, parents)
        deviations = (space.high - space.low)[:, None] * np.geomspace(*_EXPLORATION, width)
        exploration = (
            jnp.where(pairs.layer == 0, _ROOT_EXPLORATION, 1.0)
            * deviations
            * random.normal(action_key, deviations.shape)
        )

        def move(state: Array, role: Array, jitter: Array, xi: Array) -> tuple[Array, Array]:
            cases = [policy(pairs.layer, state) for policy in distinct]
            action = space.clip(space.clip(lax.select_n(role[0].astype(jnp.int32), *cases)) + jitter)
            successor = state
            for tried in (space.clip(space.low + space.high - action), action):
                after, _, discount = transition(domain, state, tried, xi)
                successor = jnp.where((discount > 0) & jnp.isfinite(after.sum()), after, successor)
            return action, successor

        noise = random.normal(noise_key, (domain.noise_dim, width))
        actions, points = loop.map_columns(move, parents, jnp.asarray(roles[None], float), exploration, noise)
        if not self.with_density:
            return points.T, jnp.full(width, jnp.nan)
        mixed = parents.T, actions.T
        points = model.draw(density_key, noise_key, *mixed)
        return points, mixture_log_density(model.density, density_key, *mixed, jnp.ones(width, bool), points)


def _picks(key: Array, kept: Array, count: int) -> Array:
    """`count` of the rows for which `kept` holds, uniformly and with replacement."""
    running_count = jnp.cumsum(kept)
    return jnp.searchsorted(running_count, random.uniform(key, (count,)) * running_count[-1])


def _draw_gaussian(
    model: Model, key: Array, pairs: Pairs, kept: Array, mean: Array, std: Array, width: int
) -> tuple[Array, Array]:
    """Discrete coordinates are simulated instead, from the `kept` [pairs]. Their frequencies stand for a density."""
    noise, discrete = random.normal(key, (width, len(mean))), model.discrete
    points, log_density = mean + std * noise, (norm.logpdf(noise) - jnp.log(std))[:, ~discrete].sum(axis=1)
    if not discrete.any():
        return points, log_density
    pick_key, noise_key = random.split(key, 2)
    picks, bandwidth = _picks(pick_key, kept, width), model.narrowed(model.bandwidth)[discrete]
    points = jnp.where(discrete, model.simulate(noise_key, pairs.states[picks], pairs.actions[picks])[0], points)
    levels = points[:, discrete] / bandwidth
    log_shares = log_frequencies(levels, levels, jnp.ones(width, bool))
    return points, log_density + log_shares + norm.logpdf(0, 0, bandwidth).sum()


def _best_pairs(pairs: Pairs, fraction: float) -> Array:
    """A mask [pairs] of the best `fraction` of the live pairs, and any that tie with them. It is never empty."""
    live = pairs.live | ~pairs.live.any()
    if fraction == 1:
        return live
    assert pairs.targets is not None
    wanted = jnp.maximum(jnp.ceil(fraction * live.sum() * (1 - _ROUNDING)), 1)
    # Sorting is slow on a CPU. Floats order as these integers do, so the threshold can be found bit by bit.
    bits = lax.bitcast_convert_type(jnp.nan_to_num(pairs.targets.astype(jnp.float32), nan=-jnp.inf), jnp.uint32)
    ranks = jnp.where(live, jnp.where(bits >> 31 == 1, ~bits, bits | np.uint32(2**31)), 0)

    def try_bit(i: Array, threshold: Array) -> Array:
        raised = threshold | (np.uint32(2**31) >> i.astype(jnp.uint32))
        return jnp.where((ranks >= raised).sum() >= wanted, raised, threshold)

    return live & (ranks >= lax.fori_loop(0, 32, try_bit, jnp.uint32(0)))
