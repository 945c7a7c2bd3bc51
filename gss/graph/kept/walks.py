"""The state proposal: walkers whose states are the candidates for the next graph's nodes.

| Kind | Starts from | Acts | Where its episode would end |
|---|---|---|---|
| Path | The root | By the last graph | Starts again |
| Detour | The root, or a path | At random for a few steps, then by the last graph or the guide | Starts again |
| Frontier | A node of the last graph | At random, holding each action for a while | Steps back, and tries another |

Shapes: n is the length of a state, and m of an action.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gss.compiler import loop
from gss.compiler.steps import Loop, Vectors
from gss.domain import Domain
from gss.graph.kept import candidates, policy
from gss.graph.kept.records import DETOUR, FRONTIER, KINDS, PATH, Graph, Route
from gss.graph.layer import Root
from gss.sampling import noise, random

WALKERS = 32  # of each kind
STEPS = 16  # of a walk
MOST_WALKS = 16  # for one graph
_TRIES = 4  # nodes, of which the one of the outermost kind is a start
_SAMPLED = 256  # states, from which the metric is learned

WALKER_KINDS = np.repeat(KINDS, WALKERS)
_TURNS = np.tile(np.arange(WALKERS), len(KINDS))  # a walker's number within its kind
# The chance at each step that a walker lets go of its random action.
_RESTLESSNESS = np.concatenate([np.ones(WALKERS), np.geomspace(0.7, 0.06, WALKERS), np.geomspace(0.4, 0.01, WALKERS)])
_GUIDED = (WALKER_KINDS == DETOUR) & (_TURNS % 4 == 0)
_ROUTED = (WALKER_KINDS == PATH) & (_TURNS % 2 == 1)
_BRANCHING = (WALKER_KINDS == DETOUR) & (_TURNS % 3 == 0)  # these start each walk where a path is
_RENEWED = (WALKER_KINDS == FRONTIER) & (_TURNS % 4 < 3)  # and these at a node
_JITTER = np.where(WALKER_KINDS == PATH, 0.1 * _TURNS / WALKERS, 0.0)  # on actions, as a share of their range


class Walkers(NamedTuple):
    """For one walker, or for all along a last axis."""

    state: Array  # [n]
    steps_left: Array  # [1]
    held: Array  # [m]: its random action
    holding: Array  # [1]: 1 while it takes that


class Pool(NamedTuple):
    states: Array  # [steps of all walks, n, walkers]
    steps_left: Array  # [steps of all walks, walkers]
    walkers: Walkers  # as the last walk left them

    @staticmethod
    def empty(domain: Domain) -> "Pool":
        rows, n, count = MOST_WALKS * STEPS, domain.state_dim, len(WALKER_KINDS)
        walkers = Walkers(*(jnp.zeros((size, count)) for size in (n, 1, domain.actions.dim, 1)))
        return Pool(jnp.zeros((rows, n, count)), jnp.zeros((rows, count)), walkers)


def walk(domain: Domain, graph: Graph, pool: Pool, root: Root, number: Array, route: Route) -> Pool:
    """With the walk of this `number` added. If the `route` exists, half of the paths take its actions."""
    start_key, action_key, restless_key, jitter_key, noise_key = random.split(root.key, 5)
    space, count = domain.actions, len(WALKER_KINDS)
    by_graph = policy.stationary(graph)

    def step(_: Array, carry: Vectors, inputs: Vectors) -> tuple[Vectors, Vectors, bool]:
        walker, (fresh, (lets_go,), jitter, xi, (kind, guided, routed)) = Walkers(*carry), inputs
        state, roams, holding = walker.state, kind == FRONTIER, walker.holding[0] > 0
        usual = jnp.where(holding, walker.held, domain.guide_action(state, walker.held))
        action = loop.chosen(~holding & (guided == 0) & (graph.depth > 0), lambda: by_graph(state), usual)
        action = jnp.where(routed > 0, route.action(walker.steps_left[0]), action)
        after = domain.simulate(state, space.clip(action + jitter).astype(state.dtype), xi)
        # The frontier is reached by slow ways, so its walkers never run out of time.
        left = jnp.maximum(walker.steps_left - 1, roams)
        ended = domain.is_terminal(after) | ~jnp.isfinite(after.sum()) | (left[0] < 1)
        walker = Walkers(
            jnp.where(ended, jnp.where(roams, state, root.state), after),
            jnp.where(ended, jnp.where(roams, walker.steps_left, root.steps_left), left),
            jnp.where(ended | (lets_go > 0), fresh, walker.held),
            jnp.where(roams | jnp.where(ended, kind == DETOUR, holding & (lets_go == 0)), 1.0, 0.0)[None],
        )
        return tuple(walker), carry[:2], True

    fresh = jnp.moveaxis(candidates.anywhere(action_key, space, (STEPS, count)), 0, 1)
    inputs = [
        fresh,
        (random.uniform(restless_key, (STEPS, 1, count)) < jnp.asarray(_RESTLESSNESS, float)).astype(float),
        (space.high - space.low)[:, None] * _JITTER * noise.from_bank(jitter_key, (STEPS, space.dim, count)),
        noise.from_bank(noise_key, (STEPS, domain.noise_dim, count)),
        jnp.asarray([[WALKER_KINDS, _GUIDED & (domain.guide is not None), _ROUTED & route.exists]], float),
    ]
    starts = _starts(graph, pool.walkers, root._replace(key=start_key), fresh[-1], number == 0)
    walkers, (states, steps_left) = loop.scan(Loop(step, STEPS), tuple(starts), inputs, STEPS)
    return Pool(
        lax.dynamic_update_slice_in_dim(pool.states, states, number * STEPS, 0),
        lax.dynamic_update_slice_in_dim(pool.steps_left, steps_left[:, 0], number * STEPS, 0),
        Walkers(*walkers),
    )


def sample(pool: Pool, key: Array, walks: Array) -> tuple[Array, Array]:
    """States [count, n] of paths and detours in so many `walks`, and the step that followed each, or else zeros."""
    row_key, column_key = random.split(key, 2)
    rows = random.integers(row_key, walks * STEPS - 1, (_SAMPLED,))  # type: ignore[arg-type]
    columns = random.integers(column_key, FRONTIER * WALKERS, (_SAMPLED,))
    states, next_states = (pool.states[row, :, columns] for row in (rows, rows + 1))
    stepped = (pool.steps_left[rows + 1, columns] == pool.steps_left[rows, columns] - 1) & ((rows + 1) % STEPS > 0)
    return states, jnp.where(stepped[:, None], next_states - states, 0.0)


def _starts(graph: Graph, last: Walkers, root: Root, fresh: Array, is_first: Array) -> Walkers:
    """A node that the episode has passed is no start, as a clock in its state may never come round again."""
    nodes = graph.nodes
    drawn = random.integers(root.key, nodes.total, (_TRIES, len(_TURNS)))  # type: ignore[arg-type]
    ranks = jnp.where(nodes.steps_left[drawn] <= root.steps_left, nodes.kinds[drawn], -1)
    node = jnp.take_along_axis(drawn, ranks.argmax(axis=0)[None], axis=0)[0]
    renewed = (WALKER_KINDS == FRONTIER) & (_RENEWED | is_first) & (ranks.max(axis=0) >= PATH)
    followed = np.where(_BRANCHING, _TURNS, np.arange(len(_TURNS)))
    states = jnp.where(is_first, root.state[:, None], last.state[:, followed])
    steps_left = jnp.where(is_first, root.steps_left, last.steps_left[:, followed])
    begins = is_first | _BRANCHING | renewed
    return Walkers(
        jnp.where(renewed, nodes.states[node].T, states),
        jnp.where(renewed, nodes.steps_left[node], steps_left),
        jnp.where(begins, fresh, last.held),
        jnp.where(begins, WALKER_KINDS != PATH, last.holding),
    )
