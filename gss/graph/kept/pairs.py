"""Simulating node-action pairs, and joining them to nodes. Shapes: n is the length of a state, and m of an action."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from gss.compiler import loop
from gss.compiler.steps import Loop, Vectors
from gss.domain import Domain
from gss.graph.kept import draws, metric
from gss.graph.kept.records import Nodes
from gss.graph.kernels import edges
from gss.graph.kernels.edges import Edges
from gss.rollouts import transition


class Joined(NamedTuple):
    actions: Array  # [m, pairs], clipped
    rewards: Array  # [pairs]: the mean, or -inf where the model is undefined on any draw
    edges: Edges  # whose weights hold the discount, and leave out the successors that are terminal


def join(domain: Domain, nodes: Nodes, key: Array, states: Array, actions: Array, count: int) -> Joined:
    """For `states` [n, pairs] and `actions` [m, pairs], on `count` draws of the noise that they all share."""
    noise, chances = draws.sample(key, count, domain.noise_dim)
    simulated = steps_for(domain, count)
    actions = loop.map_columns(lambda action: (domain.actions.clip(action),), actions)[0]

    def draw(_: Array, carry: Vectors, inputs: Vectors) -> tuple[Vectors, Vectors, bool]:
        state, action, xi, (chance,) = inputs
        after, reward, discount = transition(domain, state, action, xi)
        point = jnp.clip(metric.points_of(nodes.metric, after), -metric.FARTHEST, metric.FARTHEST)
        defined = jnp.isfinite(reward) & ((discount == 0) | jnp.isfinite(after.sum()))
        goes_on = defined & (discount > 0)
        point = jnp.where(goes_on, point, metric.points_of(nodes.metric, state))
        total = carry[0] + jnp.where(defined, chance * reward, -jnp.inf)
        return (total,), (point, jnp.where(goes_on, discount, 0.0)[None]), True

    weights = chances if domain.noise_dim else jnp.ones(1)
    inputs = [states[None], actions[None], noise[:simulated, :, None], weights[:, None, None]]
    (rewards,), (points, discounts) = loop.scan(
        Loop(draw, simulated), (jnp.zeros((1, states.shape[1])),), inputs, simulated
    )
    chances = (chances[:, None] * discounts[:, 0]).astype(jnp.float32)
    return Joined(
        actions, rewards[0].astype(jnp.float32), edges.match(nodes.points, points.astype(jnp.float32), chances)
    )


def steps_for(domain: Domain, count: int) -> int:
    """The simulator steps of one pair."""
    return count if domain.noise_dim else 1
