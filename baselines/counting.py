"""Giving any agent a budget of simulator steps, by replacing the clock that it reads.

A tree stops when the steps are spent. The sampling planners shrink the sizes that are left open, and take as many
iterations as fit. `gss-paper` is calibrated so that its mean over several episodes keeps to the budget.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from baselines.agent import Agent, Decision, PlannerKind, Setup, diagnostics_of
from gss.pacing import clock


def with_steps(setup: Setup[Any], steps: int | None) -> Setup[Any]:
    """The `setup` with a budget of so many `steps`, if there are any."""
    return dataclasses.replace(setup, budget=steps * clock.STEP_SECONDS, step_budget=steps) if steps else setup


def build(kind: PlannerKind[Any], setup: Setup[Any]) -> Agent:
    return _Counted(kind, setup) if setup.step_budget else kind.build(setup)


class _Counted:
    def __init__(self, kind: PlannerKind[Any], setup: Setup[Any]) -> None:
        self._clock = clock.StepClock()
        with clock.counting(self._clock):
            self._agent = kind.build(setup)

    @property
    def info(self) -> Mapping[str, Any]:
        return self._agent.info

    def reset(self, seed: int) -> None:
        self._clock = clock.StepClock()
        self._agent.reset(seed)

    def act(self, state: np.ndarray, steps_left: int) -> Decision:
        with clock.counting(self._clock):
            return self._agent.act(state, steps_left)

    def diagnose(self) -> Mapping[str, Any]:
        return diagnostics_of(self._agent)
