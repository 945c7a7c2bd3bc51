"""MPPI and CEM as agents: the sampling optimiser with their update, run until the deadline.

Like the near sequence of `gss`, they have the guide, the warm start, smooth perturbations, shared and faded noise
scenarios, and a lookahead that may grow at the start of an episode. They lack its many scales and extreme scenarios.
"""

import math
from collections.abc import Callable
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from pydantic import Field, PositiveInt, model_validator

import gss
from baselines import memory
from baselines.agent import Options, Setup
from baselines.sampling.gaussian import GaussianUpdate
from baselines.sampling.iterating import IteratingAgent
from gss.mpc import SamplingOptimiser, perturbations
from gss.mpc.optimiser import Growth
from gss.pacing.programs import Carry

_GUIDED_SHARES = {"both": 0.5, "guided": 1.0, "plain": 0.0}
_LENGTH_STEP = 25  # sequences are a multiple of this long, so that tuning `lookahead` seldom compiles anew
_LEAST_ROLLOUTS, _FEW_SCENARIOS, _LEAST_ITERATIONS = 8, 2, 3  # the last, in a budget of steps
_WHITE = 1e-3  # a smoothness that leaves no correlation
_FINELY_TUNED = 50  # steps; longer lookaheads double from trial to trial
_STEP_SECONDS, _TRANSITION_SECONDS = 5e-6, 1e-8  # rough costs of one step of a batch, and of each rollout in it


class ShootingOptions(Options):
    lookahead: PositiveInt = 30
    first_lookahead: PositiveInt = 20  # what an episode starts with
    rollouts: int = Field(192, ge=_LEAST_ROLLOUTS)
    scenarios: PositiveInt = 4
    noise: float = Field(0.15, gt=0)  # the first standard deviation, as a share of the action range
    smoothness: float = Field(4.0, ge=0)  # steps over which a perturbation stays correlated
    fade_noise: bool = True  # the domain's, over the steps of a scenario
    candidates: Literal["both", "guided", "plain"] = "both"
    iterations: PositiveInt | None = None  # fixes the size

    @model_validator(mode="before")
    @classmethod
    def _all_of_a_given_lookahead(cls, given: dict[str, Any]) -> dict[str, Any]:
        lookahead = given.get("lookahead")
        return {"first_lookahead": lookahead} | given if isinstance(lookahead, int) and lookahead > 0 else given


def _fitted(setup: Setup[Any]) -> Any:
    """The options. Sizes that they leave open are halved until a budget of steps holds a few iterations."""
    options, domain = setup.options, setup.domain
    if not setup.step_budget:
        return options
    rollouts, scenarios = options.rollouts, options.scenarios if domain.noise_dim else 1
    open_sizes = {"rollouts", "scenarios"} - options.model_fields_set
    most = setup.step_budget / _LEAST_ITERATIONS / min(options.lookahead, domain.horizon)
    while rollouts * scenarios > most:
        if "scenarios" in open_sizes and scenarios > _FEW_SCENARIOS:
            scenarios //= 2
        elif "rollouts" in open_sizes and rollouts >= 2 * _LEAST_ROLLOUTS:
            rollouts //= 2
        else:
            break
    return options.model_copy(update={"rollouts": rollouts, "scenarios": scenarios})


class ShootingAgent(IteratingAgent):
    """Options that are numbers are arguments of the compiled program, so tuning them compiles nothing new."""

    def __init__(self, setup: Setup[Any], update: Callable[..., GaussianUpdate]) -> None:
        domain, options = setup.domain, _fitted(setup)
        self._domain, self._options, self._update = domain, options, update
        numbers = {name: value for name, value in options.model_dump().items() if isinstance(value, float)}
        numbers |= {"lookahead": options.lookahead, "first_lookahead": options.first_lookahead}
        numbers |= {"guided_share": _GUIDED_SHARES[options.candidates]}
        self._names = list(numbers)
        steps = min(-(-options.lookahead // _LENGTH_STEP) * _LENGTH_STEP, domain.horizon)
        shape = (steps, domain.actions.dim, perturbations.bank_size(options.rollouts))
        noise = perturbations.smooth_noise(np.random.default_rng(0), shape, max(options.smoothness, _WHITE))
        constants = jnp.asarray(list(numbers.values())), jnp.asarray(perturbations.with_opposites(noise))
        super().__init__(setup, self._optimiser(*constants).init(), self._iterate, *constants)
        self.info = options.model_dump(include={"rollouts", "scenarios"})

    def _optimiser(self, values: Array, bank: Array) -> SamplingOptimiser:
        numbers = dict(zip(self._names, values, strict=True))
        options, growth = self._options, Growth(numbers["first_lookahead"].astype(jnp.int32))
        update = self._update(bank, options.rollouts, numbers)
        return SamplingOptimiser(
            self._domain, update, len(bank), options.scenarios, growth=growth, fade=options.fade_noise
        )

    def _iterate(self, carry: Carry, state: Array, flags: Array, values: Array, bank: Array) -> tuple[Carry, Array]:
        optimiser, (steps_left, count, opening) = self._optimiser(values, bank), flags
        steps = values[self._names.index("lookahead")].astype(jnp.int32)
        # Shifting the sequence of a new episode changes nothing: it is the same at every step.
        carry = lax.cond(opening, lambda: Carry(optimiser.shift(carry.memory), carry.key), lambda: carry)
        carry, work = carry.repeat(count, lambda current, key: optimiser.step(current, state, key, steps_left, steps))
        return carry, jnp.append(optimiser.action(carry.memory), work)


def search_space(trial: Any, domain: gss.Domain) -> dict[str, Any]:
    scenarios = trial.suggest_categorical("scenarios", [2, 8]) if domain.noise_dim else 2
    lookahead = trial.suggest_int("lookahead", min(5, domain.horizon), domain.horizon, log=True)
    if lookahead > _FINELY_TUNED:
        lookahead = min(_FINELY_TUNED * 2 ** math.ceil(math.log2(lookahead / _FINELY_TUNED)), domain.horizon)
    return {
        "lookahead": lookahead,
        "first_lookahead": min(20, lookahead) if trial.suggest_categorical("grows", [True, False]) else lookahead,
        "scenarios": scenarios,
        "rollouts": 256 if scenarios == 2 else 96,
        "noise": trial.suggest_float("noise", 0.01, 1.0, log=True),
        "smoothness": trial.suggest_float("smoothness", 0.5, 32.0, log=True),
        "candidates": trial.suggest_categorical("candidates", ["both", "guided", "plain"]),
    }


def seconds(setup: Setup[Any]) -> float:
    options = setup.options
    step_seconds = _STEP_SECONDS + _TRANSITION_SECONDS * options.rollouts * options.scenarios
    return options.iterations * options.lookahead * step_seconds


def check(setup: Setup[Any]) -> None:
    options = setup.options
    steps = min(options.lookahead, setup.domain.horizon)
    memory.check_memory(memory.rollout_numbers(setup.domain, steps, options.rollouts, options.scenarios))
