"""A backup by regression on the layer, which needs nothing but the simulator: no derivative, density or bandwidth.

The values are fitted by a plane, and what that leaves by a kernel average along the few directions that matter. Its
weights are those of SNIS, with the layer's own density as the proposal's, so the kernel is the transition itself
wherever nodes are close enough. A pair that lands away from every node is marked down, so that it cannot borrow a value
that it has not earned. Inside this module the nodes and the pairs are on the last axis.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import cho_factor, cho_solve

from gss.compiler.batches import computed_once
from gss.errors import whole_number
from gss.graph.backups import metric
from gss.graph.backups.metric import Metric
from gss.graph.backups.moments import Moments, transition_moments
from gss.graph.kernels.sums import FLOOR, gaussian_sums
from gss.graph.model import Model
from gss.graph.protocols import Estimate, Pairs, Successors

_METRIC_ROUNDS = 5  # of learning, where a layer has no earlier metric to start from
_LEAST_COVERAGE = 0.7  # a pair is marked down once the layer covers less than this share of its transition
_REACH = 4.0  # the plane is followed no further than this many standard deviations from the layer's centre
_RIDGE = 0.01  # keeps the plane flat along directions in which the layer does not spread
_KERNEL_SHARE = 0.7  # of the noise: the bandwidth of the layer's own density, which must be finer than a transition
_SPACING_SHARE = 0.6  # of the mean distance between nodes: they lie closer in the middle of a layer, where pairs land
_WIDEST_KERNEL = 20.0  # standard deviations: along a direction that does not matter, it averages over the whole layer
_CROWD_RADIUS = 0.3  # standard deviations within which `crowding` counts neighbours
_CROWD_RIDGE = 1e-4  # on the correlations of the coordinates, which may repeat each other
_ROUNDING, _TINY = 1e-5, 1e-18  # a relative and an absolute spread below which a coordinate counts as constant
_FARTHEST = 1e4  # standard deviations; beyond, squares lose all their precision


class Units(NamedTuple):
    """A layer's own coordinates: along a metric's axes, in standard deviations from its centre."""

    centre: Array  # [n, 1]
    axes: Array  # [n, n]
    spread: Array  # [n, 1], along the axes

    @staticmethod
    def of(states: Array, axes: Array) -> "Units":
        """For `states` [n, width]."""
        centre = states.mean(axis=1, keepdims=True)
        least = _ROUNDING * (jnp.abs(axes) * jnp.abs(centre.T)).sum(axis=1, keepdims=True) + _TINY
        spread = jnp.sqrt((_along(axes, states - centre) ** 2).mean(axis=1, keepdims=True))
        return Units(centre, axes, jnp.maximum(spread, least))

    def __call__(self, states: Array) -> Array:
        return jnp.clip(_along(self.axes, states - self.centre) / self.spread, -_FARTHEST, _FARTHEST)


class ValueFit(NamedTuple):
    """The values of a layer, ready to be read anywhere. The kernel sees the first r of its coordinates."""

    units: Units
    nodes: Array  # [width, r], in those units
    spacing: Array  # [r, 1]: the least bandwidth
    log_volumes: Array  # [width]: minus the log density of the nodes
    level: Array
    slope: Array  # [n, 1]
    residuals: Array  # [width]
    best: Array  # the highest value, which the plane must not promise more than
    penalty: Array  # for landing away from every node: the mean absolute deviation of the values


class Regression:
    """A plane and a kernel average, in a metric that is learned from the returns of the layer's nodes.

    Args:
        draws: Points of the quadrature over the noise, for each pair.
    """

    takes_direct_sample = False

    def __init__(self, draws: int = 16) -> None:
        self._draws = whole_number("draws", draws)

    def calls(self, model: Model) -> int:
        """Simulator steps for each pair."""
        return 2 * max(self._draws // 2, 1) if model.domain.noise_dim else 1

    def estimate(self, model: Model, key: Array, pairs: Pairs, successors: Successors) -> Estimate:
        """The action values [pairs]."""
        learned, live = self._metric(model, key, successors), ~model.is_terminal(successors.states)
        directions = learned.axes[: len(learned.importance)]
        moments = transition_moments(model.domain, key, pairs.states.T, pairs.actions.T, self._draws, directions)
        fit = fit_values(successors.states.T, successors.values, live, moments.std, learned)
        return Estimate(action_values(moments, fit))

    def _metric(self, model: Model, key: Array, successors: Successors) -> Metric:
        plain = Metric.plain(model.domain.state_dim)
        return metric.learn(model.domain, key, successors.states[None], plain, _METRIC_ROUNDS)[0]


def spacing(width: int, importance: Array) -> Array:
    """Bandwidths [r] in a layer's units that leave about one node to a kernel, finest where `importance` is most."""
    importance = jnp.maximum(importance, _TINY)
    finest = jnp.exp(((jnp.cumsum(jnp.log(importance)) - math.log(width)) / np.arange(1, len(importance) + 1)).max())
    return jnp.minimum(_SPACING_SHARE * finest / importance, _WIDEST_KERNEL)


