"""The pictures in docs/figures."""

from pathlib import Path

import pandas as pd

from analysis.figures import curves, regrets
from analysis.figures.canvas import Panel, sheet
from analysis.figures.style import styles_of, theme
from benchmarks.experiments.horizon import figure as horizon
from docs.rebuild.episodes import ROOT, USUAL_BUDGET, load

_DPI = 130


def write(folder: Path) -> None:
    entries = load("optimum").results.entries
    usual = entries["budget"].isna() | (entries["budget"] == USUAL_BUDGET)
    shown = entries["planner"].isin(["gss", "cem", "guide"]) & entries["domain"].isin(["storage", "max-call"])
    _save(regrets.sweep_panels(entries[usual & shown]), entries, folder / "headline.png")

    entries = load("paper").results.entries
    panels = [panel for _, rows in entries.groupby("domain") for panel in curves.domain_panels(rows)]
    _save(panels, entries, folder / "paper.png")

    horizon.write(pd.read_csv(ROOT / "docs" / "figures" / "horizon.csv"), folder)


def _save(panels: list[Panel], entries: pd.DataFrame, path: Path) -> None:
    with theme():
        sheet(panels, styles_of(entries)).savefig(path, dpi=_DPI)
