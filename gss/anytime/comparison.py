"""Comparing ways to act by simulation on the same fresh noise, to the end of the planner's reach.

A graph's own values cannot say whether it is too coarse for the domain, nor a sequence's whether it has been fitted to
a few scenarios. Real returns can.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gss.anytime.graphs import Graphs
from gss.anytime.settings import Settings
from gss.compiler import loop
from gss.domain import Domain
from gss.graph.layer import Root
from gss.mpc.sequences import ControlSequence
from gss.rollouts import Policy, Step, Trajectories, rollout, transition
from gss.sampling import noise, policies
from gss.spaces import Finite

# The first entries. The near sequence is the first contender, and the tracked sequences follow the last.
POLICY, GRAPH, NEAR = range(3)


class Contender(NamedTuple):
    """For `steps` it adds `offsets`[t] to `feedback` times the guide. Then the learned policy takes over."""

    offsets: Array  # [at most the reach, m]
    feedback: Array | float
    steps: Array | int


class Comparison(NamedTuple):
    returns: Array  # [entries]: their means
    spread: Array  # the median absolute deviation of the best one's return
    calm_returns: Array  # [entries before the tracked ones]: without noise
    paths: ControlSequence  # [reach, m, those entries]: what each does without noise
    work: Array  # simulator steps


def compare(
    domain: Domain,
    settings: Settings,
    root: Root,
    learned: Policy,
    graphs: Graphs,
    contenders: list[Contender],
    tracked: int,
) -> Comparison:
    """Play the `learned` policy, the last graph's policy and the `contenders` from the root.

    A fixed sequence lets noise pile up that replanning would correct. So each of the first `tracked` contenders is also
    played with the learned policy's response to departures from its path.
    """
    reach, play = settings.reach, functools.partial(_play, domain, root, learned, graphs)
    policy_alone = Contender(jnp.zeros((1, domain.actions.dim)), 0.0, 0)
    entries = [policy_alone, policy_alone, *contenders]
    rules = [_rule(entry, reach, by_graph=i == GRAPH) for i, entry in enumerate(entries)]

    def actions_seen(step: Step) -> Array:
        own = domain.actions.clip(learned(step.t, step.state))
        return jnp.concatenate([domain.actions.clip(step.action), policies.guide_or_zero(domain, step.state), own])

    calm = play(rules, jnp.zeros((reach, domain.noise_dim, 1)), actions_seen)
    taken, guided, responses = jnp.split(_to_the_end(calm), 3, axis=1)
    paths, calm_returns = ControlSequence(taken, guided), _finite(calm.returns[:, 0])
    still_growing = contenders[0].steps < jnp.minimum(settings.lookahead, root.steps_left)
    if not domain.noise_dim:  # as in `_replanned`, a sequence that is still short is not blamed for what follows it
        excused = still_growing & (jnp.argmax(calm_returns) < NEAR)
        returns = calm_returns.at[NEAR].max(jnp.where(excused, calm_returns.max() + calm_returns.std(), -jnp.inf))
        return Comparison(returns, jnp.zeros(()), calm_returns, paths, calm.lengths.sum())

    with_policy = jnp.tile(jnp.array([0.0, 1.0, 0.0]), (reach, 1))
    rules += [jnp.hstack([(taken - responses)[..., i], with_policy]) for i in range(NEAR, NEAR + tracked)]
    episodes = noise.batch_size(reach, *settings.comparison_batch)
    episodes *= settings.finite_episodes if isinstance(domain.actions, Finite) else 1
    scenarios = noise.antithetic(root.key, (reach, domain.noise_dim), episodes)
    played, first_losses = play(rules, scenarios), _first_losses(domain, root.state, taken[0, :, NEAR], scenarios[0])
    returns = _finite(played.returns)
    means = returns.mean(axis=1)
    replanned = _replanned(returns, calm_returns, first_losses, -tracked, graphs.fine, still_growing, settings.disaster)
    work = calm.lengths.sum() + played.lengths.sum() + episodes
    return Comparison(means.at[NEAR].max(replanned), _deviation(returns[jnp.argmax(means)]), calm_returns, paths, work)


def _replanned(
    returns: Array,
    calm: Array,
    first_losses: Array,
    tracked_near: int,
    fine_graph: Array,
    still_growing: Array | bool,
    disaster: float,
) -> Array:
    """What the near sequence is worth once replanned, from `returns` [entries, episodes] and the `calm` ones."""
    means = returns.mean(axis=1)
    best = jnp.argmax(means)
    # Replanning would avert the rare disasters that noise brings on a fixed sequence, so those are cut off, unless a
    # graph that resolves the noise has shown what can be done. Nothing can avert the `first_losses`.
    own = returns[np.array([NEAR, tracked_near])]
    floors = jnp.median(own, axis=1, keepdims=True) - disaster * _deviation(own)[:, None]
    typical = jnp.maximum(own, floors - first_losses).mean(axis=1).max()
    typical = jnp.where((best == GRAPH) & fine_graph, -jnp.inf, typical)
    # A policy that leads by more without noise than noise does to it has only shown that the sequence is short-sighted.
    # Until that looks as far ahead as it may, it is not blamed for what follows it.
    short_sighted = (best == POLICY) & (calm[POLICY] - calm[NEAR] > jnp.abs(calm[POLICY] - means[POLICY]))
    return jnp.where(
        short_sighted & still_growing, jnp.maximum(typical, means[POLICY] + returns[POLICY].std()), typical
    )


def _first_losses(domain: Domain, state: Array, action: Array, noise: Array) -> Array:
    """How far the reward of `action` falls below its mean, for each draw of `noise` [noise_dim, episodes]."""
    rewards = loop.map_columns(lambda xi: (transition(domain, state, action, xi)[1][None],), noise)[0][0]
    rewards = _finite(rewards)
    return jnp.maximum(rewards.mean() - rewards, 0.0)


def _deviation(returns: Array) -> Array:
    """The median absolute deviation along the last axis: luck, without the rare disasters."""
    return jnp.median(jnp.abs(returns - jnp.median(returns, axis=-1, keepdims=True)), axis=-1)


def _rule(contender: Contender, reach: int, by_graph: bool) -> Array:
    """[reach, m + 3]: each step's offset, weights of the guide and the learned policy, and whether the graph acts."""
    offsets, feedback, steps = contender
    own = (np.arange(reach) < steps)[:, None]
    offsets = jnp.pad(offsets, [(0, reach - len(offsets)), (0, 0)])
    return jnp.concatenate([own * offsets, own * feedback, ~own, jnp.full((reach, 1), by_graph)], axis=1, dtype=float)


