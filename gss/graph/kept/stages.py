"""Building the next graph from the last, in pure stages that come in short units.

Walkers propose states, which are thinned to nodes. Each node's candidate actions are joined to the nodes by edges, and
a backward pass over those covers the rest of the episode. Shapes are as in `records`.

Edges blur a successor, and beyond the outermost nodes they fall short of it. A quadratic fitted to the values corrects
both. It may lower an action's value freely, but raise it only along directions that no action moves, such as a price.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from gss.compiler import loop
from gss.domain import Domain, check_domain
from gss.errors import InputError, whole_number
from gss.graph.kept import candidates, metric, nodes, pairs, walks
from gss.graph.kept.nodes import SLICE
from gss.graph.kept.pairs import Joined
from gss.graph.kept.records import DETOUR, KINDS, PATH, Graph, Metric, Nodes, Route
from gss.graph.kept.walks import Pool
from gss.graph.kernels import backward, edges, thinning
from gss.graph.kernels.backward import Fit, Values
from gss.graph.kernels.edges import Edges
from gss.graph.kernels.thinning import Thinning
from gss.graph.layer import Root
from gss.sampling import random

STAGES = "walk", "measure", "place", "thin", "arrange", "join", "fit", "back up", "finish"
WIDTH, DRAWS = 4096, 16  # by default
MOST_WIDTH = 16_384  # the walkers find no more different states
_MOST_DRAWS = 256  # the kernels hold them on the stack
LOOKAHEAD = 512  # the most layers of a backward pass
_KEPT_LAYERS = 32  # of its last ones; a graph that serves more decisions than this gives the later ones too many steps
_SCATTER = 557  # a prime above the most slices
_CANDIDATES_PER_NODE = 4
_RIDGE, _TINY = 1e-4, 1e-20  # on the correlations of the features, and on their scales


def units(width: int, steps_left: int) -> list[int]:
    """Of each stage, for a graph of `width` nodes. The paths go to the episode's end, if the pool can hold them."""
    for_nodes = _CANDIDATES_PER_NODE * width // (walks.STEPS * len(walks.WALKER_KINDS))
    walked = min(max(-(-steps_left // walks.STEPS), for_nodes, 2), walks.MOST_WALKS)
    return [walked, 1, walked, width // SLICE, 1, width // SLICE, 1, min(steps_left, LOOKAHEAD), 1]


class Joins(NamedTuple):
    joined: Joined  # with a first axis for the slices
    design: Array  # as in `Fit`
    products: Array  # [1 + F, 1 + F]: of its rows
    extremes: Array  # [2]: the least and the most of the finite rewards and 0


class Memory(NamedTuple):
    """The last graph, and the parts of the next."""

    graph: Graph
    pool: Pool
    thinning: Thinning
    nodes: Nodes
    joins: Joins
    inverse: Array  # as in `Fit`
    values: Values


@dataclasses.dataclass(frozen=True)
class Builder:
    domain: Domain
    width: int  # the most nodes, a multiple of SLICE
    n_actions: int
    draws: int
    learn_metric: Callable[..., tuple[Metric, Array]] = metric.improved

    @staticmethod
    def checked(domain: Domain, width: int, n_actions: int | None, draws: int) -> "Builder":
        """With the arguments of `gss.GraphPlanner`."""
        check_domain(domain)
        width, draws = whole_number("width", width), whole_number("draws", draws)
        if width > MOST_WIDTH:
            raise InputError(f"`width` is {width:,}. Make it at most {MOST_WIDTH:,}.")
        if draws % 2 or draws > _MOST_DRAWS:
            raise InputError(f"`draws` is {draws}. Make it even, as they come in pairs, and at most {_MOST_DRAWS}.")
        return Builder(domain, -(-width // SLICE) * SLICE, candidates.count(domain.actions, n_actions), draws)

    @property
    def sizes(self) -> dict[str, int]:
        return {"width": self.width, "n_actions": self.n_actions, "draws": self.draws}

    def no_graph(self) -> Graph:
        none = nodes.none(self.domain, self.width)
        layers = jnp.zeros((_KEPT_LAYERS, self.width), jnp.float32)
        trends = jnp.zeros((_KEPT_LAYERS, edges.feature_count(none.points.shape[1])), jnp.float32)
        values = Values(layers, trends, jnp.zeros((backward.OCTAVES, self.width), jnp.int32))
        return Graph(none, values, jnp.zeros((backward.OCTAVES, self.width, self.domain.actions.dim)), jnp.int32(0))

    def init(self) -> Memory:
        graph, pool = self.no_graph(), Pool.empty(self.domain)
        r, size = graph.nodes.points.shape[1], 1 + graph.values.trends.shape[1]
        rows, walkers = pool.steps_left.shape
        slices, count = self.width // SLICE, SLICE * self.n_actions

        def zeros(*shape: int) -> Array:
            return jnp.zeros(shape, jnp.float32)

        weights = zeros(slices, self.draws, count)
        no_edges = Edges(weights.astype(jnp.int32), weights, zeros(slices, size - 1, count), zeros(slices, r, count))
        joined = Joined(jnp.zeros((slices, self.domain.actions.dim, count)), zeros(slices, count), no_edges)
        joins = Joins(joined, zeros(size, self.width), zeros(size, size), zeros(2))
        unthinned = Thinning(zeros(rows, r, walkers), zeros(rows, walkers), zeros(rows, walkers), graph.nodes.kinds)
        return Memory(graph, pool, unthinned, graph.nodes, joins, zeros(size, size), graph.values)

    def advance(
        self, memory: Memory, root: Root, totals: Array, firsts: Array, ends: Array, route: Route
    ) -> tuple[Memory, Array]:
        """After the units from `firsts` to before `ends` of each stage, out of the `totals` that `units` gave.

        The root's key must be the same for all units of one graph. Also gives [2] the slices of nodes that there
        are to join, once those are arranged, and the simulator steps taken.
        """
        domain = self.domain
        spans = {stage: (firsts[i], ends[i]) for i, stage in enumerate(STAGES)}
        walked, depth = totals[STAGES.index("walk")], totals[STAGES.index("back up")]
        walk_key, sample_key, metric_key, action_key, noise_key = random.split(root.key, 5)
        graph, pool, thinned, found, joins, inverse, values = memory

        def repeat(stage: str, unit: Callable[[Array, Any], Any], before: Any) -> Any:
            return lax.fori_loop(*spans[stage], unit, before)

        def once(stage: str, unit: Callable[[], Any], before: Any) -> Any:
            """XLA would lift the work out of a loop, and do it whether or not the loop runs."""
            first, end = spans[stage]
            return lax.cond(first < end, unit, lambda: before)

        def walk(number: Array, pool: Pool) -> Pool:
            return walks.walk(domain, graph, pool, root._replace(key=random.fold(walk_key, number)), number, route)

        def measure() -> tuple[Metric, Array, Array]:
            sample = walks.sample(pool, sample_key, walked)
            improved, work = self.learn_metric(domain, metric_key, graph.nodes.metric, *sample)
            return improved, jnp.full(self.width, thinning.NONE, jnp.int32), work

        def place(number: Array, thinned: Thinning) -> Thinning:
            return nodes.placed(thinned, pool, improved, root, number)

        def arrange() -> tuple[Nodes, Array, Array]:
            arranged = nodes.arranged(thinned, pool, improved, root)
            return arranged, jnp.zeros_like(joins.products), jnp.zeros_like(joins.extremes)

        def join(number: Array, joins: Joins) -> Joins:
            """Slices differ much in cost, so they are taken in a scattered order, in which any run is typical."""
            key, number = random.fold(action_key, number), number * _SCATTER % slices
            states, steps_left = (_slice(array, number) for array in (found.states, found.steps_left))
            routed = jnp.where(route.exists, jax.vmap(route.action, out_axes=1)(steps_left), jnp.nan)
            actions = candidates.propose(domain, graph, key, states, self.n_actions, routed)
            return self._join(found, joins, actions, noise_key, number)

        def finish() -> Graph:
            best = values.best[jnp.minimum(jnp.arange(backward.OCTAVES), backward.octave(depth))]

            def add(number: Array, actions: Array) -> Array:
                pairs = jnp.arange(SLICE) * self.n_actions + lax.dynamic_slice_in_dim(best, number * SLICE, SLICE, 1)
                chosen = joins.joined.actions[number].T[pairs]
                return lax.dynamic_update_slice_in_dim(actions, chosen, number * SLICE, 1)

            return Graph(found, values, lax.fori_loop(0, slices, add, graph.actions), depth)

        pool = repeat("walk", walk, pool)
        improved, picks, probed = once("measure", measure, (found.metric, thinned.picks, jnp.zeros(())))
        thinned = repeat("place", place, thinned._replace(picks=picks))
        first, end = spans["thin"]
        thinned = thinning.thin(thinned, len(KINDS), walked * walks.STEPS, first * SLICE, end * SLICE)
        found, *sums = once("arrange", arrange, (found._replace(metric=improved), *joins[2:]))
        first, end = spans["join"]
        slices = -(-found.total // SLICE)  # fewer than planned, if the walkers found few different states
        end = jnp.clip(slices, first, end)
        joins = lax.fori_loop(first, end, join, Joins(joins.joined, joins.design, *sums))
        inverse = once("fit", lambda: _inverse(joins.products), inverse)
        least, most = joins.extremes
        failure = (least - most - 1) * depth  # below any return
        fitted = Fit(joins.design, inverse, found.metric.unmoved.astype(jnp.float32))
        _, rewards, joined = joins.joined
        first_layer, last_layer = spans["back up"]
        if domain.heuristic is not None and domain.horizon > LOOKAHEAD:
            estimates = self._estimates(found, root.steps_left - depth + 1)
            is_cut = (root.steps_left > depth) & (first_layer == 0) & (last_layer > 0)
            values, first_layer = _with_first_layer(values, estimates, is_cut), first_layer + is_cut
            failure += jnp.minimum(estimates.min(), 0.0)
        values = backward.back_up(values, rewards, joined, fitted, failure, found.total, first_layer, last_layer)
        memory = Memory(once("finish", finish, graph), pool, thinned, found, joins, inverse, values)

        walking = (spans["walk"][1] - spans["walk"][0]) * walks.STEPS * len(walks.WALKER_KINDS)
        joining = (end - first) * SLICE * self.n_actions * pairs.steps_for(domain, self.draws)
        return memory, jnp.stack([slices, walking + probed + joining])

    def _estimates(self, found: Nodes, steps_left: Array) -> Array:
        """The heuristic at the nodes, which stands for the steps beyond the backward pass."""
        (values,) = loop.map_columns(
            lambda state: (self.domain.heuristic_value(state, steps_left)[None],), found.states.T
        )
        return jnp.where((found.kinds != thinning.NONE) & jnp.isfinite(values[0]), values[0], 0.0).astype(jnp.float32)

    def _join(self, found: Nodes, joins: Joins, actions: Array, noise_key: Array, number: Array) -> Joins:
        """All slices meet the same noise. Otherwise the graph would lead to the nodes that had drawn lucky."""
        states, points, kinds = (_slice(array, number) for array in (found.states, found.points, found.kinds))
        states = jnp.repeat(states, self.n_actions, axis=1)
        joined = pairs.join(self.domain, found, noise_key, states, actions.reshape(len(actions), -1), self.draws)

        # The frontier may lie very far out, where it would decide the whole fit.
        fitted = (kinds == PATH) | (kinds == DETOUR)
        design = jnp.where(fitted, jnp.vstack([jnp.ones(SLICE, jnp.float32), edges.features(points)]), 0.0)
        rewards = jnp.where(jnp.isfinite(joined.rewards), joined.rewards, 0.0)
        least, most = joins.extremes
        return Joins(
            jax.tree.map(lambda whole, part: whole.at[number].set(part), joins.joined, joined),
            lax.dynamic_update_slice_in_dim(joins.design, design, number * SLICE, 1),
            joins.products + jnp.matmul(design, design.T, precision="highest"),
            jnp.stack([jnp.minimum(least, rewards.min()), jnp.maximum(most, rewards.max())]),
        )


def _with_first_layer(values: Values, layer: Array, wanted: Array) -> Values:
    """With `layer` [nodes] in place of the first that a backward pass would work out, if that is `wanted`."""
    layers = values.layers.at[1].set(jnp.where(wanted, layer, values.layers[1]))
    return values._replace(layers=layers, trends=values.trends.at[1].multiply(~wanted))


def _slice(array: Array, number: Array) -> Array:
    """One slice of an array of nodes, with the nodes last."""
    return lax.dynamic_slice_in_dim(array, number * SLICE, SLICE).T


def _inverse(products: Array) -> Array:
    scale = jnp.sqrt(jnp.diag(products)) + _TINY
    correlations = products / scale / scale[:, None] + _RIDGE * jnp.eye(len(scale), dtype=jnp.float32)
    return jnp.linalg.inv(correlations) / scale / scale[:, None]