def fit_values(states: Array, values: Array, live: Array, noise: Array, learned: Metric) -> ValueFit:
    """Fit `values` [width] at the `live` ones of `states` [n, width], for transitions of deviation `noise` [r, pairs].

    Terminal nodes are left out, since the moments already count the chance of ending.
    """
    (n, width), r, units = states.shape, len(noise), Units.of(states, learned.axes)
    live, nodes, least = live | ~live.any(), units(states), spacing(width, learned.importance)[:, None]
    bandwidth = jnp.maximum(_KERNEL_SHARE * jnp.nanmean(noise, axis=1, keepdims=True) / units.spread[:r], least)
    barred = jnp.where(live, 0.0, FLOOR)
    log_volumes = jnp.log(bandwidth).sum() - _log_neighbours(nodes[:r] / bandwidth, barred) + barred

    finite, shares = jnp.isfinite(values), live / live.sum()
    values = jnp.where(finite, values, jnp.min(values, where=finite, initial=jnp.max(jnp.where(finite, values, 0.0))))
    middle, mean = (nodes * shares).sum(axis=1, keepdims=True), (values * shares).sum()
    centred = nodes - middle
    gram = (centred[:, None, :] * centred[None, :, :] * shares).sum(axis=2) + _RIDGE * jnp.eye(n)
    slope = cho_solve(cho_factor(gram), (centred * (values - mean) * shares).sum(axis=1, keepdims=True))
    level = mean - (slope * middle).sum()
    residuals, penalty = values - level - (slope * nodes).sum(axis=0), (jnp.abs(values - mean) * shares).sum()
    return ValueFit(
        units,
        nodes[:r].T,
        least,
        log_volumes,
        level,
        slope,
        residuals,
        jnp.max(values, where=live, initial=mean),
        penalty,
    )


@computed_once
def action_values(moments: Moments, fit: ValueFit) -> Array:
    """Q [pairs]; -inf in place of NaN."""
    r, mean = len(fit.spacing), fit.units(moments.mean)
    scales = 1 / jnp.maximum(moments.std / fit.units.spread[:r], fit.spacing)
    sums = gaussian_sums(mean[:r].T, fit.nodes, fit.log_volumes, fit.residuals, scales.T)
    covered = jnp.minimum(jnp.exp(sums.log_total) * math.prod(scales) / _LEAST_COVERAGE, 1.0)
    plane = fit.level + sum(fit.slope * jnp.clip(mean, -_REACH, _REACH))
    q_values = moments.reward + moments.continuation * (
        jnp.minimum(plane + sums.mean, fit.best) - (1 - covered) * fit.penalty
    )
    return jnp.where(jnp.isnan(q_values), -jnp.inf, q_values)


def crowding(states: Array) -> Array:
    """The log of about how many of `states` [n, width] lie near each [width], whatever their units and correlations."""
    plain = Units.of(states, jnp.eye(len(states)))(states)
    correlations = plain @ plain.T / plain.shape[1] + _CROWD_RIDGE * jnp.eye(len(plain))
    whitened = lax.linalg.triangular_solve(jnp.linalg.cholesky(correlations), plain, left_side=True, lower=True)
    return _log_neighbours(whitened / _CROWD_RADIUS, jnp.zeros(plain.shape[1]))


def _log_neighbours(points: Array, log_weights: Array) -> Array:
    """At each of `points` [k, width], the log of the sum of their weights under a Gaussian kernel of deviation 1."""
    return gaussian_sums(points.T, points.T, log_weights, log_weights, jnp.ones(points.T.shape)).log_total


def _along(axes: Array, vectors: Array) -> Array:
    """`axes` @ `vectors`, for a few coordinates as one loop over the vectors."""
    return sum(axis[:, None] * vector for axis, vector in zip(axes.T, vectors, strict=True))  # type: ignore[return-value]
