"""Statistics, figures, tables and the report, from result tables alone.

Each name is imported when it is first used, so importing this package costs nothing.
"""

import importlib
from typing import TYPE_CHECKING, Any

from analysis.errors import InputError

if TYPE_CHECKING:
    from analysis.aggregates import interquartile_means, performance_profiles
    from analysis.contests import compare, winners
    from analysis.csvfile import write_csv
    from analysis.figures.graph import plot_graph
    from analysis.figures.plots import (
        plot_differences,
        plot_distributions,
        plot_profiles,
        plot_regret,
        plot_steps,
        plot_sweep,
        plot_time,
        plot_time_used,
    )
    from analysis.figures.trajectories import animate, plot_trajectories
    from analysis.gaps import gap_closed
    from analysis.loading import load
    from analysis.markup import to_latex, to_markdown
    from analysis.outcomes import summarize_outcomes
    from analysis.report import write_report
    from analysis.statistics import bootstrap_interval, holm, probability_of_improvement
    from analysis.summary import budget_to_reach, summarize

__all__ = [
    "InputError",
    "animate",
    "bootstrap_interval",
    "budget_to_reach",
    "compare",
    "gap_closed",
    "holm",
    "interquartile_means",
    "load",
    "performance_profiles",
    "plot_differences",
    "plot_distributions",
    "plot_graph",
    "plot_profiles",
    "plot_regret",
    "plot_steps",
    "plot_sweep",
    "plot_time",
    "plot_time_used",
    "plot_trajectories",
    "probability_of_improvement",
    "summarize",
    "summarize_outcomes",
    "to_latex",
    "to_markdown",
    "winners",
    "write_csv",
    "write_report",
]

_MODULES = (  # cheapest first
    *("csvfile", "loading", "statistics", "summary", "contests", "gaps", "aggregates", "markup", "outcomes", "report"),
    *("figures.graph", "figures.trajectories", "figures.plots"),
)


def __getattr__(name: str) -> Any:
    for module in _MODULES if name in __all__ else ():
        if found := getattr(importlib.import_module(f"analysis.{module}"), name, None):
            return found
    raise AttributeError(f"module 'analysis' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
