"""The pictures in docs/figures."""

from functools import partial
from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from analysis.figures import curves, regrets, scales
from analysis.figures.canvas import BARS, LIMIT, Key, Panel, heading, sheet
from analysis.figures.style import FAINT, styles_of, theme
from analysis.results import organise
from benchmarks.experiments.horizon import figure as horizon
from benchmarks.suites import suite_file
from docs.rebuild import headline, paper_budgets, settings
from docs.rebuild.episodes import ROOT, USUAL_BUDGET, load

_DPI = 130


def write(folder: Path) -> None:
    entries = _entries(paper_budgets.DATA)
    _save(paper_budgets.panels(entries), entries, folder / "paper-budgets.png")

    entries = _entries("headline")
    _save([Panel(partial(_draw_shares, entries)), _dimension_panel(entries)], entries, folder / "headline.png")
    panels = [regrets.budget_panel(one.among(entries).assign(setting=one.title)) for one in settings.HEADLINE]
    _save(panels, entries, folder / "budgets.png")

    entries = _paper_entries()
    panels = [panel for _, rows in entries.groupby("domain") for panel in curves.domain_panels(rows)]
    _save(panels, entries, folder / "paper.png")

    horizon.write(pd.read_csv(ROOT / "docs" / "figures" / "horizon.csv"), folder)


def _entries(name: str) -> pd.DataFrame:
    """Those of the guide and of the planners with a budget, named without their backends."""
    entries = load(name).results.entries
    entries = entries[entries["budget"].notna() | (entries["planner"] == "guide")]
    return entries.assign(curve=entries["planner"], name=entries["planner"])


def _paper_entries() -> pd.DataFrame:
    """The data keeps no options, and only those show that labels are sizes of one planner. The suites have them."""
    planners = [entry for name in ("paper-lunar", "paper-reacher") for entry in suite_file.read(name)[0].planners]
    options = {entry.label: entry.options for entry in planners if entry.label}
    frame = load("paper").frame
    return organise(frame.assign(options=frame["planner"].map(options))).entries


def _draw_shares(entries: pd.DataFrame, ax: Axes, key: Key) -> None:
    shares = headline.league()
    for planner, rows in shares.groupby("planner"):
        look = key.use(str(planner)).line(zorder=3 + (planner == "gss"))
        ax.errorbar(rows["budget"], rows["share"], rows["margin"], elinewidth=0.9, **look)
    ax.axhline(0, linewidth=0.9, **key.styles["guide"].line(marker="none"))
    ax.axhline(1, **LIMIT)
    key.limit = True
    ax.set_xscale("log")
    ax.set_xlim(scales.budget_axis(ax.xaxis, shares["budget"], headline.BUDGETS))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.grid(axis="y", color=FAINT)
    ax.set(xlabel="Budget per decision", ylabel="Share of the gap closed")
    key.say(BARS)
    key.say("Left: higher is better, and planners that missed their budget count too. Right: lower is better.")
    heading(ax, f"Mean of {entries['setting'].nunique()} settings", entries.loc[entries["budget"].notna(), "n"])


def _dimension_panel(entries: pd.DataFrame) -> Panel:
    """Each store adds two coordinates to the state."""
    rows = entries[(entries["domain"] == "storage") & (entries["budget"].fillna(USUAL_BUDGET) == USUAL_BUDGET)]
    sweep = regrets.sweep_panel(rows, "count", "Storage")

    def draw(ax: Axes, key: Key) -> None:
        sweep.draw(ax, Key(key.styles, key.curves, marks=key.marks))  # its remarks are of regrets near zero
        ax.set_xticks(ax.get_xticks(), [f"{2 * count:g}" for count in ax.get_xticks()])
        ax.set_xlabel("Dimension of the state")

    return Panel(draw)


def _save(panels: list[Panel], entries: pd.DataFrame, path: Path) -> None:
    with theme():
        sheet(panels, styles_of(entries)).savefig(path, dpi=_DPI)
