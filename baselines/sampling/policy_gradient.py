"""The feedback policy that `gss` learns, on its own: trained from each state until the deadline, as JaxPlan's is."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from pydantic import PositiveInt

import gss
from baselines.agent import Options, PlannerKind, Setup
from baselines.sampling.iterating import IteratingAgent
from gss.mpc import PolicyLearner
from gss.pacing.programs import Carry

_REACH = 1000  # steps, as in `gss`
_ITERATION_SECONDS = 2e-4  # roughly, for a suite's estimate


class PolicyGradientOptions(Options):
    lookahead: PositiveInt = _REACH  # the most steps over which the policy is trained
    iterations: PositiveInt | None = None  # gradient steps; fixes the size


class PolicyGradientAgent(IteratingAgent):
    """The policy is kept from one decision to the next, and forgotten between episodes."""

    def __init__(self, setup: Setup[PolicyGradientOptions]) -> None:
        self._learner = PolicyLearner(setup.domain, min(setup.options.lookahead, setup.domain.horizon))
        super().__init__(setup, jax.jit(self._learner.init)(), self._train)

    def _train(self, carry: Carry, state: Array, flags: Array) -> tuple[Carry, Array]:
        learner, (steps_left, count, _) = self._learner, flags
        carry, work = carry.repeat(count, lambda current, key: learner.step(current, state, key, steps_left))
        action = learner.domain.actions.clip(learner.action(carry.memory, state, steps_left))
        return carry, jnp.append(action, work)


def _search_space(trial: Any, domain: gss.Domain) -> dict[str, Any]:
    """Its one option doubles from choice to choice, so that a usual number of trials covers it."""
    most = min(domain.horizon, _REACH)
    return {"lookahead": min(2 ** trial.suggest_int("doublings", 1, most.bit_length()), most)}


POLICY_GRADIENT = PlannerKind(
    summary="The feedback policy that `gss` learns by gradients, on its own",
    options=PolicyGradientOptions,
    build=PolicyGradientAgent,
    uses_c=True,
    takes_budget=lambda options: options.iterations is None,
    search_space=_search_space,
    seconds=lambda setup: _ITERATION_SECONDS * (setup.options.iterations or 1),
)
