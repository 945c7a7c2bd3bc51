"""The report's figures, as PNG and PDF."""

import gc
import io
from collections.abc import Iterator
from typing import NamedTuple

from analysis import aggregates
from analysis.figures import budgets, curves, options, printed, profiles, regrets, spreads
from analysis.figures.canvas import Panel, sheet
from analysis.figures.style import Style, styles_of, theme
from analysis.results import Results
from analysis.tables import Compared
from analysis.wording import SECONDS, STEPS

_PANELS_ON_A_SHEET = 16
_DPI = 150
_TITLES = {
    "overview": "Return by domain setting",
    STEPS: "Return against simulator steps",
    "domains": "Return by domain",
    "options": "Return against each swept option",
    "regret": "Regret against budget",
    "regret-by-parameter": "Regret against each swept parameter",
    "differences": "Paired differences from the best planner, given most time",
    "distributions": "Distribution of returns, given most time",
    "time-used": "Time used against budget",
    "profiles": "Performance profiles",
}


class Picture(NamedTuple):
    name: str  # of its files
    title: str  # empty if the page should not show it
    png: bytes
    pdf: bytes
    width: int  # on the page, in CSS pixels


def report_figures(results: Results, compared: Compared) -> Iterator[Picture]:
    if results.entries.empty:
        return
    styles, figures = styles_of(results.entries), _figures(results, compared)
    for name, panels in figures.items():
        for picture in _pictures(name, _title(name), panels, styles):
            yield picture
            if name == "overview" and "domains" not in figures:
                yield picture._replace(name=picture.name.replace("overview", "domains"), title="")


def paper_figures(results: Results, compared: Compared) -> Iterator[tuple[str, bytes]]:
    """The name and content of each file."""
    styles = styles_of(results.entries)
    for name, panels in _figures(results, compared).items():
        yield from printed.files(name, panels, styles)
        gc.collect()


def _figures(results: Results, compared: Compared) -> dict[str, list[Panel]]:
    """The panels of each. Those of budgets of steps follow, and their overview comes second at the latest."""
    found = {
        unit: _in_one_unit(part, [(contest, pairs) for contest, pairs in compared if contest.unit == unit])
        for unit, part in results.apart().items()
    }
    timed, counted = found.get(SECONDS, {}), found.get(STEPS, {})
    first = {name: part.pop("overview") for name, part in (("overview", timed), (STEPS, counted)) if part}
    return first | timed | {f"{name}-{STEPS}": panels for name, panels in counted.items()}


def _title(name: str) -> str:
    return _TITLES.get(name) or _TITLES[name.removesuffix(f"-{STEPS}")].replace("time", "steps") + ": budgets of steps"


def _in_one_unit(results: Results, compared: Compared) -> dict[str, list[Panel]]:
    """Where nothing is swept, `domains` would be the same as `overview`, and is left out."""
    settings = results.settings()
    scored = aggregates.scores(results) if len(settings) > 1 else []
    domains = [panel for _, rows in results.entries.groupby("domain") for panel in curves.domain_panels(rows)]
    last = {contest.entrants[0].setting: (contest, pairs) for contest, pairs in compared}.values()
    return {
        "overview": list(map(curves.time_panel, settings)),
        **({"domains": domains} if len(domains) < len(settings) else {}),
        "options": [panel for rows in settings for panel in options.panels(rows).values()],
        "regret": [regrets.budget_panel(rows) for rows in settings if regrets.has_budgets(rows)],
        "regret-by-parameter": regrets.sweep_panels(results.entries),
        "differences": [spreads.differences_panel(contest, pairs) for contest, pairs in last if pairs],
        "distributions": [spreads.distributions_panel(results, contest) for contest, _ in last],
        "time-used": [budgets.time_used_panel(rows) for rows in settings if len(budgets.timed(rows))],
        "profiles": list(profiles.profile_panels(scored).values()),
    }


def _pictures(name: str, title: str, panels: list[Panel], styles: dict[str, Style]) -> Iterator[Picture]:
    for page, start in enumerate(range(0, len(panels), _PANELS_ON_A_SHEET), 1):
        png, pdf = io.BytesIO(), io.BytesIO()
        with theme():
            figure = sheet(panels[start : start + _PANELS_ON_A_SHEET], styles)
            figure.savefig(png, format="png", dpi=_DPI, pil_kwargs={"compress_level": 3})
            figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
        if page > 1:  # the report pauses the collector, and many sheets would add up
            gc.collect()
        names = (name, title) if page == 1 else (f"{name}-{page}", f"{title}, continued")
        yield Picture(*names, png.getvalue(), pdf.getvalue(), round(110 * figure.get_figwidth()))
