"""The backward pass over kept edges: the nodes' values with one step left, then two, and so on.

The edges blur a successor over several nodes. A quadratic that is fitted to the nodes' values, their trend, serves as a
control variate: what the blur does to the trend is known, and is taken out again. That correction counts by the share
of the values' variance that the trend explains. The best actions would seek out every false gain, and collect it at
each step. So the correction may only lower a value, with one exception. Beyond the outermost nodes the edges fall short
of the successors' mean. Along directions that no action moves, such as a price, the trend's slope makes up for that,
as far as the best of the pair's own nodes.
Shapes: r is the number of coordinates, and F of features.
The pairs come in slices, and those of one node follow each other.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from gss.graph.kernels import calling
from gss.graph.kernels.edges import Edges, features

OCTAVES = 7  # of the steps left, for each of which the best actions are kept: 1, 2, up to 4, ..., up to 32, and more


class Values(NamedTuple):
    """The last few layers of the pass. That with h steps left is in row h modulo their number."""

    layers: Array  # [kept, nodes]
    trends: Array  # [kept, F]
    best: Array  # [octaves, nodes]: the number of each one's best action, in the latest layer of each octave


class Fit(NamedTuple):
    """A regression on 1 and the features, and where its slope is trusted."""

    design: Array  # [1 + F, nodes]: those, or zeros for a node that is left out
    inverse: Array  # [1 + F, 1 + F]: of the products of its rows
    unmoved: Array  # [r, r]: the projection on the directions that no action moves


def octave(steps_left: Array) -> Array:
    """The row of `Values.best` for so many steps left."""
    return sum((steps_left > 2**power).astype(jnp.int32) for power in range(OCTAVES - 1))  # type: ignore[return-value]


def back_up(
    values: Values, rewards: Array, edges: Edges, fit: Fit, failure: Array, count: Array, first: Array, end: Array
) -> Values:
    """From the layer with `first` steps left to that with `end`, for the first `count` nodes. All is in float32.

    `rewards` are [slices, pairs], and `edges` have the same first axis. No node is worth less than `failure`.
    """
    sizes = jnp.stack([count, first, end]).astype(jnp.int32)
    arguments = *values, sizes, failure, rewards, *edges, *fit
    updates = {number: number for number in range(len(values))}
    macros = {"DIM": edges.centres.shape[1]}
    return Values(*calling.call("backward.c", macros, _plainly, values, *arguments, updates=updates))


def q_values(rewards: Array, edges: Edges, ahead: Array, trend: Array, count: Array, unmoved: Array) -> Array:
    """Of pairs [pairs], from the values `ahead` [nodes]. No successor counts for less than the worst node."""
    least = ahead.min(where=jnp.arange(len(ahead)) < count, initial=jnp.inf)
    reached, mass = ahead[edges.targets], edges.weights.sum(axis=0)
    blurred = (edges.weights * reached).sum(axis=0)
    best = reached.max(axis=0, where=edges.weights > 0, initial=least)

    missed = (unmoved.astype(jnp.float32)[..., None] * edges.defects[: len(unmoved)]).sum(axis=1)
    by_slope = (trend[:, None] * jax.jvp(features, (edges.centres,), (missed,))[1]).sum(axis=0)
    corrected = blurred + jnp.minimum((trend[:, None] * edges.defects).sum(axis=0), by_slope)
    return rewards + jnp.clip(corrected, least * mass, best * mass)


def _plainly(
    layers: Array, trends: Array, best: Array, sizes: Array, failure: Array, rewards: Array, *others: Array
) -> Values:
    (count, first, end), edges, fit = sizes, Edges(*others[:4]), Fit(*others[4:])
    kept, capacity = layers.shape

    def add_layer(left: Array, values: Values) -> Values:
        ahead = values.layers[left % kept], values.trends[left % kept], count, fit.unmoved
        q = jax.vmap(lambda rewards, edges: q_values(rewards, edges, *ahead))(rewards, edges).reshape(capacity, -1)
        q = jnp.where(jnp.arange(capacity)[:, None] < count, jnp.maximum(q, failure), 0.0)
        layer, row = q.max(axis=1), (left + 1) % kept
        best = values.best.at[octave(left + 1)].set(q.argmax(axis=1).astype(jnp.int32))
        return Values(values.layers.at[row].set(layer), values.trends.at[row].set(_trend(fit, layer)), best)

    begins = (first == 0) & (end > 0)
    layers, trends = (array.at[0].set(jnp.where(begins, 0.0, array[0])) for array in (layers, trends))
    return lax.fori_loop(first, end, add_layer, Values(layers, trends, best))


def _trend(fit: Fit, values: Array) -> Array:
    weights = fit.design[0]
    centred = values - (weights * values).sum() / weights.sum()
    moments = (fit.design * centred).sum(axis=1)
    trend = (fit.inverse[1:] * moments).sum(axis=1)
    explained = (trend * moments[1:]).sum() / (weights * centred**2).sum()
    return jnp.where(explained > 0, jnp.minimum(explained, 1.0) * trend, 0.0)
