"""The blocks of the 2023 planning competition, in results.md and the README."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from analysis import contests
from benchmarks.suites.suite_file import BUILT_IN_FOLDER
from docs.rebuild.episodes import LOSES, WINS, Setting, load
from docs.rebuild.markdown import bold, code, fixed, table

_BUDGET = 0.1
_PLANNERS = "gss", "cem"
_RESAMPLES = 2000
_PUBLISHED_EPISODES = 20
_STANDARD_ERRORS, _ROUNDING = 3, 1e-4  # within which doing nothing counts as scoring what was published
_LARGE = 1000  # a published return from this size on is shown without decimals


def score(instance: Any, mean: Any) -> Any:
    """0 at the better of doing nothing and acting at random, and 1 at the best published return. It is clipped."""
    return np.clip((mean - _floor(instance)) / (instance.best - _floor(instance)), 0.0, 1.0)


def _floor(instance: Any) -> float:
    return float(max(instance.noop, instance.random))


def _has_gap(instance: Any) -> bool:
    return bool(instance.best > _floor(instance))


def _instances() -> list[Any]:
    return list(pd.read_csv(BUILT_IN_FOLDER / "ippc2023.csv").itertuples())


def _setting(instance: Any) -> Setting:
    return Setting(f"{instance.problem} {instance.number}", f"rddl/{instance.problem}_ippc2023/{instance.number}")


def _returns(instance: Any, planner: str) -> np.ndarray:
    rows = _setting(instance).among(load("ippc2023").frame)
    return np.asarray(rows.loc[rows["planner"] == planner, "undiscounted_return"])


def _own_score(instance: Any, planner: str) -> float:
    return float(score(instance, _returns(instance, planner).mean()))


def _mean_score(instances: list[Any], planner: str) -> str:
    """With the interval of a bootstrap over each instance's episodes."""
    rng, scores, resampled = np.random.default_rng(0), [], []
    for instance in instances:
        returns = _returns(instance, planner)
        scores.append(_own_score(instance, planner))
        resampled.append(score(instance, rng.choice(returns, (_RESAMPLES, len(returns))).mean(axis=1)))
    low, high = np.quantile(np.mean(resampled, axis=0), [contests.LEVEL / 2, 1 - contests.LEVEL / 2])
    return f"{np.mean(scores):.3f} ({low:.3f} to {high:.3f})"


def _published_score(instances: list[Any]) -> float:
    return float(np.mean([score(instance, instance.jaxplan_3s) for instance in instances]))


def _scores() -> str:
    scored, rows = list(filter(_has_gap, _instances())), []
    for title, parities in {"All": (0, 1), "Odd-numbered": (1,), "Even-numbered": (0,)}.items():
        instances = [instance for instance in scored if instance.number % 2 in parities]
        theirs = _published_score(instances)
        rows.append([title, len(instances), *(_mean_score(instances, name) for name in _PLANNERS), f"{theirs:.3f}"])
    header = [f"{name}, {_BUDGET:g} s" for name in code(_PLANNERS)]
    return table(["Mean score", "Instances", *header, "JaxPlan, 3 s, as published"], rows)


def _in_one_line() -> str:
    scored = list(filter(_has_gap, _instances()))
    ours = np.mean([_own_score(instance, "gss") for instance in scored])
    return (
        f"On [the 2023 planning competition](docs/results.md#the-2023-planning-competition), `gss` scores {ours:.2f} "
        f"untuned, at {_BUDGET:g} s a decision. The best published planner has {_published_score(scored):.2f}, "
        "tuned and at 3 s, on other hardware."
    )


def _matches_doing_nothing(instance: Any) -> bool:
    returns = _returns(instance, "noop")
    error = np.sqrt(returns.var(ddof=1) / len(returns) + instance.noop_sd**2 / _PUBLISHED_EPISODES)
    return bool(abs(returns.mean() - instance.noop) <= _STANDARD_ERRORS * error + _ROUNDING * abs(instance.noop))


def _instance_returns() -> str:
    data, instances, rows, verdicts = load("ippc2023"), _instances(), [], []
    for instance in instances:
        setting = _setting(instance)
        verdicts.append(data.verdict(setting, "gss", "cem", _BUDGET))
        ours, theirs = (data.estimate(setting, name, _BUDGET) for name in _PLANNERS)
        own_score = f"{_own_score(instance, 'gss'):.2f}" if _has_gap(instance) else ""
        best = fixed(instance.best, 0 if abs(instance.best) >= _LARGE else 1)
        rows.append(
            [setting.title, best, bold(ours, verdicts[-1] == WINS), bold(theirs, verdicts[-1] == LOSES), own_score]
        )
    slowest = max(map(_setting, instances), key=lambda setting: data.setup_time(setting, "gss", _BUDGET))
    notes = (
        f"`gss` beats `cem` on {verdicts.count(WINS)} instances, and loses on {verdicts.count(LOSES)}. "
        f"Its longest set-up took {data.setup_time(slowest, 'gss', _BUDGET):.0f} s, on {slowest.title}. "
        f"Doing nothing is within {_STANDARD_ERRORS} standard errors of its published return on "
        f"{sum(map(_matches_doing_nothing, instances))} of the {len(instances)}."
    )
    returns = table(["Instance", "Best published", *code(_PLANNERS), "Score of `gss`"], rows)
    return f"{returns}\n{notes}\n{data.origin()}"


BLOCKS: dict[str, Callable[[], str]] = {
    "competition-line": _in_one_line,
    "competition-scores": _scores,
    "competition-returns": _instance_returns,
}
