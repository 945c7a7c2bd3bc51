"""Model predictive path integral control (Williams et al., 2017), iterated and annealed within a decision."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from pydantic import Field

import gss
from baselines.agent import PlannerKind
from baselines.sampling import shooting
from baselines.sampling.gaussian import GaussianParams, GaussianUpdate

_HUGE = 1e30  # stands for infinity where that would give NaN


class MPPIOptions(shooting.ShootingOptions):
    temperature: float = Field(0.3, gt=0)  # in units of the gap between the best and the median return
    annealing: float = Field(0.3, ge=0)  # iteration i draws with noise / (1 + annealing * i)


class MPPIUpdate(GaussianUpdate):
    """A mean weighted by the exponential of the return, and a standard deviation that shrinks by a schedule."""

    def refit(self, params: GaussianParams, scores: Array, actions: Array) -> tuple[Array, Array]:
        regrets = jnp.nan_to_num(scores[0] - scores, nan=0.0, posinf=_HUGE)
        weights = jax.nn.softmax(-regrets / (regrets[-1] + 1 / _HUGE) / self.numbers["temperature"])
        return weights, params.first_std / (1 + self.numbers["annealing"] * (params.iteration + 1))


def _search_space(trial: Any, domain: gss.Domain) -> dict[str, Any]:
    return shooting.search_space(trial, domain) | {
        "temperature": trial.suggest_float("temperature", 0.01, 2.0, log=True),
        "annealing": trial.suggest_float("annealing", 0.01, 2.0, log=True),
    }


MPPI = PlannerKind(
    summary="Model predictive path integral control, with GSS's guide, warm start and rollouts",
    options=MPPIOptions,
    build=lambda setup: shooting.ShootingAgent(setup, MPPIUpdate),
    uses_c=True,
    takes_budget=lambda options: options.iterations is None,
    check=shooting.check,
    search_space=_search_space,
    seconds=shooting.seconds,
)
