"""Who beats whom, and how surely.

A *contest* is one domain setting at one budget. Each planner enters it with its largest budget or fixed size that
fits. A last contest, with no limit on time, is held where some planner fits no budget. Budgets of time and
of simulator steps never meet in one.
"""

import itertools
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from analysis import statistics, wording
from analysis.errors import InputError
from analysis.limits import OVERRUN
from analysis.results import BUDGETED, CONTROLLER, FIXED, Results, organise
from analysis.summary import WHERE, with_notes

LEVEL = 0.05
CLEAR, CLOSE, UNTESTED, ALONE, NO_RESULT = "clear", "too close to call", "too few seeds", "unopposed", "no result"
_COMPARISON = [
    *WHERE,
    *("budget", "metric", "planner", "backend", "variant", "planner_budget"),
    *("rival", "rival_backend", "rival_variant", "rival_budget", "paired", "n", "difference", "se", "ci_low"),
    *("ci_high", "p", "p_holm", "probability_of_improvement", "seeds_won", "notes", "adjusted", "unit"),
]
_WINNERS = [
    *WHERE,
    *("budget", "metric", "planner", "backend", "variant", "n", "mean", "se", "verdict", "runner_up", "difference"),
    *("ci_low", "ci_high", "p_holm", "not_separated_from", "controllers_ahead", "notes", "adjusted", "unit"),
]


class Contest(NamedTuple):
    budget: float  # NaN for no limit
    entrants: list[Any]  # rows of `Results.entries` as named tuples, best mean first
    eligible: list[Any]  # those that can win

    @property
    def unit(self) -> str:
        return str(self.entrants[0].unit)

    def title(self, entrant: Any) -> str:
        return title_at(self.budget, entrant)


def title_at(budget: float, entry: Any) -> str:
    """An entry's name and marks, with its own budget where that is not `budget`."""
    return entry.name + other_budget(budget, entry) + entry.marks


def other_budget(budget: float, entry: Any) -> str:
    """Such as " at 10 ms", for an entry whose budget is not `budget`."""
    return (
        f" at {wording.budget(entry.budget, entry.unit)}" if entry.role == BUDGETED and entry.budget != budget else ""
    )


def held(results: Results) -> list[Contest]:
    """All contests: those of time, and then those of steps."""
    return [contest for part in results.apart().values() for rows in part.settings() for contest in contests(rows)]


def contests(rows: pd.DataFrame) -> list[Contest]:
    """The contests among one setting's entries of one unit, by rising budget."""
    return [_contest(budget, entrants) for budget, entrants in line_ups(rows.itertuples()).items()]


def line_ups(entries: Iterable[Any]) -> dict[float, list[Any]]:
    """For each budget, and NaN for no limit, each curve's largest entry that fits."""
    by_size = sorted(entries, key=lambda entry: np.nan_to_num(entry.size))
    found = {}
    entered: dict[str, Any] = {}
    for budget in sorted({entry.budget for entry in by_size if entry.role == BUDGETED}):
        limits = {BUDGETED: budget, FIXED: OVERRUN * budget, CONTROLLER: np.inf}
        entered = {entry.curve: entry for entry in by_size if entry.size <= limits.get(entry.role, -np.inf)}
        found[budget] = list(entered.values())
    largest = {entry.curve: entry for entry in by_size}
    if any(entered.get(curve) is not entry and (entry.n or not entered) for curve, entry in largest.items()):
        found[np.nan] = list(largest.values())
    return found


def can_win(entry: Any, budget: float) -> bool:
    """Whether an entry seldom failed and, unless `budget` is NaN for no limit, kept to its budget."""
    return not entry.unreliable and (np.isnan(budget) or not entry.missed_budget)


def _contest(budget: float, entrants: list[Any]) -> Contest:
    entrants.sort(key=lambda entry: (-entry.mean if entry.n else np.inf, entry.name))
    eligible = [entry for entry in entrants if can_win(entry, budget)]
    planners = [entry for entry in eligible if entry.role != CONTROLLER]
    # Reference controllers may know what planners cannot, so they compete only where planners would lack a rival.
    return Contest(budget, entrants, planners if len(planners) > 1 else eligible)


def compare(
    frame: pd.DataFrame, reference: str | None = None, metric: str | None = None, *, seed: int = 0, raw: bool = False
) -> pd.DataFrame:
    """Paired differences on common seeds, `planner` less `rival`, at each domain setting and budget.

    `planner` is the label `reference`, or each contest's winner. `p` is from the paired t-test. `p_holm` is corrected
    within the contest: over the reference's rivals, or over all pairs where the data chose the winner. Planners with
    fewer than two seeds in common are compared unpaired, by Welch's test. `seed` seeds the bootstrap.
    """
    results = organise(frame, metric, raw)
    check_reference(results, reference)
    rows = [row for contest in held(results) for row in differences(results, contest, reference, seed)]
    return with_notes(comparison_table(rows), results)


