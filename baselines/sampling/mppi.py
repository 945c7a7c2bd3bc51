"""Model predictive path integral control (Williams et al., 2017), iterated and annealed within a decision."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from pydantic import Field

import gss
from baselines.agent import PlannerKind, Setup
from baselines.sampling import shooting
from baselines.sampling.gaussian import GaussianParams, GaussianUpdate

_HUGE = 1e30  # stands for infinity where that would give NaN


class MPPIOptions(shooting.ShootingOptions):
    """The defaults have aids that the textbook's form lacks."""

    temperature: float = Field(0.3, gt=0)
    rescale_temperature: bool = True  # its unit is then the gap from the best return to the worst that is kept
    annealing: float = Field(0.3, ge=0)  # iteration i draws with noise / (1 + annealing * i)
    drop_worse_half: bool = True
    unperturbed: bool = True
    control_cost: bool = False  # the term λ uᵀ Σ⁻¹ ε, which pulls actions towards 0


@dataclasses.dataclass(frozen=True)
class MPPIUpdate(GaussianUpdate):
    """A mean weighted by the exponential of the return, and a standard deviation that shrinks by a schedule."""

    rescale_temperature: bool = True
    control_cost: bool = False

    def refit(self, params: GaussianParams, scores: Array, actions: Array) -> tuple[Array, Array]:
        regrets = jnp.nan_to_num(scores[0] - scores, nan=0.0, posinf=_HUGE)
        if self.rescale_temperature:
            regrets /= regrets[-1] + 1 / _HUGE
        costs = regrets / self.numbers["temperature"]
        if self.control_cost:
            mean, variance = params.mean.actions[..., None], params.std[..., None] ** 2
            scored = jnp.arange(len(mean))[:, None, None] < self.numbers["lookahead"]
            costs += jnp.where(scored & (variance > 0), mean * (actions - mean) / variance, 0.0).sum(axis=(0, 1))
        return jax.nn.softmax(-costs), params.first_std / (1 + self.numbers["annealing"] * (params.iteration + 1))


def _build(setup: Setup[MPPIOptions]) -> shooting.ShootingAgent:
    switches = {field.name for field in dataclasses.fields(MPPIUpdate) if field.type is bool}
    return shooting.ShootingAgent(setup, functools.partial(MPPIUpdate, **setup.options.model_dump(include=switches)))


def _search_space(trial: Any, domain: gss.Domain) -> dict[str, Any]:
    return shooting.search_space(trial, domain) | {
        "temperature": trial.suggest_float("temperature", 0.01, 2.0, log=True),
        "annealing": trial.suggest_float("annealing", 0.01, 2.0, log=True),
    }


MPPI = PlannerKind(
    summary="Model predictive path integral control, with GSS's guide, warm start and rollouts",
    options=MPPIOptions,
    build=_build,
    uses_c=True,
    takes_budget=lambda options: options.iterations is None,
    check=shooting.check,
    search_space=_search_space,
    seconds=shooting.seconds,
)
