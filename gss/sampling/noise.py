"""The noise on which rollouts are scored: [steps, noise_dim, scenarios, candidates], or 1 where they share it."""

import functools
import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy import special

from gss.domain import Domain
from gss.sampling import random

_BANK_SIZE = 2**17  # it fits in the cache, and reaches 4.5 standard deviations
# In standard deviations, and against an ordinary scenario: near the outer nodes of the five-point Gauss-Hermite rule.
_EXTREME_SIZE, _EXTREME_WEIGHT, _CALM_WEIGHT = 2.8, 0.025, 0.5

# (domain, key, steps, scenarios, candidates) -> noise. A domain without noise gets one scenario.
Scenarios = Callable[[Domain, Array, int, int, int], Array]


def shared(domain: Domain, key: Array, steps: int, scenarios: int, candidates: int) -> Array:
    """Common random numbers for all candidates, in antithetic pairs, whose effects cancel to first order."""
    if not domain.noise_dim:
        return jnp.zeros((steps, 0, 1, 1))
    half = from_bank(key, (steps, domain.noise_dim, (scenarios + 1) // 2, 1))
    return jnp.concatenate([half, -half], axis=2)[:, :, :scenarios]


def none(domain: Domain, key: Array, steps: int, scenarios: int, candidates: int) -> Array:
    """One scenario, without noise."""
    return jnp.zeros((steps, domain.noise_dim, 1, 1))


def independent(domain: Domain, key: Array, steps: int, scenarios: int, candidates: int) -> Array:
    """Draws of its own for every candidate."""
    return random.normal(key, (steps, domain.noise_dim, scenarios if domain.noise_dim else 1, candidates))


def stratified(draw: Scenarios) -> Scenarios:
    """A scenario without noise, and then those of `draw`, with every second pair far out in the tails.

    A few ordinary scenarios cannot see a disaster that has a chance of 1%, so the best sequence would skim its edge.
    Score these with `stratified_weights`.
    """

    def drawn(domain: Domain, key: Array, steps: int, scenarios: int, candidates: int) -> Array:
        noise = draw(domain, key, steps, scenarios, candidates)
        if not domain.noise_dim:
            return noise
        extreme = _EXTREME_SIZE * noise / jnp.sqrt((noise**2).mean(axis=1, keepdims=True))
        return jnp.pad(jnp.where(_is_extreme(scenarios)[:, None], extreme, noise), [(0, 0), (0, 0), (1, 0), (0, 0)])

    return drawn


def stratified_weights(domain: Domain, scenarios: int) -> np.ndarray:
    """What each of the scenarios of `stratified` counts for. They sum to 1."""
    if not domain.noise_dim:
        return np.ones(1)
    weights = np.append(_CALM_WEIGHT, np.where(_is_extreme(scenarios), _EXTREME_WEIGHT, 1.0))
    return weights / weights.sum()


def _is_extreme(scenarios: int) -> np.ndarray:
    return np.arange(scenarios) % ((scenarios + 1) // 2) % 2 == 1


def antithetic(key: Array, shape: tuple[int, ...], count: int) -> Array:
    """Standard normal [*shape, count], whose second half is the opposite of its first."""
    half = from_bank(key, (*shape, (count + 1) // 2))
    return jnp.concatenate([half, -half], axis=-1)[..., :count]


def from_bank(key: Array, shape: tuple[int, ...]) -> Array:
    """Standard normal: a random window of a fixed bank, with a random sign, as fresh numbers cost more than steps."""
    size = math.prod(shape)
    if 2 * size > _BANK_SIZE:
        return random.normal(key, shape)
    choice = random.integers(key, 2 * (_BANK_SIZE - size))
    window = lax.dynamic_slice_in_dim(jnp.asarray(_bank()), choice // 2, size)
    return ((1 - 2 * (choice % 2)) * window).reshape(shape)


@functools.cache
def _bank() -> np.ndarray:
    """The normal's quantiles in a random order, so that the bank as a whole has no error of its own."""
    return np.random.default_rng(0).permutation(special.ndtri((np.arange(_BANK_SIZE) + 0.5) / _BANK_SIZE))


def batch_size(steps: int, total_steps: int, least: int, most: int) -> int:
    """How many rollouts of `steps` take about `total_steps` together: a power of two from `least` to `most`."""
    return int(np.clip(2 ** round(math.log2(total_steps / steps)), least, most))
