"""One figure at a time, from a table of episodes, on matplotlib axes.

Pass the whole table and choose a panel with `domain` and `params`, so that planners look the same in every figure.
Each function draws on `ax`, or on a new figure, and returns the axes. `metric` and `raw` are as for `summarize`.
Without its `caption`, a figure is one for a paper, and names a backend only where that tells two planners apart.
Of a table with budgets of both kinds, only `plot_steps` draws those of steps.
"""

import json
from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from analysis import aggregates, contests, wording
from analysis.errors import InputError
from analysis.figures import budgets, curves, options, profiles, regrets, spreads, sweeps
from analysis.figures.canvas import Panel, on_axes
from analysis.figures.style import styles_of
from analysis.results import Results, organise

Params = Mapping[str, Any] | None
_SAME_BUDGET = 0.005  # relative; budgets are shown to three figures, and may be given so


def plot_time(
    frame: pd.DataFrame,
    domain: str | None = None,
    params: Params = None,
    *,
    metric: str | None = None,
    raw: bool = False,
    ax: Axes | None = None,
    legend: bool = True,
    caption: bool = True,
) -> Axes:
    """Mean return with 95% t intervals against measured time per decision, on one domain setting."""
    results = _organised(frame, metric, raw, caption)
    return on_axes(
        curves.time_panel(_setting(results, domain, params)), styles_of(results.entries), ax, legend, caption
    )


def plot_steps(
    frame: pd.DataFrame,
    domain: str | None = None,
    params: Params = None,
    *,
    metric: str | None = None,
    raw: bool = False,
    ax: Axes | None = None,
    legend: bool = True,
    caption: bool = True,
) -> Axes:
    """Mean return with 95% t intervals against simulator steps per decision, on one setting's step budgets."""
    results = _organised(frame, metric, raw, caption, wording.STEPS)
    return on_axes(
        curves.time_panel(_setting(results, domain, params)), styles_of(results.entries), ax, legend, caption
    )


def plot_sweep(
    frame: pd.DataFrame,
    domain: str | None = None,
    params: Params = None,
    *,
    parameter: str | None = None,
    metric: str | None = None,
    raw: bool = False,
    ax: Axes | None = None,
    legend: bool = True,
    caption: bool = True,
) -> Axes:
    """Mean return with 95% t intervals against a swept `parameter`, lower budgets faded. `params` fixes others.

    `parameter` may also be a planner's swept option, on one domain setting.
    """
    results = _organised(frame, metric, raw, caption)
    panel = _option_panel(results, domain, params, parameter)
    panel = panel or curves.sweep_panel(*_sweep(_select(results, domain, params), parameter))
    return on_axes(panel, styles_of(results.entries), ax, legend, caption)


def plot_regret(
    frame: pd.DataFrame,
    domain: str | None = None,
    params: Params = None,
    *,
    parameter: str | None = None,
    metric: str | None = None,
    raw: bool = False,
    ax: Axes | None = None,
    legend: bool = True,
    caption: bool = True,
) -> Axes:
    """Regret with 95% t intervals on a log axis: against the budget on one setting, or a swept `parameter`."""
    results = _organised(frame, metric, raw, caption)
    rows = _setting(results, domain, params) if parameter is None else _select(results, domain, params)
    if rows["best_known"].isna().all():
        raise InputError(f"Regret needs a `best_known` in the metric shown, and there is none for {_listing(rows)}.")
    if parameter is not None:
        panel = regrets.sweep_panel(*_sweep(rows[rows["best_known"].notna()], parameter))
    elif regrets.has_budgets(rows):
        panel = regrets.budget_panel(rows)
    else:
        raise InputError(f"No planner on {_listing(rows)} has both a return and a budget. Use summarize for regrets.")
    return on_axes(panel, styles_of(results.entries), ax, legend, caption)


def plot_differences(
    frame: pd.DataFrame,
    domain: str | None = None,
    params: Params = None,
    *,
    budget: float | None = None,
    reference: str | None = None,
    metric: str | None = None,
    raw: bool = False,
    ax: Axes | None = None,
    caption: bool = True,
) -> Axes:
    """Each rival's paired difference from `reference`, or from the winner, at `budget` or with the most time."""
    results = _organised(frame, metric, raw, caption)
    contest = _contest(_setting(results, domain, params), budget)
    contests.check_reference(results, reference)
    if not (pairs := contests.differences(results, contest, reference)):
        names = ", ".join(entrant.name for entrant in contest.entrants)
        raise InputError(f"A difference needs the reference and a rival, but that setting and budget has only {names}.")
    return on_axes(
        spreads.differences_panel(contest, pairs), styles_of(results.entries), ax, legend=False, caption=caption
    )


def plot_distributions(
    frame: pd.DataFrame,
    domain: str | None = None,
    params: Params = None,
    *,
    budget: float | None = None,
    metric: str | None = None,
    raw: bool = False,
    ax: Axes | None = None,
    caption: bool = True,
) -> Axes:
    """The returns of each planner's episodes, with their quartiles, at `budget` or with the most time."""
    results = _organised(frame, metric, raw, caption)
    panel = spreads.distributions_panel(results, _contest(_setting(results, domain, params), budget))
    return on_axes(panel, styles_of(results.entries), ax, legend=False, caption=caption)


