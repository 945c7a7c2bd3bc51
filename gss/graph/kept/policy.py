"""The graph as a policy, which takes the best action of the nearest node."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from gss.graph.kept import metric
from gss.graph.kept.records import Graph, Metric
from gss.graph.kernels import backward
from gss.sampling import policies

_MOST_CONSULTED = 512  # nodes, an even sample of a larger graph's


class Table(NamedTuple):
    """The nodes that are consulted. Shapes are as in `records`."""

    metric: Metric
    points: Array  # [nodes, r]
    actions: Array  # [octaves, nodes, m]
    total: Array

    @staticmethod
    def of(graph: Graph) -> "Table":
        total = jnp.minimum(graph.nodes.total, _MOST_CONSULTED)
        sample = jnp.arange(_MOST_CONSULTED) * graph.nodes.total // total
        return Table(graph.nodes.metric, graph.nodes.points[sample], graph.actions[:, sample], total)

    def action(self, state: Array, steps_left: Array) -> Array:
        """The action [m] in `state` [n]."""
        return self.actions[backward.octave(steps_left), self.nearest(state)]

    def nearest(self, state: Array) -> Array:
        point = metric.points_of(self.metric, state)

        def compare(number: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
            squares = ((policies.at_step(self.points, number) - point) ** 2).sum()
            nearer = squares < best[0]
            return jnp.where(nearer, squares, best[0]), jnp.where(nearer, number, best[1])

        return lax.fori_loop(jnp.int32(0), self.total, compare, (jnp.float32(jnp.inf), jnp.int32(0)))[1]


def stationary(graph: Graph) -> Callable[[Array], Array]:
    """From a state [n] to the action [m] for the steps that were left when the graph was begun."""
    table = Table.of(graph)
    actions = table.actions[-1]
    return lambda state: actions[table.nearest(state)]
