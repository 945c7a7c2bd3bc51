"""Finding the useful part of a box of actions that is far too wide.

The policy, the graph and descent scale their steps to the box, so they are given that part alone. The others
adapt their own scale and keep the whole box, so no action is lost to the race.
"""

import dataclasses
from collections.abc import Iterator, Sequence

import jax.numpy as jnp
import numpy as np

from gss.anytime import settings
from gss.anytime.runner import Moment, Offer, Runner
from gss.domain import Domain
from gss.spaces import Box, spans


def narrowed(domain: Domain, sequences: Sequence[Runner], first: Moment, offer: Offer) -> Domain:
    """The domain with a smaller box if the guide and the `sequences` all keep close to 0, and else as it is."""
    space = domain.actions
    if not isinstance(space, Box):
        return domain
    origin = np.clip(0.0, space.low, space.high)
    used = 0.0  # the largest share of a range
    for action in _pilot(domain, sequences, first, offer):
        used = max(used, (np.abs(action - origin) / spans(space)).max())
        if used > settings.MOST_USED:
            return domain
    if used < settings.LEAST_USED:
        return domain
    share = 2.0 ** np.round(np.log2(settings.BOX_MARGIN * used))  # rounded, so that it is compiled only once
    extent = share * spans(space)
    box = Box(np.maximum(origin - extent, space.low), np.minimum(origin + extent, space.high))
    return dataclasses.replace(domain, actions=box)


def _pilot(domain: Domain, sequences: Sequence[Runner], first: Moment, offer: Offer) -> Iterator[np.ndarray]:
    """The actions [m] of each sequence and of the guide, in the first decisions of an episode in the model."""
    rng, (state, horizon) = np.random.default_rng(0), first
    for steps_left in range(horizon, max(horizon - settings.PILOT_DECISIONS, 0), -1) if sequences else ():
        for runner in sequences:
            for _ in range(settings.PILOT_ROUNDS):
                runner.improve(Moment(state, steps_left), offer, None)
            yield runner.action
            runner.shift()
        if domain.guide is not None:
            yield np.asarray(domain.guide_action(jnp.asarray(state)))
        noise = rng.standard_normal(domain.noise_dim)
        state = np.asarray(domain.simulate(*(jnp.asarray(x, state.dtype) for x in (state, sequences[0].action, noise))))
        if domain.is_terminal(jnp.asarray(state)):
            return
