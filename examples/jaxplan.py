"""JaxPlan (Gimelfarb, Taitler and Sanner, 2024) as a user's planner, for domains named rddl/DOMAIN/INSTANCE.

It replans a straight-line plan by gradients at every step. The defaults are those of its own configuration for
replanning on Reservoir. It needs the extra `rddl`.
"""

import time
from typing import Any

import jax
import numpy as np

import gss
from gss.adapters import extras, rddl

_FINISH = 0.9  # of the budget, by when the last gradient step should end; the rest is for reading the action


class JaxPlan:
    """JaxPlan's straight-line planner, warm-started from one decision to the next."""

    def __init__(
        self, domain: Any, budget: float, lookahead: int = 5, learning_rate: float = 0.1, batch: int = 32
    ) -> None:
        if not domain.name.startswith("rddl/"):
            raise gss.InputError(f"JaxPlan reads RDDL, and '{domain.name}' is none. List its `domains` in the suite.")
        self._domain, self._budget = domain, budget
        self._model = rddl.read(domain.name.removeprefix("rddl/"))
        jaxplan = extras.library("pyRDDLGym_jax.core.planner", "rddl")
        self._planner = jaxplan.JaxBackpropPlanner(
            self._model,
            jaxplan.JaxStraightLinePlan(),
            batch_size_train=batch,
            rollout_horizon=lookahead,
            optimizer_kwargs={"learning_rate": learning_rate},
            pgpe=None,
            compiler_kwargs={"print_warnings": False},
        )
        self._unpack, self._shifted = jax.jit(domain.unpack), jax.jit(self._planner.plan.guess_next_epoch)

    def reset(self, seed: int) -> None:
        self._rng = np.random.default_rng(seed)
        self._guess = None

    def act(self, state: np.ndarray, steps_left: int) -> np.ndarray:
        deadline = time.perf_counter() + _FINISH * self._budget
        fluents, key = jax.device_get(self._unpack(state)), self._rng.integers(2**32, size=2, dtype=np.uint32)
        steps = self._planner.optimize_generator(
            key, subs=fluents, guess=self._guess, policy_hyperparams=1.0, print_summary=False, print_progress=False
        )
        last = None
        for result in steps:  # noqa: B007
            now = time.perf_counter()
            if now + (now - (last or now)) > deadline:
                break
            last = now
        plan = result["best_params"]
        self._guess = self._shifted(plan)
        actions = self._planner.get_action(key, plan, 0, fluents, result["policy_hyperparams"])
        flat = np.concatenate([np.ravel(actions[name]) for name in self._model.action_fluents], dtype=float)
        return np.clip(flat, self._domain.actions.low, self._domain.actions.high)
