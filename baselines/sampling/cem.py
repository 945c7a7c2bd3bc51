"""The cross-entropy method, with the smooth noise and the kept best candidate of iCEM (Pinneri et al., 2020)."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from pydantic import Field

import gss
from baselines.agent import PlannerKind
from baselines.sampling import shooting
from baselines.sampling.gaussian import GaussianParams, GaussianUpdate

_LEAST_ELITES = 2  # one has no spread
_MOST_NOISE = 2  # times the first standard deviation, so that a flat return cannot make it run away


class CEMOptions(shooting.ShootingOptions):
    elite_fraction: float = Field(0.1, gt=0, le=0.5)
    inertia: float = Field(0.3, ge=0, lt=1)  # the share of the old standard deviation that is kept
    least_noise: float = Field(0.05, ge=0, le=1)  # the floor of the standard deviation, as a share of the first


class CEMUpdate(GaussianUpdate):
    """The mean and the standard deviation of the elite."""

    def refit(self, params: GaussianParams, scores: Array, actions: Array) -> tuple[Array, Array]:
        numbers, better_half = self.numbers, len(scores)
        elite = jnp.arange(better_half) < jnp.maximum(2 * better_half * numbers["elite_fraction"], _LEAST_ELITES)
        weights = elite / elite.sum()
        gaps = actions - jnp.matmul(actions, weights, precision="highest")[..., None]
        std = numbers["inertia"] * params.std + (1 - numbers["inertia"]) * jnp.sqrt(gaps**2 @ weights)
        return weights, jnp.clip(std, numbers["least_noise"] * params.first_std, _MOST_NOISE * params.first_std)


def _search_space(trial: Any, domain: gss.Domain) -> dict[str, Any]:
    return shooting.search_space(trial, domain) | {
        "elite_fraction": trial.suggest_float("elite_fraction", 0.02, 0.4, log=True),
        "inertia": trial.suggest_float("inertia", 0.0, 0.9),
        "least_noise": trial.suggest_float("least_noise", 0.01, 0.5, log=True),
    }


CEM = PlannerKind(
    summary="The cross-entropy method, with GSS's guide, warm start and rollouts",
    options=CEMOptions,
    build=lambda setup: shooting.ShootingAgent(setup, CEMUpdate),
    uses_c=True,
    takes_budget=lambda options: options.iterations is None,
    check=shooting.check,
    search_space=_search_space,
    seconds=shooting.seconds,
)
