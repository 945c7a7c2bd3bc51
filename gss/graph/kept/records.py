"""What the kept graph's stages hand to each other.

Shapes: n is the length of a state, m of an action, r the number of coordinates in which distances are measured, and
F of their features. Arrays of nodes have room for the largest graph.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from gss.domain import Domain
from gss.graph.kernels.backward import Values
from gss.sampling import policies

# The kinds of walker, and so of node: on the graph's own policy from the root, back on it after a detour, and beyond.
PATH, DETOUR, FRONTIER = KINDS = range(3)


class Metric(NamedTuple):
    centre: Array  # [n]
    axes: Array  # [r, n]
    moves: Array  # [n + 1, n + 1]: the summed outer products of steps, each with a 1 after it
    slopes: Array  # [n, n]: the summed outer products of the return's gradients, each of length 1 in units of a step
    unmoved: Array  # [r, r]: the projection on the directions that no action moves


class Nodes(NamedTuple):
    """In the order of their first coordinate."""

    metric: Metric
    states: Array  # [nodes, n]
    points: Array  # [nodes, r]: the states in the metric
    kinds: Array  # [nodes]; `thinning.NONE` where there is no node
    steps_left: Array  # [nodes]: what the walker that found it had left
    total: Array  # how many there are


class Graph(NamedTuple):
    """A graph that has been backed up. It needs its edges no more."""

    nodes: Nodes
    values: Values
    actions: Array  # [octaves, nodes, m]: the best of each, as in `Values.best`; in the last, with `depth` steps left
    depth: Array  # the steps left in its last layer; 0 before there is any graph


class Route(NamedTuple):
    """Actions from outside the graph, that lead where nodes may be worth having."""

    actions: Array  # [steps, m]
    steps_left: Array  # at the first; 0 for no route at all

    @staticmethod
    def none(domain: Domain, steps: int) -> "Route":
        return Route(jnp.zeros((steps, domain.actions.dim)), jnp.int32(0))

    @property
    def exists(self) -> Array:
        return self.steps_left > 0

    def action(self, steps_left: Array) -> Array:
        """The action [m] with so many steps left. The last holds after its end."""
        return policies.at_step(self.actions, jnp.maximum(self.steps_left - steps_left.astype(jnp.int32), 0))
