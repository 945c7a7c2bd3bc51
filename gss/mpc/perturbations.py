"""Perturbations of control sequences [T, m, count]. They come from a bank that is drawn once.

Fresh normal numbers would cost as much as the rollouts that they feed.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gss.compiler import batches
from gss.domain import Domain
from gss.sampling import random

SCALES = 0.004, 0.6  # shares of the action range: from polishing a good sequence to leaving a bad one
_LEAST_PAIRS = 2048  # in a bank: enough that a window seldom repeats within a decision
_STARTING_NOW = 0.6  # the share of perturbations that are largest at the first step, the only one that is played
_MOVING_ALL = 0.6  # the share that move every coordinate; the others move one
_SMOOTHEST = 0.25  # share of the steps over which a perturbation stays correlated, at most
# This share move every step and coordinate at once, as CEM's do. They find changes that pay only together.
_BROAD, _BROAD_SCALES, _BROAD_MEMORY = 0.3, (0.05, 0.3), 4.0
_PULSES_NOW, _LEAST_PULSE = 0.4, 0.4  # the share of pulses that start at once, and their least share of the range
_MOST_NUMBERS = 2**22  # in half of a bank, unless an iteration needs more


def bank_size(rollouts: int) -> int:
    """How many perturbations to draw for iterations of so many `rollouts`. `with_opposites` doubles them."""
    return max(_LEAST_PAIRS, 2 * rollouts)


def smooth_noise(rng: np.random.Generator, shape: tuple[int, int, int], memory: np.ndarray | float) -> np.ndarray:
    """Noise [T, m, count] of unit variance that stays correlated for about `memory` steps, a number or [count]."""
    noise, kept = rng.standard_normal(shape), np.exp(-1 / np.asarray(memory))
    for t in range(1, shape[0]):
        noise[t] = kept * noise[t - 1] + np.sqrt(1 - kept**2) * noise[t]
    return noise


def with_opposites(half: np.ndarray) -> np.ndarray:
    """A bank [T, m, 2 count] in which each of `half` [T, m, count] stands beside its opposite."""
    return np.stack([half, -half], axis=-1).reshape(*half.shape[:2], -1)


def multiscale_bank(
    domain: Domain, steps: int, rollouts: int, scales: tuple[float, float] = SCALES, pulses: float = 0.0
) -> np.ndarray:
    """A bank [steps, m, count] of every size within `scales`, smoothness and extent, so no domain needs its own.

    A share of it may be `pulses` instead.
    """
    rng, dim = np.random.default_rng(0), domain.actions.dim
    count = max(min(bank_size(rollouts), _MOST_NUMBERS // (steps * dim)), rollouts)

    def log_uniform(low: float, high: float) -> np.ndarray:
        return np.exp(rng.uniform(np.log(low), np.log(high), count))

    broad = rng.random(count) < _BROAD
    memory = np.where(broad, _BROAD_MEMORY, log_uniform(1, _SMOOTHEST * steps + 1))
    noise = smooth_noise(rng, (steps, dim, count), memory)
    centre = np.where(rng.random(count) < _STARTING_NOW, 0.0, log_uniform(1, steps + 1) - 1)
    envelope = np.exp(-np.abs(np.arange(steps)[:, None] - centre) / log_uniform(1, 2 * steps))
    moved = (rng.random(count) < _MOVING_ALL) | (np.arange(dim)[:, None] == rng.integers(dim, size=count))
    shapes = np.where(broad, 1.0, envelope[:, None, :] * moved)
    sizes = np.where(broad, log_uniform(*np.clip(_BROAD_SCALES, *scales)), log_uniform(*scales))
    shares = noise * shapes * sizes
    if pulses:
        shares = np.where(rng.random(count) < pulses, _pulses(rng, shares.shape), shares)
    return with_opposites(shares * (domain.actions.high - domain.actions.low)[:, None])


def _pulses(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Large shifts [T, m, count] of a few coordinates, each for a while of its own.

    They find a reward that needs one coordinate to lead somewhere and another to act there, and spoil no others.
    """
    steps, dim, count = shape
    chosen = rng.random((dim, count)) < dim ** -rng.random(count)
    chosen |= np.arange(dim)[:, None] == rng.integers(dim, size=count)
    lengths = (2 * steps) ** rng.random((dim, count))
    starts = np.where(rng.random((dim, count)) < _PULSES_NOW, 0.0, steps * rng.random((dim, count)) - lengths / 2)
    heights = rng.choice([-1.0, 1.0], (dim, count)) * rng.uniform(_LEAST_PULSE, 1.0, (dim, count))
    since = np.arange(steps)[:, None, None] - starts
    return np.where(chosen & (since >= 0) & (since < lengths), heights, 0.0)


def draw(bank: Array, key: Array, count: int) -> Array:
    """`count` perturbations [T, m, count]: a random window of the `bank`, each coordinate with a random sign."""
    window_key, sign_key = random.split(key, 2)
    window = lax.dynamic_slice_in_dim(bank, random.integers(window_key, bank.shape[2] - count + 1), count, axis=2)
    return window * jnp.sign(random.uniform(sign_key, (bank.shape[1], 1)) - 0.5)


def bang_bang(domain: Domain, key: Array, steps: int, count: int) -> Array:
    """Actions [steps, m, count] that switch once, mostly between extremes and rest: routes that no nudge finds."""
    first, second, switch = _levels_and_switch(domain, key, steps, count)
    return jnp.where(np.arange(1, steps + 1)[:, None, None] <= switch, first, second)


@batches.computed_once
def _levels_and_switch(domain: Domain, key: Array, steps: int, count: int) -> tuple[Array, Array, Array]:
    """The switch falls in the first half of the steps, and most often early."""
    first_key, second_key, switch_key = random.split(key, 3)
    switch = (steps / 2) ** (random.uniform(switch_key, (count,)) ** 2)
    return random.levels(first_key, domain.actions, count), random.levels(second_key, domain.actions, count), switch