def comparison_table(rows: list[dict[str, Any]]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=_COMPARISON)


def _answers_to(entry: Any, reference: str) -> bool:
    return reference in (entry.planner, entry.name, wording.planner_name(entry.planner, entry.backend, entry.variant))


def check_reference(results: Results, reference: str | None) -> None:
    if reference is not None and not any(_answers_to(row, reference) for row in results.entries.itertuples()):
        names = ", ".join(dict.fromkeys(results.entries.get("name", [])))
        raise InputError(f"`reference` is {reference!r}, which is not among the planners: {names}.")


def differences(
    results: Results, contest: Contest, reference: str | None = None, seed: int = 0
) -> list[dict[str, Any]]:
    """A row of `compare` for each rival in one contest, with the two entrants themselves as `ours` and `theirs`."""
    if reference is None:
        chosen = (contest.eligible or contest.entrants)[:1]
    else:
        chosen = [entry for entry in contest.entrants if _answers_to(entry, reference)]
    if len(chosen) > 1:
        raise InputError(f"`reference` could be {' or '.join(repr(entry.name) for entry in chosen)}. Give one in full.")
    if not chosen:
        return []
    ours = chosen[0]
    rivals = [entry for entry in contest.entrants if entry is not ours]
    pairs = [(ours, rival) for rival in rivals] + ([] if reference else list(itertools.combinations(rivals, 2)))
    tests = [_test(results.returns[first.Index], results.returns[second.Index]) for first, second in pairs]
    p = [statistics.p_value(difference) for difference, _ in tests]
    return [
        {**_describe(results, contest, ours, rival, *test, seed), "p": raw, "p_holm": corrected}
        for rival, test, raw, corrected in zip(rivals, tests, p, statistics.holm(p), strict=False)
    ]


def _test(first: pd.Series, second: pd.Series) -> tuple[statistics.Difference, np.ndarray | None]:
    """The difference of two planners' returns, and its value on each common seed; None if they are not paired."""
    ours, theirs = first.to_numpy(), second.to_numpy()
    _, here, there = np.intersect1d(first.index.to_numpy(), second.index.to_numpy(), True, return_indices=True)
    if len(here) < 2 and min(len(ours), len(theirs)) >= 2:
        return statistics.unpaired_difference(ours, theirs), None
    by_seed = ours[here] - theirs[there]
    return statistics.paired_difference(by_seed), by_seed


def _describe(
    results: Results,
    contest: Contest,
    ours: Any,
    theirs: Any,
    difference: statistics.Difference,
    by_seed: np.ndarray | None,
    seed: int,
) -> dict[str, Any]:
    from scipy import special

    notes = [f"{entry.name}: {entry.notes}" for entry in (ours, theirs) if entry.notes]
    if by_seed is None:
        n, won = min(ours.n, theirs.n), np.nan
        half = special.stdtrit(difference.freedom, 1 - LEVEL / 2) * difference.se
        low, high = difference.mean - half, difference.mean + half
        notes.insert(0, "too few common seeds: unpaired (Welch)")
    else:
        n, won = len(by_seed), (np.sign(by_seed).mean() + 1) / 2 if len(by_seed) else np.nan
        low, high = statistics.bootstrap_interval(by_seed, seed=seed)
        if n < max(ours.n, theirs.n, 2):
            notes.insert(0, wording.count(n, "common seed") + (": no test" if n < 2 else ""))
    improvement = statistics.probability_of_improvement(results.returns[ours.Index], results.returns[theirs.Index])
    return {
        **_identify(contest, ours),
        **{"ours": ours, "theirs": theirs, "planner_budget": ours.budget, "rival": theirs.planner},
        **{"rival_backend": theirs.backend, "rival_variant": theirs.variant, "rival_budget": theirs.budget},
        **{"paired": by_seed is not None, "n": n, "difference": difference.mean, "se": difference.se},
        **{"ci_low": low, "ci_high": high, "probability_of_improvement": improvement, "seeds_won": won},
        "notes": "; ".join(notes),
        "despite_failures": _test(_with_failures(results, ours, theirs), results.returns[theirs.Index])[0],
    }


