"""Control sequences: a list of actions over a lookahead of T steps, with m coordinates each."""

from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from gss.domain import Domain
from gss.sampling import policies

GUIDED, PLAIN = 1.0, 0.0  # the feedback of the two ways to follow a sequence


_Arrays = TypeVar("_Arrays")


def shifted(arrays: _Arrays) -> _Arrays:
    """Any pytree of arrays [T, ...], one step later. The new last step repeats the one before."""
    return jax.tree.map(lambda array: jnp.concatenate([array[1:], array[-1:]]), arrays)


class ControlSequence(NamedTuple):
    """Followed plain, it takes `actions[t]`. Followed guided, it adds guide(s) - `guided[t]`.

    That is the guide's response to any departure from the expected path. Further axes hold a batch of sequences.
    """

    actions: Array  # [T, m, ...]
    guided: Array  # [T, m, ...]: what the guide does along the expected path; 0 without a guide

    @staticmethod
    def resting(domain: Domain, lookahead: int) -> "ControlSequence":
        """The sequence of a new episode: no offset on the guide, or the middle of the actions without one."""
        zeros = jnp.zeros((lookahead, domain.actions.dim))
        return ControlSequence(zeros + policies.resting_offset(domain), zeros)

    def offsets(self, feedback: Array | float) -> Array:
        """What is added [T, m, ...] to `feedback` (1 guided, 0 plain) times the guide's action."""
        return self.actions - feedback * self.guided

    def member(self, index: Array | int) -> "ControlSequence":
        """One sequence of a batch."""
        return ControlSequence(self.actions[..., index], self.guided[..., index])

    def shifted(self) -> "ControlSequence":
        """One step later. The new last step repeats the one before."""
        return shifted(self)
