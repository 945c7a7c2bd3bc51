"""Learning which directions of the state matter to a layer's values.

The measure is the mean outer product of the gradient of a return, by finite differences of rollouts from the nodes.
Those see jumps, which derivatives do not. And unlike a layer's estimated values, a simulated return does not change at
all along a direction that matters to nothing. The differences are taken along the axes found so far, so each round
turns those closer to the true ones. Shapes: n is the length of a state.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gss.compiler.batches import matmul
from gss.domain import Domain
from gss.rollouts import rollout
from gss.sampling import random

MOST_DIRECTIONS = 4  # that a kernel tells apart: a layer of a few hundred nodes cannot fill more
_PROBES = 64  # nodes from which returns are simulated in a round
PROBE_STEPS = 24  # of such a rollout, which holds a random action: enough for delayed effects to show
_DIFFERENCE = 0.4  # standard deviations to either side; wide enough that many differences straddle a jump
_MEMORY = 0.3  # the share of the last estimate that a round keeps
_NOISE_FLOOR = 0.03  # about the share of the largest eigenvalue that is left along a direction without effect
_RIDGE = 1e-5  # on the correlations of the coordinates, which may repeat each other
_ROUNDING, _TINY = 1e-10, 1e-30  # a relative and an absolute variance below which a coordinate counts as constant


class Metric(NamedTuple):
    axes: Array  # [n, n]: its rows give coordinates that are uncorrelated, the most important first
    importance: Array  # [min(n, 4)], from 1 down to 0: how fast returns change along each of the first
    gradients: Array  # [n, n]: their mean outer product, in the states' own units and up to a factor

    @staticmethod
    def plain(n: int) -> "Metric":
        """Before anything is known."""
        return Metric(jnp.eye(n), jnp.ones(min(n, MOST_DIRECTIONS)), jnp.zeros((n, n)))


def learn(domain: Domain, key: Array, layers: Array, last: Metric, rounds: int) -> tuple[Metric, Array]:
    """The metric of the nodes `layers` [count, width, n], improved from the `last`, and the simulator steps taken."""
    n, centres = domain.state_dim, layers.mean(axis=1, keepdims=True)
    centred = (layers - centres).reshape(-1, n)
    scale = jnp.sqrt((centred**2).mean(axis=0) + _ROUNDING * (centres**2).mean(axis=(0, 1)) + _TINY)
    variances, turn = jnp.linalg.eigh(matmul((centred / scale).T, centred / scale) / len(centred))
    spread = jnp.sqrt(jnp.maximum(variances, 0.0) + _RIDGE)
    whitener, colourer = turn.T / scale / spread[:, None], scale[:, None] * turn * spread

    def improve(number: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        products, work = carry
        directions = jnp.linalg.eigh(products)[1]
        slopes, steps = unit_slopes(
            domain, random.fold(key, number), layers.reshape(-1, n), matmul(colourer, directions)
        )
        found = matmul(matmul(directions, matmul(slopes, slopes.T)), directions.T)
        return _normalised(_MEMORY * products + (1 - _MEMORY) * _normalised(found)), work + steps

    known = _normalised(matmul(matmul(colourer.T, last.gradients), colourer))
    products, work = lax.fori_loop(0, rounds, improve, (known, jnp.zeros(())))
    strengths, directions = jnp.linalg.eigh(products + _TINY * jnp.eye(n))
    shares = strengths[::-1][:MOST_DIRECTIONS] / strengths[-1]
    importance = jnp.sqrt(jnp.maximum(shares - _NOISE_FLOOR, 0.0) / (1 - _NOISE_FLOOR))
    learned = Metric(
        matmul(directions[:, ::-1].T, whitener), importance, matmul(matmul(whitener.T, products), whitener)
    )
    usable = jnp.all(jnp.array([jnp.isfinite(array).all() for array in learned]))
    return Metric(*(jnp.where(usable, new, old) for new, old in zip(learned, last, strict=True))), work


def unit_slopes(
    domain: Domain, key: Array, nodes: Array, directions: Array, steps: Array | int = PROBE_STEPS
) -> tuple[Array, Array]:
    """Of the return along the columns of `directions` [n, n], from some of `nodes` [any, n], as [n, probes].

    Each gradient has length 1, so that a few wild rollouts do not decide. Also gives the simulator steps taken.
    """
    node_key, action_key = random.split(key, 2)
    offsets = _DIFFERENCE * jnp.concatenate([directions, -directions], axis=1)
    starts = nodes[random.integers(node_key, len(nodes), (_PROBES,))].T[:, None] + offsets[..., None]
    actions = random.actions(action_key, domain.actions, (_PROBES,)).T[None, :, None]
    calm = np.zeros((min(PROBE_STEPS, domain.horizon), domain.noise_dim, 1, 1))
    played = rollout(domain, lambda t, state, action: action, starts, jnp.asarray(calm), steps, [actions])
    ahead, behind = jnp.split(played.returns, 2)
    slopes = jnp.nan_to_num(ahead - behind, posinf=0.0, neginf=0.0)
    slopes /= jnp.abs(slopes).max(axis=0) + _TINY
    return slopes / (jnp.linalg.norm(slopes, axis=0) + _TINY), played.lengths.sum()


def _normalised(matrix: Array) -> Array:
    """To a trace of 1, unless it is 0."""
    return jnp.where(jnp.trace(matrix) > 0, matrix / jnp.trace(matrix), 0.0)
