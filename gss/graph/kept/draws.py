"""Small weighted samples of the noise that have its mean and variance, and reach far into its tails."""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from gss.sampling import random

_SAMPLES = 64  # that are kept, for each size
_WIDENING = 0.8  # the draws' standard deviation is 1 + this / the length of the noise


def sample(key: Array, count: int, noise_dim: int) -> tuple[Array, Array]:
    """Noise [count, noise_dim], and its weights [count], which rise and sum to 1. `count` must be even."""
    number = random.integers(key, _SAMPLES)
    noise, weights = _samples(count, noise_dim)
    return jnp.asarray(noise)[number], jnp.asarray(weights)[number]


@functools.cache
def _samples(count: int, noise_dim: int) -> tuple[np.ndarray, np.ndarray]:
    """Antithetic pairs from a widened Latin hypercube, with their importance weights."""
    rng, shape = np.random.default_rng(0), (_SAMPLES, count // 2, noise_dim)
    ranks = rng.random(shape).argsort(axis=1)
    shifts = (rng.random((_SAMPLES, 1, noise_dim)).argsort(axis=0) + 0.5) / _SAMPLES
    standard = rng.choice([-1, 1], shape) * special.ndtri((ranks + shifts) / count)
    noise = (1 + _WIDENING / max(noise_dim, 1)) * standard
    weights = special.softmax((standard**2 - noise**2).sum(axis=2) / 2, axis=1)

    covariances = np.einsum("sd,sdi,sdj->sij", weights, noise, noise)
    if noise_dim > count // 4:  # too few draws to mend the correlations too
        covariances *= np.eye(noise_dim)
    variances, turns = np.linalg.eigh(covariances)
    noise = noise @ (turns / np.sqrt(variances)[:, None]) @ turns.swapaxes(1, 2)

    order = weights.argsort(axis=1)
    noise = np.take_along_axis(noise, order[..., None], axis=1)
    pairs = np.stack([noise, -noise], axis=2).reshape(_SAMPLES, count, noise_dim)
    return pairs, np.repeat(np.sort(weights, axis=1), 2, axis=1) / 2
