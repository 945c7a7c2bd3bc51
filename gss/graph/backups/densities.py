"""Transition densities, derived from a domain's dynamics. τ is the smoothing bandwidth [n]."""

import math
from typing import Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gss.compiler import batches, tiles
from gss.compiler.loop import map_rows
from gss.domain import Domain
from gss.errors import InputError
from gss.graph import structure
from gss.graph.kernels.sums import FLOOR, LEAST_LOG_RATIO, gaussian_sums
from gss.graph.kernels.triangular import cholesky, lower_inverse
from gss.sampling import random

_HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)
_MOST_UNROLLED = 12  # state coordinates; up to here a triangular product fuses into one loop that compiles quickly
_MOST_PRINTED = 64  # entries of a Jacobian; the step is printed as C about once for each of its columns
_JITTER_ROUNDINGS, _TINY = 4, 1e-30  # this much on a covariance's diagonal keeps its factorisation from failing
_LEAST_EIGENVALUE = 1e-10  # of a correlation matrix that counts as having full rank
_LEAST_TILE_ROWS = 128  # a mixture keeps one row of sums for each tile, so tiles must not be too many


class Density(Protocol):
    calls: int  # simulator steps that one pair costs

    def log_prob(self, key: Array, states: Array, actions: Array, points: Array) -> Array:
        """log p(point | state, action) as [rows, columns], for a tile of pairs and `points` [columns, n]."""

    def sample(self, key: Array, draw_key: Array, states: Array, actions: Array) -> Array:
        """One successor [rows, n] for each pair, from the density that `log_prob` gives with the same `key`."""


def _noiseless(domain: Domain, states: Array, actions: Array) -> Array:
    return map_rows(lambda s, a: domain.simulate(s, a, jnp.zeros(domain.noise_dim)), states, actions)


class SharedGaussian:
    """N(f(s, a, 0), J Jᵀ + diag τ²) where J is the same everywhere. It is exact for additive noise and τ = 0."""

    calls = 1

    def __init__(self, domain: Domain, jacobian: np.ndarray, bandwidth: np.ndarray) -> None:
        self._domain = domain
        covariance = jacobian @ jacobian.T + np.diag(bandwidth**2)
        if not is_full_rank(covariance):
            raise InputError(
                f"The noise of domain '{domain.name}' leaves a direction out, and `bandwidth` is 0 there, so there is "
                "no density. Give every coordinate a bandwidth above 0, or leave `bandwidth` out to have it estimated."
            )
        self._root = np.linalg.cholesky(covariance)
        self._whitener = np.tril(np.linalg.inv(self._root))
        self.log_normaliser = float(-np.log(np.diag(self._root)).sum() - domain.state_dim * _HALF_LOG_TWO_PI)

    def whitened(self, states: Array, actions: Array, points: Array) -> tuple[Array, Array]:
        """The pairs' means and the points, where the covariance is the identity and the points are centred."""
        centre = jnp.mean(points, axis=0, where=jnp.isfinite(points))
        means = _noiseless(self._domain, states, actions)
        return tuple(map_rows(lambda x: batches.matmul(self._whitener, x), array - centre) for array in (means, points))

    def log_prob(self, key: Array, states: Array, actions: Array, points: Array) -> Array:
        means, points = self.whitened(states, actions, points)
        return jnp.asarray(self.log_normaliser) - 0.5 * sum(
            (x[None, :] - y[:, None]) ** 2 for x, y in zip(points.T, means.T, strict=True)
        )

    def sample(self, key: Array, draw_key: Array, states: Array, actions: Array) -> Array:
        return _noiseless(self._domain, states, actions) + batches.matmul(
            random.normal(draw_key, states.shape), self._root.T
        )


