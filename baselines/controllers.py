"""Planners that do not search: the domain's guide, its reference controllers, and random actions."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import gss
from baselines.agent import Decision, Options, PlannerKind, Setup
from gss.errors import suggest

# (domain, state [n], steps left, PRNG key) -> action [m]
Policy = Callable[[gss.Domain, Array, Array, Array], Array]


class PolicyAgent:
    """Plays a policy, compiled once. Its random stream depends on the seed and the decision's number alone."""

    def __init__(self, domain: gss.Domain, policy: Policy) -> None:
        def decide(state: Array, steps_left: Array, seed: Array, decision: Array) -> Array:
            return policy(domain, state, steps_left, jax.random.fold_in(jax.random.key(seed), decision))

        self.info: Mapping[str, Any] = {}
        self._decide = jax.jit(decide)
        self.reset(0)
        self.act(np.zeros(domain.state_dim), domain.horizon)
        self.reset(0)

    def reset(self, seed: int) -> None:
        self._seed, self._decisions = np.uint32(seed), 0

    def act(self, state: np.ndarray, steps_left: int) -> Decision:
        action = self._decide(state, np.int32(steps_left), self._seed, np.uint32(self._decisions))
        self._decisions += 1
        return Decision(np.asarray(action, np.float64))


def _kind(summary: str, policy: Policy, check: Callable[[Setup[Options]], None] | None = None) -> PlannerKind[Options]:
    def build(setup: Setup[Options]) -> PolicyAgent:
        if check is not None:
            check(setup)
        return PolicyAgent(setup.domain, policy)

    return PlannerKind(
        summary=summary,
        options=Options,
        build=build,
        takes_budget=lambda options: False,
        check=check,
        seconds=lambda setup: 1e-4,
    )


def controller_kind(name: str) -> PlannerKind[Options]:
    """The planner that plays `domain.controllers[name]`, clipped to the domain's actions."""

    def check(setup: Setup[Options]) -> None:
        domain = setup.domain
        if name not in domain.controllers:
            raise gss.InputError(
                f"Domain '{domain.name}' has no controller '{name}'. {suggest(name, domain.controllers)}"
            )

    def policy(domain: gss.Domain, state: Array, steps_left: Array, key: Array) -> Array:
        return domain.actions.clip(jnp.asarray(domain.controllers[name](state, steps_left), state.dtype))

    return _kind(f"The domain's reference controller '{name}'", policy, check)


GUIDE = _kind(
    "The domain's guide alone (random actions where it has none)",
    lambda domain, state, steps_left, key: domain.guide_action(state, domain.actions.sample(key)),
)
RANDOM = _kind("Uniformly random actions", lambda domain, state, steps_left, key: domain.actions.sample(key))
