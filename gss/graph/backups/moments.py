"""What a transition does on average, by a small quadrature of the simulator over its noise."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from gss.compiler.loop import scan
from gss.compiler.steps import Loop, Vectors
from gss.domain import Domain
from gss.rollouts import transition
from gss.sampling import random

_TINY = 1e-9  # keeps a pair that always ends from dividing by zero


class Moments(NamedTuple):
    reward: Array  # [pairs]
    continuation: Array  # [pairs]: the discount times the chance of not ending
    mean: Array  # [n, pairs], of the successors that are not terminal
    std: Array  # [r, pairs], of those along some directions


def quadrature(noise_dim: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Points [noise_dim, count] and weights [count] for a standard normal, stretched to reach its tails."""
    from scipy.stats import qmc  # slow to import, and most processes never come here

    if not noise_dim:
        return np.zeros((0, 1)), np.ones(1)
    half = max(count // 2, 1)
    cube = qmc.Sobol(noise_dim, seed=0).random_base2(math.ceil(math.log2(half)))[:half]
    upper = special.ndtri(0.5 + 0.5 * (np.abs(2 * cube - 1).argsort(axis=0).argsort(axis=0) + 0.5) / half)
    stretch = 1 + 1 / noise_dim
    points = stretch * (np.sign(cube - 0.5) * upper).T
    points = np.concatenate([points, -points], axis=1)
    weights = np.exp(-0.5 * (1 - stretch**-2) * (points**2).sum(axis=0))
    weights /= weights.sum()
    return points / np.sqrt(points**2 @ weights)[:, None], weights


def transition_moments(
    domain: Domain, key: Array, states: Array, actions: Array, draws: int, directions: Array
) -> Moments:
    """For `states` [n, pairs] and `actions` [m, pairs], on the same `draws` of the noise; `directions` is [r, n]."""
    points, weights = quadrature(domain.noise_dim, draws)
    noise = jnp.sign(random.uniform(key, (domain.noise_dim, 1)) - 0.5) * points

    def add_draw(_: Array, sums: Vectors, inputs: Vectors) -> tuple[Vectors, Vectors, bool]:
        state, action, xi, (weight,) = inputs
        after, reward, discount = transition(domain, state, action, xi)
        move = jnp.where(discount > 0, after - state, 0.0)
        along = jnp.matmul(directions, move, precision="highest")
        terms = jnp.stack([reward, discount]), move, along, along**2
        return tuple(total + weight * term for total, term in zip(sums, terms, strict=True)), (), True

    sizes = 2, domain.state_dim, len(directions), len(directions)
    inputs = states[None], actions[None], noise.T[..., None], jnp.asarray(weights)[:, None, None]
    zeros = tuple(jnp.zeros((size, states.shape[1])) for size in sizes)
    (reward, continuation), *sums = scan(Loop(add_draw, len(weights)), zeros, inputs, len(weights))[0]
    move, along, square = (total * domain.discount / jnp.maximum(continuation, _TINY) for total in sums)
    return Moments(reward, continuation, states + move, jnp.sqrt(jnp.maximum(square - along**2, 0.0)))