class Linearised:
    """N(f(s, a, 0), J Jᵀ + diag τ²), with J taken at each pair."""

    def __init__(self, domain: Domain, bandwidth: np.ndarray) -> None:
        self._domain, self._bandwidth = domain, bandwidth
        self.calls = 1

    def moments(self, state: Array, action: Array) -> tuple[Array, Array]:
        """The mean [n], and a factor F [n, any] of the covariance F Fᵀ before smoothing."""
        mean = self._domain.simulate(state, action, jnp.zeros(self._domain.noise_dim))
        return mean, structure.noise_jacobian(self._domain, state, action)

    def _gaussians(self, states: Array, actions: Array) -> tuple[Array, Array]:
        small = self._domain.state_dim * self._domain.noise_dim <= _MOST_PRINTED
        means, factors = map_rows(self.moments, states, actions) if small else jax.vmap(self.moments)(states, actions)
        factors = jnp.where(jnp.isfinite(factors), factors, 0.0)
        covariances = batches.matmul(factors, factors.mT)
        rounding = _JITTER_ROUNDINGS * jnp.finfo(means.dtype).eps
        extra = self._bandwidth**2 + rounding * jnp.diagonal(covariances, axis1=1, axis2=2) + _TINY
        return means, cholesky(covariances + extra[:, :, None] * jnp.eye(means.shape[1]))

    def log_prob(self, key: Array, states: Array, actions: Array, points: Array) -> Array:
        means, roots = self._gaussians(states, actions)
        n = means.shape[1]
        whiteners = lower_inverse(roots)
        gaps = [x[None, :] - mean[:, None] for x, mean in zip(points.T, means.T, strict=True)]
        if n <= _MOST_UNROLLED:
            squares = sum(sum(whiteners[:, i, j, None] * gaps[j] for j in range(i + 1)) ** 2 for i in range(n))
        else:
            squares = (batches.matmul(whiteners, jnp.stack(gaps, axis=1)) ** 2).sum(axis=1)
        log_normalisers = -jnp.log(jnp.diagonal(roots, axis1=1, axis2=2)).sum(axis=1) - n * _HALF_LOG_TWO_PI
        return log_normalisers[:, None] - 0.5 * squares

    def sample(self, key: Array, draw_key: Array, states: Array, actions: Array) -> Array:
        means, roots = self._gaussians(states, actions)
        return means + (roots * random.normal(draw_key, means.shape)[:, None, :]).sum(axis=2)


class SigmaPoint(Linearised):
    """The Gaussian with the moments of the unscented transform (Julier and Uhlmann, 2004), plus diag τ²."""

    def __init__(self, domain: Domain, bandwidth: np.ndarray) -> None:
        super().__init__(domain, bandwidth)
        size = domain.noise_dim
        spread = max(3, size)  # 3 matches a normal's fourth moment; more keeps the centre's weight from going negative
        self._noise = math.sqrt(spread) * np.vstack([np.zeros((1, size)), np.eye(size), -np.eye(size)])
        self._weights = np.array([1 - size / spread] + [0.5 / spread] * (2 * size))
        self.calls = 2 * size + 1

    def moments(self, state: Array, action: Array) -> tuple[Array, Array]:
        successors = jax.vmap(self._domain.simulate, (None, None, 0))(state, action, jnp.asarray(self._noise))
        mean = successors[0] + (self._weights[:, None] * (successors - successors[0])).sum(axis=0)
        return mean, (successors - mean).T * np.sqrt(self._weights)


