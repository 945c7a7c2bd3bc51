"""One graph of the anytime planner: Algorithm 1, with parts that follow what the earlier passes have learned."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gss.anytime.graph_policy import GraphPolicy
from gss.anytime.ingredients import Ingredients
from gss.anytime.settings import Settings
from gss.graph import results
from gss.graph.action_proposals import AroundPolicy
from gss.graph.backups import regression
from gss.graph.backups.metric import Metric
from gss.graph.backups.moments import transition_moments
from gss.graph.backups.regression import Regression
from gss.graph.layer import Parts, Root, layers_of
from gss.graph.model import Model
from gss.graph.protocols import Successors
from gss.graph.search import Searched, search
from gss.graph.state_proposals import AlongPolicy
from gss.graph.tails import PolicyRollout
from gss.rollouts import Policy, rollout
from gss.sampling import noise, random


class Graphs(NamedTuple):
    """What the graphs so far have left."""

    policy: GraphPolicy
    metric: Metric
    anchors: Array  # [depth, n]: the path of the optimistic sequence without noise
    fine: Array  # whether nodes lie closer together than a step's noise, along every direction that matters

    @staticmethod
    def none(model: Model, settings: Settings) -> "Graphs":
        n, m, shape = model.domain.state_dim, model.domain.actions.dim, (settings.depth, settings.width)
        policy = GraphPolicy.of(jnp.zeros((*shape, n)), jnp.zeros((*shape, m)), Metric.plain(n), jnp.int32(0))
        return Graphs(policy, Metric.plain(n), jnp.zeros((settings.depth, n)), jnp.array(False))

    def shifted(self) -> "Graphs":
        return self._replace(policy=self.policy.shifted())


class Leaders(NamedTuple):
    """The policies that a graph is drawn around, besides the last graph's own."""

    policy: Policy
    sequence: Policy
    optimistic: Policy
    tail: Policy


def next_graph(
    model: Model, settings: Settings, ingredients: Ingredients, graphs: Graphs, leaders: Leaders, root: Root
) -> tuple[Graphs, Array]:
    """Draw a graph around the `leaders` and the last graph's policy, and back it up. Also gives the simulator steps."""
    last = graphs.policy._replace(depth=ingredients.followed_layers(graphs.policy.depth)).then(leaders.optimistic)
    followed = leaders._asdict() | {"graph": last}
    metric, anchors = graphs.metric, {leaders.optimistic: graphs.anchors}
    inner = Parts(
        AroundPolicy(last, leaders.optimistic, leaders.policy),
        AlongPolicy(*(followed[name] for name in settings.paths), with_density=False, anchors=anchors),
        PolicyRollout(
            leaders.tail, settings.lookahead - settings.depth, settings.tail_scenarios, draw=ingredients.draw
        ),
        _InMetric(settings.draws, metric),
    )
    parts = [
        dataclasses.replace(inner, backup=_InMetric(settings.root_draws, metric)),
        *[inner] * (settings.depth - 1),
    ]
    wanted = [settings.root_actions, *[settings.n_actions] * (settings.depth - 1)]
    n_actions = [AroundPolicy.count(model.domain.actions, count) for count in wanted]
    searched = search(layers_of(model, root, parts, [settings.width] * settings.depth, n_actions), root.state)

    states, actions = _stacked(searched, settings.width)
    depth = jnp.minimum(settings.depth, root.steps_left)
    return graphs._replace(policy=GraphPolicy.of(states, actions, metric, depth)), results.work_of(searched)


def prepare(
    model: Model, settings: Settings, ingredients: Ingredients, graphs: Graphs, optimistic: Policy, root: Root
) -> tuple[Graphs, Array]:
    """Find the anchors for the next graph, and improve the metric around them. Also gives the simulator steps."""
    path_key, metric_key = random.split(root.key, 2)
    paths, sampling = _paths_around(model, settings, optimistic, root._replace(key=path_key))
    metric, probing = ingredients.learn_metric(model.domain, metric_key, paths, graphs.metric, settings.metric_rounds)
    anchors, directions = paths[:, 0], metric.axes[: len(metric.importance)]
    actions = jax.vmap(optimistic)(jnp.arange(len(anchors)), anchors)
    moments = transition_moments(
        model.domain, root.key, anchors.T, model.domain.actions.clip(actions).T, settings.draws, directions
    )
    # The metric's axes are scaled to the spread of the paths, which is about that of a layer.
    resolved = jnp.nanmax(moments.std, axis=1) >= regression.spacing(settings.width, metric.importance)
    fine = (resolved | (metric.importance < settings.least_importance)).all()
    return graphs._replace(metric=metric, anchors=anchors, fine=fine), sampling + probing


def _paths_around(model: Model, settings: Settings, policy: Policy, root: Root) -> tuple[Array, Array]:
    """The states [depth, paths, n] along `policy` with noise on its actions, and the simulator steps taken.

    The first path has no noise of any kind. A path that ends stays where it last was.
    """
    domain, depth, count = model.domain, settings.depth, settings.metric_paths
    scenarios, jitter = (
        noise.antithetic(key, (depth, size), count) * (np.arange(count) > 0)
        for key, size in zip(random.split(root.key, 2), (domain.noise_dim, domain.actions.dim), strict=True)
    )

    def act(t: Array, state: Array, jitter: Array) -> Array:
        return policy(t, state) + settings.metric_exploration * (domain.actions.high - domain.actions.low) * jitter

    starts = jnp.tile(root.state[:, None], count)
    played = rollout(domain, act, starts, scenarios, root.steps_left, [jitter], lambda step: step.state)
    assert played.recorded is not None
    last = jnp.minimum(jnp.arange(depth)[:, None, None], played.lengths.astype(jnp.int32) - 1)
    return jnp.take_along_axis(played.recorded, last, axis=0).mT, played.lengths.sum()


def _stacked(searched: Searched, width: int) -> list[Array]:
    """The nodes and their best actions, each as one array [depth, width, any] with the root repeated."""
    runs = [(ahead.nodes, back.best_actions) for ahead, back in zip(*searched[:2], strict=True)]
    return [
        jnp.concatenate([jnp.broadcast_to(run, (len(run), width, *run.shape[2:])) for run in arrays])
        for arrays in zip(*runs, strict=True)
    ]


class _InMetric(Regression):
    """The regression backup in the metric that the earlier graphs have learned."""

    def __init__(self, draws: int, metric: Metric) -> None:
        super().__init__(draws)
        self._learned = metric

    def _metric(self, model: Model, key: Array, successors: Successors) -> Metric:
        return self._learned
