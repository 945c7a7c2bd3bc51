"""Panels with a planner on each line: means, paired differences, and the spread of returns."""

from collections.abc import Sequence
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from analysis import wording
from analysis.contests import LEVEL, Contest, title_at
from analysis.figures import scales
from analysis.figures.canvas import BARS, LIMIT, NAME_LENGTH, Key, Panel, heading, return_label
from analysis.figures.style import FAINT, GREY, INK, TINY, plain
from analysis.results import Results

_MOST_DOTS = 200
_TAG: dict[str, Any] = {
    "fontsize": TINY,
    "color": GREY,
    "va": "center",
    "bbox": {"facecolor": "white", "linewidth": 0, "pad": 0.8},
}


def means_panel(rows: pd.DataFrame) -> Panel:
    """One setting's mean returns."""
    rows = rows.sort_values("mean", ascending=False)
    names = [title_at(np.nan, row) for row in rows.itertuples()]

    def draw(ax: Axes, key: Key) -> None:
        key.say(BARS)
        means, errors, limit = rows["mean"].to_numpy(), rows["margin"].to_numpy(), rows["best_known"].iloc[0]
        _label_lines(ax, key, list(rows.itertuples()), names)
        _draw_intervals(ax, key, list(rows.itertuples()), means, means - errors, means + errors, limit)
        _draw_limit(ax, key, limit)
        heading(ax, rows["setting"].iloc[0], rows.loc[rows["n"] > 0, "n"])
        ax.set_xlabel(return_label(rows))

    return Panel(draw, names)


def differences_panel(contest: Contest, pairs: list[dict[str, Any]]) -> Panel:
    """Each rival's paired difference from one planner."""
    ours, rivals = pairs[0]["ours"], [pair["theirs"] for pair in pairs]
    names = [contest.title(rival) for rival in rivals]

    def draw(ax: Axes, key: Key) -> None:
        key.say(
            "Points are mean differences on the n common seeds; bars are 95% bootstrap intervals. Left of zero, the "
            "rival does worse. A hollow point on a thin bar is not significant at 5% after Holm's correction."
        )
        if not all(pair["paired"] for pair in pairs):
            key.say("A rival without common seeds is compared unpaired.")
        means, highs, lows = (-np.array([pair[name] for pair in pairs]) for name in ("difference", "ci_low", "ci_high"))
        key.marks.update(ours.marks)
        _label_lines(ax, key, rivals, names)
        _draw_intervals(ax, key, rivals, means, lows, highs, 0.0, [not pair["p_holm"] < LEVEL for pair in pairs])
        ax.axvline(0, color=INK, linewidth=0.8, zorder=1)
        heading(ax, ours.setting, [pair["n"] for pair in pairs if pair["n"]], _within(contest))
        ax.set_xlabel(f"{return_label([ours])} minus\nthat of {plain(contest.title(ours), NAME_LENGTH)}")

    return Panel(draw, names)


def distributions_panel(results: Results, contest: Contest) -> Panel:
    """The returns of every entrant in one contest."""
    names = [contest.title(entrant) for entrant in contest.entrants]
    return Panel(partial(_draw_distributions, results, contest, names), names)