class MonteCarlo:
    """The mean of Gaussian kernels around simulated successors. All pairs share the draws of the noise.

    A pair's kernels take a `share` of its successors' standard deviation, besides the `bandwidth`. Their centres move
    towards their mean to make up for it (West, 1993), so only the bandwidth adds variance. Neither applies to the
    `discrete` [n] coordinates, whose values are drawn as they were simulated.
    """

    def __init__(
        self, domain: Domain, bandwidth: np.ndarray, discrete: np.ndarray, draws: int, share: float = 0.0
    ) -> None:
        if not (bandwidth > 0).all():
            raise InputError(
                "A kernel density needs a `bandwidth` above 0 in every coordinate. Raise it or leave it out."
            )
        self._domain, self._bandwidth, self._discrete, self._share = domain, bandwidth, discrete, share
        self.calls = draws if domain.noise_dim else 1

    def _kernels(self, key: Array, states: Array, actions: Array) -> tuple[Array, Array]:
        """The centres [draws, rows, n] and the widths [rows, n]."""
        noise = random.latin_hypercube(key, self.calls, self._domain.noise_dim)
        centres = jax.lax.map(lambda xi: map_rows(lambda s, a: self._domain.simulate(s, a, xi), states, actions), noise)
        if not self._share:
            return centres, jnp.broadcast_to(self._bandwidth, states.shape)
        mean, spread = centres.mean(axis=0), jnp.where(self._discrete, 0.0, centres.std(axis=0))
        shrunk = mean + math.sqrt(1 - self._share**2) * (centres - mean)
        return jnp.where(self._discrete, centres, shrunk), jnp.hypot(self._share * spread, self._bandwidth)

    def log_prob(self, key: Array, states: Array, actions: Array, points: Array) -> Array:
        all_centres, widths = self._kernels(key, states, actions)
        columns = batches.materialised(tuple(points.T))

        def of_pair(pair: tuple[Array, Array]) -> Array:
            coordinates = zip(columns, *pair, strict=True)
            terms = -0.5 * sum(((x - centres[:, None]) * scale) ** 2 for x, centres, scale in coordinates)
            peak = jnp.max(terms, axis=0)
            return peak + jnp.log(jnp.exp(jnp.maximum(terms - peak, LEAST_LOG_RATIO)).sum(axis=0))

        # A pair at a time is ten times as quick on a CPU as a kernel at a time.
        total = jax.lax.map(of_pair, (all_centres.transpose(1, 2, 0), 1 / widths))
        return total - jnp.log(widths).sum(axis=1)[:, None] - points.shape[1] * _HALF_LOG_TWO_PI - math.log(self.calls)

    def sample(self, key: Array, draw_key: Array, states: Array, actions: Array) -> Array:
        pick_key, kernel_key = random.split(draw_key, 2)
        centres, widths = self._kernels(key, states, actions)
        picked = centres[random.integers(pick_key, self.calls, (len(states),)), jnp.arange(len(states))]
        return jnp.where(self._discrete, picked, picked + widths * random.normal(kernel_key, states.shape))


class Supplied:
    """The domain's own `log_density`."""

    calls = 0

    def __init__(self, domain: Domain) -> None:
        if domain.log_density is None:
            raise InputError(f"Domain '{domain.name}' has no `log_density`. Add one, or use density 'linearised'.")
        self._domain, self._log_density = domain, domain.log_density

    def log_prob(self, key: Array, states: Array, actions: Array, points: Array) -> Array:
        return jax.vmap(jax.vmap(self._log_density, (None, None, 0)), (0, 0, None))(states, actions, points)

    def sample(self, key: Array, draw_key: Array, states: Array, actions: Array) -> Array:
        noise = random.normal(draw_key, (len(states), self._domain.noise_dim))
        return map_rows(self._domain.simulate, states, actions, noise)


def mixture_log_density(
    density: Density, key: Array, states: Array, actions: Array, kept: Array, points: Array
) -> Array:
    """At `points` [columns, n], the log density of an equal mixture of the transitions of the `kept` [rows] pairs."""
    if isinstance(density, SharedGaussian):
        means, whitened = density.whitened(states, actions, points)
        return log_frequencies(whitened, means, kept) + density.log_normaliser

    def tile(_: Array, real: Array, states: Array, actions: Array, shares: Array) -> Array:
        terms = density.log_prob(key, states, actions, points) + shares[:, None]
        return jax.nn.logsumexp(jnp.where(real[:, None] & (terms > FLOOR), terms, FLOOR), axis=0)

    rows = max(_LEAST_TILE_ROWS, tiles.rows_per_tile(len(points)))
    return jax.nn.logsumexp(tiles.each_tile(tile, (states, actions, _log_shares(kept)), rows), axis=0)


def log_frequencies(points: Array, centres: Array, kept: Array) -> Array:
    """At each of `points` [columns, n], log of the mean of exp(-distance² / 2) to the `kept` of `centres` [rows, n]."""
    shares = _log_shares(kept)  # the formula is symmetric in point and centre, so the backup's kernel serves
    return gaussian_sums(points, centres, shares, jnp.zeros_like(shares)).log_total


def _log_shares(kept: Array) -> Array:
    return jnp.where(kept, -jnp.log(kept.sum().astype(float)), FLOOR)


def is_full_rank(covariances: np.ndarray) -> bool:
    """Whether every matrix in [..., n, n] is, whatever the units of its coordinates."""
    variances = np.diagonal(covariances, axis1=-2, axis2=-1)
    if not (np.isfinite(covariances).all() and (variances > 0).all()):
        return False
    correlations = covariances / np.sqrt(variances[..., None] * variances[..., None, :])
    return bool(np.linalg.eigvalsh(correlations).min() > _LEAST_EIGENVALUE)
