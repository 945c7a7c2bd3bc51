"""A user's `file.py:function` as a kind of planner."""

import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pydantic

from baselines.agent import Decision, Options, PlannerKind, Setup
from gss.errors import CannotRun, InputError, is_number, suggest

_COUNTS = "work", "iterations"  # among what a planner tells of a decision, in the order of `Decision`'s fields


class UserOptions(Options):
    """Any keys: the function's signature decides."""

    model_config = pydantic.ConfigDict(extra="allow")


class UserAgent:
    """An object with `act`, or a function (state, steps_left, rng) -> action, as an `Agent`.

    Either may return (action, a dict) instead, to tell its work and its diagnostics.
    """

    def __init__(self, planner: Any) -> None:
        if not hasattr(planner, "act") and not callable(planner):
            raise InputError(
                f"The planner's function returned {type(planner).__name__}. Make it return a function "
                "(state, steps_left, rng) -> action, or an object with reset(seed) and act(state, steps_left)."
            )
        self._planner = planner
        self._is_object = hasattr(planner, "act")
        self._rng = np.random.default_rng(0)
        self._told: Mapping[str, Any] = {}

    @property
    def info(self) -> Mapping[str, Any]:
        info = getattr(self._planner, "info", None)
        return info if isinstance(info, Mapping) else {}

    def reset(self, seed: int) -> None:
        self._rng = np.random.default_rng(seed)
        if hasattr(self._planner, "reset"):
            self._planner.reset(seed)

    def act(self, state: np.ndarray, steps_left: int) -> Decision:
        if self._is_object:
            result = self._planner.act(state, steps_left)
        else:
            result = self._planner(state, steps_left, self._rng)
        if isinstance(result, Decision):
            return result
        if not (isinstance(result, tuple) and len(result) == 2 and isinstance(result[1], Mapping)):
            self._told = {}
            return Decision(result, work=math.nan)
        action, self._told = result
        return Decision(action, *(self._count(name) for name in _COUNTS))

    def diagnose(self) -> Mapping[str, Any]:
        return {name: value for name, value in self._told.items() if name not in _COUNTS}

    def _count(self, name: str) -> float:
        if name not in self._told:
            return math.nan
        count = np.asarray(self._told[name])
        if count.shape or not is_number(count.item()) or count < 0:
            raise InputError(f"It gave {self._told[name]!r:.60} as its `{name}`. Give one number, of at least 0.")
        return float(count)


def user_kind(function: Callable[..., Any]) -> PlannerKind[UserOptions]:
    """The planner that `function(domain, budget, step_budget, **options)` builds. It may lack either budget."""
    signature = inspect.signature(function)
    timed, counted = "budget" in signature.parameters, signature.parameters.get("step_budget")

    def takes_steps(options: UserOptions) -> bool:
        """A `step_budget` that the suite sets is an option like any other."""
        return counted is not None and "step_budget" not in options.model_dump()

    def needs_steps(options: UserOptions) -> bool:
        return takes_steps(options) and counted is not None and counted.default is counted.empty

    def keywords(setup: Setup[UserOptions]) -> dict[str, Any]:
        budgets: dict[str, Any] = {"budget": None if setup.step_budget else setup.budget} if timed else {}
        if setup.step_budget or needs_steps(setup.options):
            budgets["step_budget"] = setup.step_budget
        return setup.options.model_dump() | budgets

    def check(setup: Setup[UserOptions]) -> None:
        if setup.step_budget and not takes_steps(setup.options):
            raise CannotRun(
                "This planner cannot take a budget of steps. Give its function a parameter `step_budget`, or give "
                "its entry `budgets` of time."
            )
        if setup.budget and not setup.step_budget and not timed:
            raise CannotRun(
                "This planner cannot take a budget of time. Give its function a parameter `budget`, or give its entry "
                '`budgets` such as "10000 steps".'
            )
        parameters = list(signature.parameters.values())[1:]
        known = [parameter.name for parameter in parameters if parameter.name != "budget"]
        takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)
        for key in setup.options.model_dump():
            if key == "budget" or (key not in known and not takes_any):
                raise InputError(f"Unknown option '{key}'. {suggest(key, known)}")
        try:
            signature.bind(setup.domain, **keywords(setup))
        except TypeError as error:
            raise InputError(
                f"Cannot call the planner's function as (domain, budget, **options): {error}. "
                "Set that in `options`, or mend the function."
            ) from error

    return PlannerKind(
        summary=(inspect.getdoc(function) or "").partition("\n")[0],
        options=UserOptions,
        build=lambda setup: UserAgent(function(setup.domain, **keywords(setup))),
        takes_budget=lambda options: timed or needs_steps(options),
        backends=("python",),
        check=check,
    )