def _draw_distributions(results: Results, contest: Contest, names: list[str], ax: Axes, key: Key) -> None:
    key.say(
        f"Dots are episodes (at most {_MOST_DOTS} a planner, at even quantiles); bars span the quartiles, with a "
        "marker at the median. A tag counts the episodes below the scale, and gives the worst."
    )
    entrants, first = contest.entrants, contest.entrants[0]
    if first.adjusted:
        key.say("The spread of adjusted returns is not the risk of an episode: for that, draw the raw ones.")
    samples = {line: np.sort(results.returns[entry.Index].to_numpy()) for line, entry in enumerate(entrants) if entry.n}
    _label_lines(ax, key, entrants, names)
    if samples:
        quantiles = np.array([np.quantile(sample, [0, 0.25, 0.5, 0.75, 1]) for sample in samples.values()])
        _, lower, medians, upper, best = quantiles.T
        kept = scales.on_scale([entrants[line] for line in samples], medians, upper - lower, first.best_known)
        fence = np.maximum(quantiles[:, 0], lower - 3 * (upper - lower))
        low, high = scales.view(medians[kept], fence[kept], best[kept], best.max(), first.best_known)
        tagged = quantiles[:, 0].min() < low
        ax.set_xlim(low - 0.45 * (high - low) * tagged, high)
        _ticks_within(ax, low, high)
        dots = []
        for (line, sample), (worst, left, median, right, _) in zip(samples.items(), quantiles, strict=True):
            colour = key.styles[entrants[line].curve].colour
            shown = sample[np.linspace(0, len(sample) - 1, min(len(sample), _MOST_DOTS)).round().astype(int)]
            jitter = 0.56 * ((np.arange(len(shown)) * 0.618 + 0.5) % 1 - 0.5)
            dots.append(pd.DataFrame({"x": shown, "y": line + jitter, "colour": colour})[shown >= low])
            if right >= low:
                ax.plot([max(left, low), right], [line, line], color=INK, linewidth=2.2, zorder=3)
            if median >= low:
                ax.plot(median, line, **key.styles[entrants[line].curve].line(), zorder=4)
            if worst < low:
                _tag(ax, line, f"◂ {np.count_nonzero(sample < low)} (worst {wording.rough(worst)})")
        points = pd.concat(dots, ignore_index=True)
        sns.scatterplot(points, x="x", y="y", c=list(points["colour"]), s=7, alpha=0.45, linewidth=0, ax=ax)
    _draw_limit(ax, key, first.best_known)
    heading(ax, first.setting, [entry.n for entry in entrants if entry.n], _within(contest))
    ax.set(xlabel=return_label([first]), ylabel="")


def _within(contest: Contest) -> str:
    return f"; budget {wording.budget(contest.budget, contest.unit)}" if contest.budget > 0 else ""


def _label_lines(ax: Axes, key: Key, entries: list[Any], names: list[str]) -> None:
    ax.set_yticks(range(len(names)), [plain(name, NAME_LENGTH) for name in names])
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.grid(axis="x", color=FAINT)
    ax.set_axisbelow(True)
    for line, entry in enumerate(entries):
        key.marks.update(entry.marks)
        if not entry.n:
            _tag(ax, line, "every episode failed")


def _draw_limit(ax: Axes, key: Key, limit: float) -> None:
    if np.isfinite(limit):
        ax.axvline(limit, **LIMIT, zorder=1)
        key.limit = True


def _ticks_within(ax: Axes, low: float, high: float) -> None:
    ticks = MaxNLocator(round(6 * (high - low) / np.ptp(ax.get_xlim())), steps=[1, 2, 2.5, 5, 10]).tick_values(
        low, high
    )
    ax.set_xticks([tick for tick in ticks if low <= tick <= high])


def _tag(ax: Axes, line: int, text: str) -> None:
    ax.text(0.015, line, text, transform=ax.get_yaxis_transform(), zorder=5, **_TAG)


def _draw_intervals(
    ax: Axes,
    key: Key,
    entries: list[Any],
    means: np.ndarray,
    lows: np.ndarray,
    highs: np.ndarray,
    include: float,
    unsure: Sequence[bool] = (),
) -> None:
    known = np.isfinite(means)
    kept = known.copy()
    kept[known] = scales.on_scale(list(compress(entries, known)), means[known], (highs - lows)[known] / 2, include)
    ax.set_xlim(low_high := scales.view(means[kept], lows[kept], highs[kept], include))
    _ticks_within(ax, *low_high)
    for line, entry in enumerate(entries):
        style, hollow = key.styles[entry.curve], bool(unsure) and unsure[line]
        if kept[line]:
            ax.plot([lows[line], highs[line]], [line, line], color=style.colour, linewidth=0.7 if hollow else 1.7)
            ax.plot(means[line], line, **(style.hollow() if hollow else style.line()))
        elif known[line]:
            ends = f" ({wording.interval(lows[line], highs[line])})" if np.isfinite(lows[line]) else ""
            _tag(ax, line, f"◂ {wording.number(means[line], (highs[line] - lows[line]) / 2)}{ends}")
