"""The graph as a policy, which takes the best action of the nearest node."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from gss.graph.kept import metric
from gss.graph.kept.records import Graph
from gss.sampling import policies

_MOST_CONSULTED = 512  # nodes, an even sample of a larger graph's


def nearest(graph: Graph) -> Callable[[Array], Array]:
    """From a state [n] to an action [m]."""
    count = jnp.minimum(graph.nodes.total, _MOST_CONSULTED)
    sample = jnp.arange(_MOST_CONSULTED) * graph.nodes.total // count
    points, actions = graph.nodes.points[sample], graph.actions[sample]

    def act(state: Array) -> Array:
        point = metric.points_of(graph.nodes.metric, state)

        def compare(number: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
            squares = ((policies.at_step(points, number) - point) ** 2).sum()
            nearer = squares < best[0]
            return jnp.where(nearer, squares, best[0]), jnp.where(nearer, number, best[1])

        return actions[lax.fori_loop(jnp.int32(0), count, compare, (jnp.float32(jnp.inf), jnp.int32(0)))[1]]

    return act