def _play(
    domain: Domain,
    root: Root,
    learned: Policy,
    graphs: Graphs,
    rules: list[Array],
    scenarios: Array,
    record: Callable[[Step], Array] | None = None,
) -> Trajectories:
    """A batch [rules, episodes], for `scenarios` [reach, noise_dim, episodes]."""
    m, graph = domain.actions.dim, graphs.policy

    def act(t: Array, state: Array, rule: Array) -> Array:
        offset, (by_guide, by_policy, by_graph) = rule[:m], rule[m:]
        guided, own = policies.guide_or_zero(domain, state), domain.actions.clip(learned(t, state))
        other = offset + by_guide * guided + by_policy * own
        with_graph = functools.partial(loop.chosen, by_graph > 0, lambda: graph.action(t, state), other)
        return lax.cond(t < graph.depth, with_graph, lambda: other)

    starts = jnp.broadcast_to(root.state[:, None, None], (domain.state_dim, len(rules), scenarios.shape[2]))
    inputs = [jnp.stack(rules, axis=2)[..., None]]
    return rollout(domain, act, starts, scenarios[:, :, None], root.steps_left, inputs, record)


def _to_the_end(calm: Trajectories) -> Array:
    """The records [reach, k, rules] of one episode each. Steps after its end repeat its last."""
    assert calm.recorded is not None
    steps = jnp.minimum(np.arange(len(calm.recorded))[:, None], calm.lengths[:, 0].astype(jnp.int32) - 1)
    return jnp.nan_to_num(jnp.take_along_axis(calm.recorded[..., 0], steps[:, None], axis=0))


def _finite(returns: Array) -> Array:
    """NaN and -inf count as far below the worst other return as that is below the best."""
    usable = jnp.isfinite(returns)
    low, high = jnp.min(returns, where=usable, initial=0.0), jnp.max(returns, where=usable, initial=0.0)
    return jnp.where(usable, returns, 2 * low - high - 1)
