"""Action proposals: the candidates at each node."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from gss.compiler import batches, loop
from gss.errors import InputError, number, whole_number
from gss.graph.model import Model
from gss.rollouts import Policy
from gss.sampling import policies, random
from gss.spaces import Box, Finite

_PRIMITIVE_SHARE = 0.25  # of the candidates at most, so that primitives do not crowd out the search
_MOST_ENUMERATED = 32  # finite actions that `AroundPolicy` lists in full, whatever `n_actions` is
_UNIFORM_SHARE = 1 / 3  # of its other candidates: they escape a policy that is far from the best
_PERTURBED = 2  # of its policies, the first so many have their actions perturbed, in turn
_LARGEST_STEP = 0.4  # its widest perturbation, as a share of the action range
_REFINEMENT = 1.5  # k perturbations reach down to 1 / (1 + 1.5 k) of the widest: more candidates look more finely


class ActionMixture:
    """The paper's mixture of primitive, guide, noisy-guide and uniform actions. A finite set is enumerated instead.

    Args:
        primitives: Fixed actions [count, m], the most useful first.
        counts: How many of each kind, in the order above; they must add up to `n_actions`. By default: primitives up
            to a quarter, one guide action, and `noisy_share` of the rest noisy. Without a guide, uniform actions
            stand in for the guide's and the noisy ones.
        noisy_share: See `counts`.
        noise: The standard deviation around the guide, as a share of the action range.
    """

    def __init__(
        self,
        primitives: ArrayLike = (),
        counts: Sequence[int] | None = None,
        noisy_share: float = 0.5,
        noise: float = 0.15,
    ) -> None:
        try:
            self._primitives = np.array(primitives, np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(f"`primitives` must be a list of actions, not {primitives!r}.") from error
        self._counts = None if counts is None else [whole_number("counts", count, least=0) for count in counts]
        self._noisy_share = number("noisy_share", noisy_share, above=-1e-9, at_most=1)
        self._noise = number("noise", noise)

    def count(self, space: Box | Finite, n_actions: int) -> int:
        """How many candidates a node has where `n_actions` are asked for."""
        return len(space.values) if isinstance(space, Finite) else sum(self._split(space, n_actions))

    def _split(self, space: Box, n_actions: int) -> list[int]:
        """How many candidates there are of each kind."""
        available = len(np.atleast_1d(self._primitives))
        if available and not (self._primitives.ndim == 2 and all(map(space.contains, self._primitives))):
            raise InputError(f"`primitives` must be a list of actions inside {space}, not {self._primitives.tolist()}.")
        if self._counts is None:
            primitive = min(available, int(_PRIMITIVE_SHARE * n_actions))
            rest = n_actions - primitive - 1
            noisy = int(self._noisy_share * rest)
            return [primitive, 1, noisy, rest - noisy]
        if len(self._counts) != 4 or sum(self._counts) != n_actions or self._counts[0] > available:
            raise InputError(
                f"`counts` is {self._counts}. Give four numbers (primitive, guide, noisy, uniform) that add up to "
                f"n_actions = {n_actions}, with at most the {available} primitives that there are."
            )
        return self._counts

    def propose(self, model: Model, key: Array, states: Array, n_actions: int) -> Array:
        """Candidates [width, n_actions, m] for `states` [width, n]."""
        domain, space, width = model.domain, model.domain.actions, len(states)
        if isinstance(space, Finite):
            return jnp.broadcast_to(jnp.asarray(space.values), (width, *space.values.shape))
        primitive, guide, noisy, uniform = self._split(space, n_actions)
        noise_key, uniform_key = random.split(key, 2)
        fixed = jnp.asarray(self._primitives.reshape(-1, space.dim)[:primitive])
        parts = [jnp.broadcast_to(fixed, (width, primitive, space.dim))]
        if domain.guide is None:
            uniform += guide + noisy
        else:
            guided = loop.map_rows(domain.guide_action, states)[:, None, :]
            noise = self._noise * (space.high - space.low) * random.normal(noise_key, (width, noisy, space.dim))
            parts += [jnp.broadcast_to(guided, (width, guide, space.dim)), space.clip(guided + noise)]
        return jnp.concatenate([*parts, random.actions(uniform_key, space, (width, uniform))], axis=1)


class AroundPolicy:
    """The actions of some policies, perturbations of the first two at all scales, and uniform actions.

    A finite set of up to 32 actions is enumerated instead.

    Args:
        favoured: Policies of `gss.rollout`, whose step is the layer's number. The guide by default.
    """

    def __init__(self, *favoured: Policy) -> None:
        self._policies = list(map(policies.checked, favoured))

    @staticmethod
    def count(space: Box | Finite, n_actions: int) -> int:
        """How many candidates a node has where `n_actions` are asked for."""
        if isinstance(space, Finite) and len(space.values) <= max(n_actions, _MOST_ENUMERATED):
            return len(space.values)
        return n_actions

    def propose(self, model: Model, key: Array, states: Array, n_actions: int, *, layer: Array | int = 0) -> Array:
        """Candidates [width, n_actions, m] for `states` [width, n]."""
        domain, space, width = model.domain, model.domain.actions, len(states)
        if isinstance(space, Finite) and len(space.values) == n_actions:
            return jnp.broadcast_to(jnp.asarray(space.values), (width, *space.values.shape))
        followed = (self._policies or [policies.guide(domain)])[:n_actions]
        favoured = loop.map_columns(
            lambda state: tuple(policy(jnp.asarray(layer), state) for policy in followed), states.T
        )
        uniform = int(_UNIFORM_SHARE * (n_actions - len(favoured)))
        near = n_actions - len(favoured) - uniform
        near_key, uniform_key = random.split(key, 2)
        shares = np.geomspace(_LARGEST_STEP, _LARGEST_STEP / (1 + _REFINEMENT * near), near)
        deviations = (space.high - space.low)[:, None, None] * shares[:, None]
        stacked = jnp.stack(favoured, axis=1)
        centres = jnp.tile(space.clip(stacked[:, :_PERTURBED].T).T, (1, near, 1))[:, :near]
        parts = [
            stacked,
            centres + deviations * random.normal(near_key, (space.dim, near, width)),
            jnp.moveaxis(random.actions(uniform_key, space, (uniform, width)), -1, 0),
        ]
        return space.clip(batches.concatenate(parts, axis=1).T)
