"""A graph as a policy: in any state, the best actions of the nodes nearest to it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from gss.compiler import loop
from gss.graph.backups import regression
from gss.graph.backups.metric import Metric
from gss.rollouts import Policy
from gss.sampling import policies

# A node's weight is (1 + d² / 16)⁻⁸: Gaussian nearby, but without an exponential, and slower to fall to nothing.
_KERNEL_POWER = 8
_LEAST_WEIGHT = 1e-30  # so that a state far from every node gets their mean action


class GraphPolicy(NamedTuple):
    """Shapes: n is the length of a state, m of an action, and r the number of directions that matter."""

    centres: Array  # [layers, n]
    axes: Array  # [layers, r, n], scaled to the distance between nodes
    nodes: Array  # [layers, width, r + m]: each one's coordinates along those, and its best action
    depth: Array  # how many of the layers hold

    @staticmethod
    def of(states: Array, actions: Array, metric: Metric, depth: Array) -> "GraphPolicy":
        """From the nodes `states` [layers, width, n] and their best `actions` [layers, width, m]."""
        spacing = regression.spacing(states.shape[1], metric.importance)[:, None]

        def layer(states: Array) -> tuple[Array, Array, Array]:
            units, r = regression.Units.of(states.T, metric.axes), len(spacing)
            return units.centre[:, 0], (units.axes / units.spread)[:r] / spacing, (units(states.T)[:r] / spacing).T

        centres, axes, coordinates = jax.vmap(layer)(states)
        return GraphPolicy(centres, axes, jnp.concatenate([coordinates, actions], axis=2), depth)

    def then(self, other: Policy) -> Policy:
        """The graph's policy for as long as it has layers, and then the `other`."""
        return lambda t, state: policies.either(t < self.depth, self.action, other)(t, state)

    def action(self, t: Array, state: Array) -> Array:
        """A kernel average [m] over the nodes of layer `t`."""
        centre, axes, nodes = (policies.at_step(array, t) for array in self[:3])
        point = jnp.matmul(axes, state - centre, precision="highest")

        def weighted(node: Array) -> Array:
            squares = sum((node[i] - coordinate) ** 2 for i, coordinate in enumerate(point))
            weight = (1 / (1 + squares / (2 * _KERNEL_POWER))) ** _KERNEL_POWER + _LEAST_WEIGHT
            return weight * jnp.append(node[len(point) :], 1.0)

        sums = loop.summed(weighted, nodes)
        return sums[:-1] / sums[-1]

    def shifted(self) -> "GraphPolicy":
        """One step later."""
        centres, axes, nodes = (jnp.roll(array, -1, axis=0) for array in self[:3])
        return GraphPolicy(centres, axes, nodes, jnp.maximum(self.depth - 1, 0))
