"""Simple policies for `gss.rollout`: functions of (step, state [n]) that give an action [m]."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gss.domain import Domain
from gss.errors import InputError
from gss.rollouts import Policy


def checked(policy: Policy) -> Policy:
    """A user's policy, refused unless it is a function."""
    if not callable(policy):
        raise InputError(f"A policy must be a function of (step, state) that returns an action, not {policy!r}.")
    return policy


def guide_or_zero(domain: Domain, state: Array) -> Array:
    """What offsets are added to [m]."""
    return domain.guide_action(state, jnp.zeros(domain.actions.dim))


def resting_offset(domain: Domain) -> np.ndarray:
    """The offset [m] of a policy that has learned nothing: none on a guide, and else the middle of the actions."""
    middle = (domain.actions.low + domain.actions.high) / 2
    return middle if domain.guide is None else np.zeros_like(middle)


def guide(domain: Domain) -> Policy:
    """The domain's guide, or the middle of its actions if it has none."""
    return lambda t, state: guide_or_zero(domain, state) + resting_offset(domain)


def scheduled(domain: Domain, offsets: Array, feedback: Array | float) -> Policy:
    """`offsets`[t] plus `feedback` times the guide, for `offsets` [steps, m]. The last one holds for later steps."""
    return lambda t, state: at_step(offsets, t) + feedback * guide_or_zero(domain, state)


def at_step(array: Array, t: Array) -> Array:
    """`array[t]`, or its last entry for a step past its end."""
    return lax.dynamic_index_in_dim(array, t, keepdims=False, allow_negative_indices=False)
