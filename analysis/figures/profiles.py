"""Performance profiles across domains."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from analysis import wording
from analysis.aggregates import NORMALISATION, Scores
from analysis.figures.canvas import Key, Panel, heading, note_inside


def profile_panels(scored: list[Scores]) -> dict[float, Panel]:
    """A panel for each budget. Planners without a budget are in all of them."""
    whole = [one for one in scored if len(one.values)]
    # Of a planner's fixed sizes, the largest stands for its curve.
    free = list({one.facts["curve"]: one for one in whole if np.isnan(one.facts["budget"])}.values())
    budgets = sorted({one.facts["budget"] for one in whole if one.facts["budget"] > 0}) or [np.nan] * bool(free)
    return {
        budget: Panel(partial(_draw, [one for one in whole if one.facts["budget"] == budget] + free, budget))
        for budget in budgets
    }


def _draw(scored: list[Scores], budget: float, ax: Axes, key: Key) -> None:
    key.say(f"Higher is better. Bands are ±2 standard errors, over n seeds on each setting. {NORMALISATION}")
    # The range follows the better half of the planners, so that a very bad one does not squeeze them into a corner.
    starts = sorted(np.quantile(one.values, 0.05) for one in scored)
    end = max(np.quantile(one.values, 0.95) for one in scored)
    start = min(starts[(len(starts) - 1) // 2], 0.99)
    end = max(end, 1.0)
    thresholds = np.linspace(start - 0.08 * (end - start), end + 0.03 * (end - start), 160)
    for place, one in enumerate(scored):
        style = key.use(one.facts["curve"], np.isnan(one.facts["budget"]))
        share, error = one.above(thresholds), 2 * one.standard_error(thresholds)
        ax.plot(thresholds, share, **style.line(), markevery=(4 + 48 * place // len(scored), 48), linewidth=1.2)
        ax.fill_between(thresholds, share - error, share + error, color=style.colour, alpha=0.13, linewidth=0)
        key.marks.update(one.facts["marks"])
    remarked = [one.facts for one in scored if one.facts["marks"] or one.facts["name"] != one.facts["curve"]]
    listed = [", ".join(facts["name"] + facts["marks"] for facts in remarked)] if remarked else []
    strip = note_inside(ax, listed)
    ax.set_yticks([0, 0.25, 0.5, 0.75, 1], ["0%", "25%", "50%", "75%", "100%"])
    ax.set(xlim=thresholds[[0, -1]], ylim=(-0.03 - 1.06 * strip / (1 - strip), 1.03))
    ax.set(xlabel="Normalised score", ylabel="Episodes that score more")
    ax.grid(axis="y")
    seeds = [one.facts[name] for one in scored for name in ("fewest", "most")]
    title = f"Budget {wording.seconds(budget)}" if budget > 0 else "All planners"
    heading(ax, title, seeds, f"; {wording.count(len(scored[0].shares), 'setting')}")