def _with_failures(results: Results, ours: Any, theirs: Any) -> pd.Series:
    """Our returns by seed, where each failed episode has the worst return of the two planners."""
    returns = results.returns[ours.Index]
    if not ours.failures or not ours.n:
        return returns
    worst = pd.concat([returns, results.returns[theirs.Index]]).min()
    return pd.concat([returns, pd.Series(worst, results.failed_seeds[ours.Index])]).sort_index()


def _is_clear(pair: dict[str, Any]) -> bool:
    """Whether a lead passes the test, and does so with the same correction despite the leader's failures."""
    correction = pair["p_holm"] / pair["p"] if pair["p"] else 1.0
    worst_case = pair["despite_failures"]
    holds = worst_case.mean > 0 and correction * statistics.p_value(worst_case) < LEVEL
    return pair["p_holm"] < LEVEL and pair["difference"] > 0 and holds


def leaders(contest: Contest, compared: list[dict[str, Any]]) -> list[Any]:
    """The winner, and the rivals that could have won and over which its lead is not clear."""
    beaten = {pair["theirs"].Index for pair in compared if _is_clear(pair)}
    return [entry for entry in contest.eligible if entry.Index not in beaten]


def _identify(contest: Contest, entry: Any) -> dict[str, Any]:
    names = [*WHERE, "metric", "adjusted", "planner", "backend", "variant", "unit"]
    return {"budget": contest.budget} | {name: getattr(entry, name) for name in names}


def winners(frame: pd.DataFrame, metric: str | None = None, *, seed: int = 0, raw: bool = False) -> pd.DataFrame:
    """The planner with the best mean at each domain setting and budget, and how sure its lead is.

    The `verdict` is "clear" if it beats every rival at 5% after Holm's correction; else "too close to call",
    "too few seeds", "unopposed" or "no result". A planner cannot win at a budget that it missed, or if over a tenth of
    its episodes failed. With fewer failures, its lead must also hold if they had the worst return seen. Controllers,
    which do not search, compete only where fewer than two planners do; otherwise those that score more are listed.
    """
    results = organise(frame, metric, raw)
    rows = [verdict(contest, differences(results, contest, seed=seed)) for contest in held(results)]
    return with_notes(winners_table(rows), results)


def winners_table(rows: list[dict[str, Any]]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=_WINNERS)


def verdict(contest: Contest, compared: list[dict[str, Any]]) -> dict[str, Any]:
    """A row of `winners`, from the contest's `differences`, with the winning entrant itself as `ours`."""
    row = dict.fromkeys(["difference", "ci_low", "ci_high", "p_holm", "mean", "se", "margin"], np.nan)
    texts = dict.fromkeys(["runner_up", "not_separated_from", "controllers_ahead"], "")
    failed = [f"every episode of {entry.name} failed" for entry in contest.entrants if not entry.n]
    failed += [
        f"{entry.name} cannot win, as {entry.failures} of its {entry.episodes} episodes failed"
        for entry in contest.entrants
        if entry.n and entry.unreliable
    ]
    if not contest.eligible:
        missed = [f"{entry.name} missed the budget" for entry in contest.entrants if entry.missed_budget]
        nobody = {"planner": "", "backend": "", "variant": "", "n": 0, "ours": None, "verdict": NO_RESULT}
        return _identify(contest, contest.entrants[0]) | row | texts | nobody | {"notes": "; ".join(failed + missed)}
    ours = contest.eligible[0]
    eligible = {entry.Index for entry in contest.eligible}
    rivals = [pair for pair in compared if pair["theirs"].Index in eligible]
    level = [pair for pair in rivals if not _is_clear(pair)]
    tested = any(pair["p_holm"] >= 0 for pair in level)
    ahead = [entry for entry in contest.entrants if entry.mean > ours.mean]
    late = [f"{entry.name} scored more but missed its budget" for entry in ahead if entry.missed_budget]
    if rivals:
        row |= {name: rivals[0][name] for name in ("difference", "ci_low", "ci_high", "p_holm")}
        texts["runner_up"] = contest.title(rivals[0]["theirs"])
    texts["not_separated_from"] = ", ".join(contest.title(pair["theirs"]) for pair in level)
    texts["controllers_ahead"] = ", ".join(contest.title(entry) for entry in ahead if entry.role == CONTROLLER)
    return {
        **_identify(contest, ours),
        **row,
        **texts,
        **{"ours": ours, "n": ours.n, "mean": ours.mean, "se": ours.se, "margin": ours.margin},
        "verdict": ALONE if not rivals else CLEAR if not level else CLOSE if tested else UNTESTED,
        "notes": "; ".join(filter(None, [ours.notes, *late, *failed])),
    }
