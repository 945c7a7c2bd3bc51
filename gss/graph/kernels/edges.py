"""Edges from node-action pairs to the nodes nearest to their successors, by error diffusion.

A pair's draws are matched one after another, and what each match misses by is added to the next draw. A last tilt
of the weights takes up the rest. So the edges have the successors' mean wherever nodes surround it, even if a step is
much shorter than the distance between nodes.
Shapes: r is the number of coordinates, and F of features.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gss.graph.kernels import calling

ABSENT = 1e18  # every coordinate of a place that holds no node; its square is still finite
PAIRS_AT_ONCE = 16  # the widest vector; the pairs must be a multiple of it
_RIDGE = 1e-4  # of a tilt: nodes that differ by less than its root count as one
_CAUTION = 0.1  # a further ridge, in squares of what is missing, for directions in which the nodes hardly differ
_TINY = 1e-20


class Edges(NamedTuple):
    targets: Array  # [draws, pairs]: nodes, which may repeat
    weights: Array  # [draws, pairs]
    defects: Array  # [F, pairs]: the weighted sum of the successors' features, less that of their nodes'
    centres: Array  # [r, pairs]: halfway between the successors' mean and their nodes'


def features(points: Array) -> Array:
    """The coordinates [r, ...] and their products in pairs, as [F, ...]."""
    rows, columns = np.triu_indices(len(points))
    return jnp.concatenate([points, points[rows] * points[columns]])


def feature_count(coordinates: int) -> int:
    return coordinates * (coordinates + 3) // 2


def match(points: Array, successors: Array, chances: Array) -> Edges:
    """All are float32, and finite.

    Args:
        points: The nodes [a multiple of 8, r], in the order of their first coordinate.
        successors: [draws or 1, r, pairs].
        chances: Their weights [draws, pairs]. Those above 0 must not fall from one draw to the next.
    """
    r, pairs = successors.shape[1:]
    targets = jax.ShapeDtypeStruct(chances.shape, jnp.int32)
    results = targets, chances, *(jax.ShapeDtypeStruct((rows, pairs), jnp.float32) for rows in (feature_count(r), r))
    macros = {"DIM": r, "RIDGE": _RIDGE, "CAUTION": _CAUTION}
    return Edges(*calling.call("edges.c", macros, _plainly, results, points, successors, chances))


def _plainly(points: Array, successors: Array, chances: Array) -> Edges:
    def add_draw(missing: Array, draw: tuple[Array, Array]) -> tuple[Array, Array]:
        exact, chance = draw
        query = exact + jnp.where(chance > 0, missing / chance, 0.0)
        squares = sum((own[:, None] - nodes) ** 2 for own, nodes in zip(query, points.T, strict=True))
        targets = jnp.argmin(jnp.asarray(squares), axis=1).astype(jnp.int32)
        return missing + chance * (exact - points[targets].T), targets

    successors = jnp.broadcast_to(successors, (len(chances), *successors.shape[1:]))
    missing, targets = lax.scan(add_draw, jnp.zeros_like(successors[0]), (successors, chances))
    nodes = points.T[:, targets]
    weights = jax.vmap(_tilted, -1, -1)(chances, nodes, missing)
    defects = chances * features(successors.swapaxes(0, 1)) - weights * features(nodes)
    sums = (chances * successors.swapaxes(0, 1) + weights * nodes).sum(axis=1)
    return Edges(targets, weights, defects.sum(axis=1), sums / (2 * chances.sum(axis=0) + _TINY))


def _tilted(weights: Array, nodes: Array, missing: Array) -> Array:
    """One pair's `weights` [draws] of the `nodes` [r, draws], tilted so that their sum grows by the `missing` [r].

    They keep their total, and are tilted only so far that none falls below 0.
    """
    mass = weights.sum() + _TINY
    centred = nodes - (weights * nodes).sum(axis=1, keepdims=True) / mass
    products = (weights * centred * centred[:, None]).sum(axis=2)
    ridge = _RIDGE * (mass + jnp.trace(products)) + _CAUTION * (missing**2).sum() / mass
    slopes = jnp.linalg.solve(products + ridge * jnp.eye(len(nodes), dtype=nodes.dtype), missing)
    changes = (slopes[:, None] * centred).sum(axis=0)
    steepest = jnp.max(-changes, where=weights > 0, initial=1.0)
    tilted = weights * jnp.maximum(1 + changes / steepest, 0.0)
    return tilted * (mass / (tilted.sum() + _TINY))
