"""Choosing the root's action, by the graph's values or by rollouts of the guide. The one that promises more is taken.

Either way a search tries many more candidates than a node has, in rounds that each perturb the best so far.
Shapes: m is the length of an action.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gss.compiler import loop
from gss.domain import Domain
from gss.graph import trials
from gss.graph.kept import candidates, pairs, policy
from gss.graph.kept.records import Graph, Nodes
from gss.graph.kept.stages import LOOKAHEAD, Builder
from gss.graph.kernels import backward, edges
from gss.graph.kernels.thinning import NONE
from gss.graph.layer import Root
from gss.sampling import policies, random
from gss.spaces import Box, Finite

CANDIDATES = 32  # in a round
_STEPS = np.geomspace(0.3, 0.01, CANDIDATES)  # of their perturbations, as shares of the range
_DRAWS, _MOST_TIMES = 128, 8  # of the noise for each candidate's edges, and at most so many times a node's
_SCENARIOS = 16  # for each candidate's rollouts
_PERSISTENCES = np.array([0.0, 0.7, 0.0, 0.9, 0.95])  # of the first round's candidates, in turn
_GUIDE_TRIALS, _GRAPH_TRIALS = 128, 32  # fresh scenarios, on which the best candidate is played again
_STANDARD_ERRORS = 2.0  # by which those results are doubted, both in the graph's favour
_FINE = 6.0  # nodes along each direction; a graph with fewer is coarse
_LEAST_SPREAD = 0.3  # in steps, of the nodes along a direction that counts for that


class Verdict(NamedTuple):
    action: Array  # [m]
    value: Array  # -inf if the model is undefined after every candidate
    work: Array  # simulator steps


def best_by_values(builder: Builder, graph: Graph, root: Root, rounds: Array) -> Verdict:
    """The best action by the graph's values."""
    domain, draws = builder.domain, min(_DRAWS, _MOST_TIMES * builder.draws)
    first_key, search_key, noise_key = random.split(root.key, 3)
    nodes, (layers, trends, _) = graph.nodes, graph.values
    row = jnp.clip(root.steps_left - 1, graph.depth - len(layers) + 1, graph.depth) % len(layers)

    def q_values(actions: Array) -> tuple[Array, Array]:
        states = jnp.tile(root.state[:, None], CANDIDATES)
        _, rewards, joined = pairs.join(domain, nodes, noise_key, states, actions, draws)
        work = jnp.asarray(CANDIDATES * pairs.steps_for(domain, draws), float)
        found = backward.q_values(rewards, joined, layers[row], trends[row], nodes.total, nodes.metric.unmoved)
        return found.astype(float), work

    first = _proposed(domain, graph, root._replace(key=first_key))
    return _search(domain.actions, first, search_key, rounds, q_values)


def by_graph(builder: Builder, graph: Graph, root: Root, rounds: Array, steps: Array) -> Verdict:
    """The best action by the graph's values, and what it is credited with.

    A search among many actions finds out the errors of a coarse graph. So that is credited with no more than its own
    policy earns in so many `steps`, and with nothing if those stop short.
    """
    domain = builder.domain
    trial_key = random.fold(root.key, 3)  # the search takes the first three
    best = best_by_values(builder, graph, root, rounds)

    def tried() -> Verdict:
        whole = steps >= jnp.minimum(root.steps_left, LOOKAHEAD)
        trial, taken = root._replace(key=trial_key), jnp.where(whole, steps, 0)
        returns, work = trials.returns(
            domain, policy.stationary(graph), trial, best.action[:, None], _GRAPH_TRIALS, LOOKAHEAD, taken
        )
        earned = jnp.where(whole, trials.bound(returns[0], _STANDARD_ERRORS), -jnp.inf)
        return Verdict(best.action, jnp.minimum(best.value, earned), best.work + work)

    if candidates.are_listed(domain.actions, CANDIDATES):
        return best
    return lax.cond(graph.nodes.total < _FINE ** directions(graph.nodes), tried, lambda: best)


def directions(nodes: Nodes) -> Array:
    """The number in which they spread."""
    return (nodes.points.std(axis=0, where=(nodes.kinds != NONE)[:, None]) > _LEAST_SPREAD).sum()


def by_guide(builder: Builder, graph: Graph, root: Root, rounds: Array, steps: Array) -> Verdict:
    """The best action if the guide takes over after it, and a return in so many `steps` that this surely reaches.

    A single action can make up for a poor guide only by going to extremes. So one from a box may also fade slowly into
    the guide's, and the search chooses that persistence too.
    """
    domain = builder.domain
    first_key, search_key, noise_key, trial_key = random.split(root.key, 4)

    # A finite set has no middle. To repeat one of its actions may be never to stop, or to stop at once.
    aimless = domain.guide is None and isinstance(domain.actions, Finite)
    guide = None if aimless else functools.partial(policies.guide(domain), 0)

    def q_values(actions: Array) -> tuple[Array, Array]:
        returns, work = trials.returns(
            domain, guide, root._replace(key=noise_key), actions, _SCENARIOS, LOOKAHEAD, steps
        )
        return returns.mean(axis=1), work

    space, first = domain.actions, _proposed(domain, graph, root._replace(key=first_key))
    if isinstance(space, Box):
        space = Box(np.append(space.low, 0.0), np.append(space.high, _PERSISTENCES.max()))
        first = jnp.vstack([first, np.resize(_PERSISTENCES, CANDIDATES)])
    best = _search(space, first, search_key, rounds, q_values)
    action = best.action[: domain.actions.dim]
    if not domain.noise_dim:
        return best._replace(action=action)
    returns, work = trials.returns(
        domain, guide, root._replace(key=trial_key), best.action[:, None], _GUIDE_TRIALS, LOOKAHEAD, steps
    )
    return Verdict(action, trials.bound(returns[0], -_STANDARD_ERRORS), best.work + work)


def _proposed(domain: Domain, graph: Graph, root: Root) -> Array:
    """The candidates [m, CANDIDATES] of a search's first round."""
    states = jnp.tile(root.state[:, None], edges.PAIRS_AT_ONCE)
    return candidates.propose(domain, graph, root.key, states, CANDIDATES)[:, 0]


def _search(
    space: Box | Finite, first: Array, key: Array, rounds: Array, q_values: Callable[[Array], tuple[Array, Array]]
) -> Verdict:
    """`q_values` gives the values of candidates like the `first`, and the simulator steps that they took."""

    def improve(number: Array, best: Verdict) -> Verdict:
        steps = candidates.perturbations(random.fold(key, number), space, _STEPS, (CANDIDATES,))
        tried = jnp.where(number == 0, first, best.action[:, None] + steps)
        actions = loop.map_columns(lambda action: (space.clip(action),), tried)[0]
        q, work = q_values(actions)
        action = jnp.where((q.max() > best.value) | (number == 0), actions[:, q.argmax()], best.action)
        return Verdict(action, jnp.maximum(q.max(), best.value), best.work + work)

    return lax.fori_loop(0, rounds, improve, Verdict(jnp.zeros(space.dim), jnp.asarray(-jnp.inf, float), jnp.zeros(())))
