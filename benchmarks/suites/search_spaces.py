"""The search space that a suite gives a planner: a range or a list of choices for each option."""

import math
from collections.abc import Mapping
from typing import Any

from pydantic import JsonValue, TypeAdapter

from benchmarks.results.digests import canonical, digest

Dimension = list[Any] | dict[str, Any]
_FORMS = 'Write a range, { low = 0.1, high = 1.0, log = true }, or a list of choices, ["a", "b"]'


def distinct(values: list[Any]) -> list[Any]:
    if len({digest(canonical(value)) for value in values}) < len(values):
        raise ValueError(f"{values!r:.60} holds a value twice. Keep each once")
    return values


def checked(dimension: Any) -> Dimension:
    """A list of choices, or a range with all of its keys. Its ends are both whole numbers, or both floats."""
    if isinstance(dimension, list) and dimension:
        return distinct(TypeAdapter(list[JsonValue]).validate_python(dimension))
    if not isinstance(dimension, dict) or dimension.keys() - {"log"} != {"low", "high"}:
        raise ValueError(f"{dimension!r:.60} is no search space. {_FORMS}")
    low, high, log = dimension["low"], dimension["high"], dimension.get("log", False)
    if not all(type(end) in (int, float) for end in (low, high)) or not -math.inf < low < high < math.inf:
        raise ValueError(f"The range from {low!r:.30} to {high!r:.30} needs finite numbers, with `low` below `high`")
    if not isinstance(log, bool):
        raise ValueError(f"`log` is {log!r:.30}. Write true or false")
    if log and low <= 0:
        raise ValueError(f"A range with `log` cannot start at {low}. Make `low` positive, or leave `log` out")
    number = int if type(low) is type(high) is int else float
    return {"low": number(low), "high": number(high), "log": log}


def extremes(dimension: Dimension) -> list[Any]:
    """The values that a planner must accept, if it is to accept them all."""
    return dimension if isinstance(dimension, list) else [dimension["low"], dimension["high"]]


def draw(space: Mapping[str, Dimension], trial: Any) -> dict[str, Any]:
    """The options of an `optuna.Trial`."""
    options = {}
    for name, dimension in space.items():
        if isinstance(dimension, list):  # by its place, since Optuna keeps no lists or tables as choices
            options[name] = dimension[trial.suggest_categorical(name, range(len(dimension)))]
        elif isinstance(dimension["low"], int):
            options[name] = trial.suggest_int(name, **dimension)
        else:
            options[name] = trial.suggest_float(name, **dimension)
    return options
