"""Weighted sums over the edges between rows and columns, in log space and without an edge matrix."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from gss.compiler import kernels, tiles
from gss.graph.kernels import gaussian

FLOOR = -1e30  # the log of no weight at all: finite, so that a row without any weight gives no NaN
LEAST_LOG_RATIO = -40.0  # against a row's largest weight: much smaller ones square to denormals, which are slow


class Sums(NamedTuple):
    """For each row, over its weights w."""

    mean: Array  # Σ w v / Σ w
    log_total: Array  # log Σ w
    log_peak: Array  # log max w
    ess: Array  # (Σ w)² / Σ w²


def _finish(peak: Array, total: Array, squares: Array, weighted: Array) -> Sums:
    return Sums(weighted / total, peak + jnp.log(total), peak, total**2 / squares)


def weighted_sums(log_weights: Array, values: Array) -> Sums:
    """Of one tile: `log_weights` [rows, columns], and `values` that broadcast against it."""
    log_weights = jnp.where(log_weights > FLOOR, log_weights, FLOOR)
    peak = log_weights.max(axis=1)
    weights = jnp.exp(jnp.maximum(log_weights - peak[:, None], LEAST_LOG_RATIO))
    return _finish(peak, weights.sum(axis=1), (weights**2).sum(axis=1), (weights * values).sum(axis=1))


def gaussian_sums(means: Array, points: Array, offsets: Array, values: Array, scales: Array | None = None) -> Sums:
    """With log w[i, j] = offsets[j] - |scales[i] * (points[j] - means[i])|² / 2.

    `means` and `scales` (1 if missing) are [rows, n], `points` [columns, n], `offsets` and `values` [columns].
    """
    arguments = (means, points, offsets, values, scales)
    target = gaussian.target(means.shape[1], scales is not None) if means.dtype == jnp.float32 else None
    if target is None:
        return portable_sums(*arguments)

    def fused(means: Array, points: Array, offsets: Array, values: Array, scales: Array | None) -> Sums:
        return _finish(*gaussian.call(target, means, points, offsets, values, scales))

    results = [jax.ShapeDtypeStruct((len(means),), means.dtype)] * len(Sums._fields)
    return Sums(*kernels.call(target, results, fused, portable_sums, *arguments))


def portable_sums(means: Array, points: Array, offsets: Array, values: Array, scales: Array | None = None) -> Sums:
    """`gaussian_sums` in pure JAX. A matrix product would be faster, but float32 cancels at narrow bandwidths."""
    coordinates = tuple(points.T)

    def tile(_: Array, means: Array, scales: Array | None = None) -> Sums:
        log_weights = offsets[None, :]
        for d, coordinate in enumerate(coordinates):
            gap = coordinate[None, :] - means[:, d, None]
            log_weights = log_weights - 0.5 * (gap if scales is None else gap * scales[:, d, None]) ** 2
        return weighted_sums(log_weights, values)

    return tiles.map_tiles(tile, (means,) if scales is None else (means, scales), tiles.rows_per_tile(len(points)))