def plot_time_used(
    frame: pd.DataFrame,
    domain: str | None = None,
    params: Params = None,
    *,
    ax: Axes | None = None,
    legend: bool = True,
    caption: bool = True,
) -> Axes:
    """Mean and slowest decision time as a share of each budget, on one domain setting."""
    results = _organised(frame, None, False, caption)
    rows = _setting(results, domain, params)
    if budgets.timed(rows).empty:
        raise InputError(f"No planner on {_listing(rows)} has both a `budget` and a `decision_time_mean`.")
    return on_axes(budgets.time_used_panel(rows), styles_of(results.entries), ax, legend, caption)


def plot_profiles(
    frame: pd.DataFrame,
    *,
    budget: float | None = None,
    metric: str | None = None,
    raw: bool = False,
    ax: Axes | None = None,
    legend: bool = True,
    caption: bool = True,
) -> Axes:
    """Performance profiles across all domain settings, at `budget` or the largest."""
    results = _organised(frame, metric, raw, caption)
    if not (panels := profiles.profile_panels(aggregates.scores(results))):
        raise InputError("Profiles need planners that differ and that ran on every setting. Keep only shared settings.")
    return on_axes(_at_budget(panels, budget), styles_of(results.entries), ax, legend, caption)


def _organised(frame: pd.DataFrame, metric: str | None, raw: bool, caption: bool, unit: str | None = None) -> Results:
    """Those in this `unit`, and by default in the first that there is."""
    parts = organise(frame, metric, raw).apart()
    if unit and unit not in parts:
        raise InputError('No episode has a budget of steps. Run a suite with budgets such as "10000 steps".')
    results = parts[unit or next(iter(parts))]
    return results if caption or results.entries.empty else results.briefly_named()


def _listing(rows: pd.DataFrame) -> str:
    return "; ".join(rows["setting"].unique())


def _select(results: Results, domain: str | None, params: Params) -> pd.DataFrame:
    """The entries whose domain or whole setting is named `domain`, and whose parameters include `params`."""
    entries = results.entries
    if entries.empty:
        raise InputError("The table holds no current episodes to draw.")
    chosen = [
        domain in (None, row.domain, row.setting) and dict(params or {}).items() <= json.loads(row.params).items()
        for row in entries.itertuples()
    ]
    if not any(chosen):
        raise InputError(f"No setting has domain={domain!r} and params={params!r}. There are: {_listing(entries)}.")
    return entries[chosen]


def _setting(results: Results, domain: str | None, params: Params) -> pd.DataFrame:
    rows = _select(results, domain, params)
    if rows["setting"].nunique() > 1 and (rows["setting"] == domain).any():
        return rows[rows["setting"] == domain]
    if rows["setting"].nunique() > 1:
        raise InputError(f"There are several settings: {_listing(rows)}. Choose one with `domain` and `params`.")
    return rows


def _sweep(rows: pd.DataFrame, parameter: str | None) -> tuple[pd.DataFrame, str, str]:
    """The entries, parameter and title of the one sweep among `rows`."""
    found = [(group, name, title) for name, title, group in sweeps.find(rows) if parameter in (None, name)]
    if not found:
        swept = f"'{parameter}' is not" if parameter else "No parameter is"
        raise InputError(f"{swept} swept in these settings: {_listing(rows)}. Use plot_time for one setting.")
    if len(found) > 1:
        choices = "; ".join(f"{name} in {title}" for _, name, title in found)
        raise InputError(f"There are several sweeps: {choices}. Choose one with `domain`, `params` and `parameter`.")
    return found[0]


def _option_panel(results: Results, domain: str | None, params: Params, option: str | None) -> Panel | None:
    """The panel of a planner's swept option; None if `option` is none, or could mean a parameter of the domain."""
    rows = _select(results, domain, params)
    swept = dict.fromkeys(name for _, own in rows.groupby("setting") for name in options.panels(own))
    if not swept or any(option in (None, name) for name, _, _ in sweeps.find(rows)):
        return None
    panels = options.panels(_setting(results, domain, params))
    chosen = [panel for name, panel in panels.items() if option in (None, name)]
    if len(chosen) != 1:
        raise InputError(f"The swept options are: {', '.join(panels) or 'none here'}. Choose one with `parameter`.")
    return chosen[0]


def _contest(rows: pd.DataFrame, budget: float | None) -> contests.Contest:
    return _at_budget({contest.budget: contest for contest in contests.contests(rows)}, budget)


def _at_budget(choices: dict[float, Any], budget: float | None) -> Any:
    if budget is None:
        return list(choices.values())[-1]
    for known, choice in choices.items():
        if abs(known - budget) <= _SAME_BUDGET * known:
            return choice
    listed = ", ".join(f"{known:g}" for known in choices if known > 0) or "none"
    raise InputError(f"Nothing ran at a budget of {wording.seconds(budget)}. The budgets in seconds are: {listed}.")
