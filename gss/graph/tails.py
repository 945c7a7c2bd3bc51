"""Tail values: what a state beyond the last layer is worth."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from gss import rollouts
from gss.errors import shaped, whole_number
from gss.graph.model import Model
from gss.graph.protocols import TailValue, optional
from gss.rollouts import Policy
from gss.sampling import noise, policies


class Rollout:
    """The return of one rollout of the guide, to the end of the episode or for `steps` and then the heuristic."""

    def __init__(self, steps: int | None = None) -> None:
        self._steps = None if steps is None else whole_number("steps", steps, least=0)

    def values(self, model: Model, key: Array, states: Array, steps_left: Array) -> Array:
        """The returns [count] from `states` [count, n]."""
        return self.counted_values(model, key, states, steps_left)[0]

    def counted_values(self, model: Model, key: Array, states: Array, steps_left: Array) -> tuple[Array, Array]:
        """The returns [count], and the steps that each rollout took."""
        most = model.domain.horizon if self._steps is None else min(self._steps, model.domain.horizon)
        return rollouts.guide_returns(model.domain, key, states, steps_left, most)


class PolicyRollout:
    """The mean return of a policy, on scenarios that all states share, so that luck does not tell them apart.

    Args:
        policy: A policy of `gss.rollout`, whose step counts from the root. The guide by default.
        steps: The most to take, before the heuristic stands for the rest. By default, to the end of the episode.
        scenarios: Draws of the noise for each state.
        draw: How they are drawn.
    """

    def __init__(
        self,
        policy: Policy | None = None,
        steps: int | None = None,
        scenarios: int = 2,
        *,
        draw: noise.Scenarios = noise.shared,
    ) -> None:
        self._policy, self._draw = policy and policies.checked(policy), draw
        self._steps = None if steps is None else whole_number("steps", steps, least=0)
        self._scenarios = whole_number("scenarios", scenarios)

    def values(self, model: Model, key: Array, states: Array, steps_left: Array, *, layer: Array | int = 0) -> Array:
        """The mean returns [count] from `states` [count, n], which lie `layer` steps from the root."""
        return self.counted_values(model, key, states, steps_left, layer=layer)[0]

    def counted_values(
        self, model: Model, key: Array, states: Array, steps_left: Array, *, layer: Array | int = 0
    ) -> tuple[Array, Array]:
        """The mean returns [count], and the steps that each state's rollouts took."""
        domain, policy = model.domain, self._policy or policies.guide(model.domain)
        most = domain.horizon if self._steps is None else min(self._steps, domain.horizon)
        if not most:
            return evaluate(Zero(), model, key, states, steps_left)[0], jnp.zeros(len(states))
        scenarios = self._draw(domain, key, most, self._scenarios, len(states))
        starts = jnp.broadcast_to(states.T[:, None], (domain.state_dim, scenarios.shape[2], len(states)))
        steps = jnp.minimum(steps_left, most)
        played = rollouts.rollout(domain, lambda t, s: policy(layer + t, s), starts, scenarios, steps)
        returns = played.returns + rollouts.beyond(domain, played, steps_left - steps)
        return jnp.where(jnp.isnan(returns), -jnp.inf, returns).mean(axis=0), played.lengths.sum(axis=0)


class Zero:
    """No rollout: beyond the last layer only the domain's heuristic counts, if it has one."""

    def values(self, model: Model, key: Array, states: Array, steps_left: Array) -> Array:
        return jax.vmap(lambda state: model.domain.heuristic_value(state, steps_left))(states)


class ValueFunction:
    """A user's function of (state, steps left)."""

    def __init__(self, function: Callable[[Array, Array], Any]) -> None:
        self._function = function

    def values(self, model: Model, key: Array, states: Array, steps_left: Array) -> Array:
        return jax.vmap(lambda s: shaped("The tail function's value", self._function(s, steps_left), ()))(states)


def evaluate(
    tail: TailValue, model: Model, key: Array, states: Array, steps_left: Array, **keywords: Any
) -> tuple[Array, Array]:
    """Any tail's values [count], 0 where the episode is over, and the simulator steps that they are known to take."""
    if counted_values := optional(tail, "counted_values", beside="values"):
        values, steps = counted_values(model, key, states, steps_left, **keywords)
        return values, steps.sum()
    values = shaped("The tail's result", tail.values(model, key, states, steps_left, **keywords), (len(states),))
    return jnp.where(model.is_terminal(states) | (steps_left <= 0), 0.0, values), jnp.zeros(())
