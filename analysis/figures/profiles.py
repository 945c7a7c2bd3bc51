"""Performance profiles across domains."""

from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from analysis import wording
from analysis.aggregates import NORMALISATION, ON_ADJUSTED, Scores
from analysis.contests import line_ups, title_at
from analysis.figures.canvas import Key, Panel, heading, note_inside
from analysis.figures.style import FAINT
from analysis.results import CONTROLLER
from analysis.statistics import margin


def profile_panels(scored: list[Scores]) -> dict[float, Panel]:
    """A panel for each budget, with the planners that would enter a contest there."""
    entries = [SimpleNamespace(**one.facts, n=len(one.values), scores=one) for one in scored if len(one.values)]
    return {budget: Panel(partial(_draw, entrants, budget)) for budget, entrants in line_ups(entries).items()}


def _draw(entrants: list[Any], budget: float, ax: Axes, key: Key) -> None:
    scored: list[Scores] = [entrant.scores for entrant in entrants]
    key.say(f"Higher is better. Bands are 95% t intervals, over n seeds on each setting. {NORMALISATION}")
    if any(one.facts["adjusted"] for one in scored):
        key.say(ON_ADJUSTED)
    # The range follows the better half of the planners, so that a very bad one does not squeeze them into a corner.
    starts = sorted(np.quantile(one.values, 0.05) for one in scored)
    end = max(1.0, *(np.quantile(one.values, 0.95) for one in scored))
    start = min(starts[(len(starts) - 1) // 2], 0.99)
    thresholds = np.linspace(start - 0.08 * (end - start), end + 0.03 * (end - start), 160)
    for place, one in enumerate(scored):
        style = key.use(one.facts["curve"], one.facts["role"] == CONTROLLER)
        share, error = one.above(thresholds), margin(one.standard_error(thresholds), one.facts["fewest"])
        ax.plot(thresholds, share, **style.line(), markevery=(4 + 48 * place // len(scored), 48), linewidth=1.2)
        ax.fill_between(thresholds, share - error, share + error, color=style.colour, alpha=0.13, linewidth=0)
        key.marks.update(one.facts["marks"])
    titles = {title_at(budget, entrant): entrant.curve for entrant in entrants}
    strip = note_inside(ax, [", ".join(title for title, curve in titles.items() if title != curve)])
    ax.set_yticks([0, 0.25, 0.5, 0.75, 1], ["0%", "25%", "50%", "75%", "100%"])
    ax.set(xlim=thresholds[[0, -1]], ylim=(-0.03 - 1.06 * strip / (1 - strip), 1.03))
    ax.set(xlabel="Normalised score", ylabel="Episodes that score more")
    ax.grid(axis="y", color=FAINT)
    seeds = [one.facts[name] for one in scored for name in ("fewest", "most")]
    unit = entrants[0].unit
    title = f"Budget {wording.budget(budget, unit)}" if budget > 0 else wording.per_decision(budget, unit)
    heading(ax, title, seeds, f"; {wording.count(len(scored[0].shares), 'setting')}")
