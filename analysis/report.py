"""The report: one self-contained page, with its figures and tables beside it as files."""

import base64
import contextlib
import gc
import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from analysis import aggregates, compact, contests, markup, outcomes, regret_tables, stored, tables, wording
from analysis.csvfile import write_csv
from analysis.errors import InputError
from analysis.files import write_atomically
from analysis.hints import Planners, Source
from analysis.loading import episode_files, frames_among, load
from analysis.results import UNSTATED, Results, organise
from analysis.summary import with_step_budgets

# What a report may leave in its folders. Such a file that the next report does not write again is stale.
_FIGURES = "steps|(overview|domains|options|regret|regret-by-parameter|differences|distributions|time-used|profiles)"
_FIGURES += "(-steps)?"
_TABLES = "compact|winners|league|gap-closed|regret|summary|outcomes|differences|across-domains|budget-needed|failures"
_TABLES += "|superseded"
_OWN_FILES = {"figures": rf"({_FIGURES})(-\d+)?\.(png|pdf)", "tables": rf"({_TABLES})\.(csv|md|tex)"}
_PAPER_FILES = rf"({_FIGURES})-(column|page)(-\d+)?\.pdf"
_COLUMNS_IN_A_BLOCK, _COMPACT_COLUMNS_IN_A_BLOCK = 4, 10  # of a table that is cut to fit a printed page


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """Cells and figures are millions of live objects. Scanning them for garbage takes a tenth of a report's time."""
    running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if running:
            gc.enable()


@_collector_paused()
def write_report(
    sources: Source | pd.DataFrame | Iterable[Source | pd.DataFrame],
    out: Source,
    metric: str | None = None,
    *,
    raw: bool = False,
    columns: Mapping[str, str] | None = None,
    planner: Planners = None,
    paper: bool = False,
) -> Path:
    """Write report.html, summary.csv, figures/ and tables/ into the folder `out`, and return the page's path.

    `sources`, `columns` and `planner` are as for `load`. `metric` is "undiscounted", "discounted", or None for
    each domain's own. Returns are adjusted on a setting where every finished episode's is, unless `raw` is set.
    With `paper`, the folder paper/ gets each figure at the widths of a two-column paper, without its caption.
    """
    sources = [sources] if isinstance(sources, str | os.PathLike | pd.DataFrame) else list(sources)
    sources += _published_beside(sources)
    files, folder = episode_files(sources), Path(os.path.expanduser(out))
    for path in files.values():
        if path.resolve() in [own.resolve() for own in [folder / "summary.csv", *_own_files(folder)]]:
            raise InputError(f"The report would overwrite its own source, {path}. Choose another folder with --out.")
    results = organise(load(*sources, columns=columns, planner=planner), metric, raw)
    if results.episodes.empty and results.superseded.empty:
        places = ", ".join([*map(str, files.values()), *frames_among(sources)])
        raise InputError(f"There are no episodes in {places}. Add a row per episode.")
    try:
        return _write(results, files, list(frames_among(sources)), folder, paper)
    except OSError as error:
        raise InputError(
            f"Cannot write the report in {folder} ({error.strerror}). Make room, or choose another folder with --out."
        ) from error


def _published_beside(sources: list[Source | pd.DataFrame]) -> list[Path]:
    """The episodes that runs among the `sources` were played against."""
    runs = [Path(os.path.expanduser(source)) for source in sources if isinstance(source, str | os.PathLike)]
    return [run / stored.PUBLISHED for run in runs if (run / stored.PUBLISHED).is_file()]


def _own_files(folder: Path) -> list[Path]:
    return [
        path
        for name, pattern in _OWN_FILES.items()
        for path in (folder / name).glob("*")
        if re.fullmatch(pattern, path.name)
    ]


def _write(results: Results, files: dict[str, Path], frames: list[str], folder: Path, paper: bool) -> Path:
    from analysis.figures import sheets

    for name in _OWN_FILES:
        (folder / name).mkdir(parents=True, exist_ok=True)
    compared, scored = _comparisons(results), aggregates.scores(results) if len(results.settings()) > 1 else []
    winners, headline = tables.winners(compared)
    means = tables.means(results)
    others = [means, outcomes.table(results), tables.differences(compared), tables.across_domains(scored)]
    if len(results.entries) and results.entries["size"].notna().any():
        others.append(tables.budgets_needed(results))
    others = [table for table in [tables.failures(results), *others, tables.superseded(results)] if len(table.shown)]
    distances = [regret_tables.gap_closed(results), regret_tables.regret(results, means.data)] if compared else []
    newcomers = _newcomers(results, files)
    if compared and ((league := regret_tables.league(results)).data["settings"].max() > 1 or newcomers):
        distances.insert(0, league)
        headline[:0] = regret_tables.standings(league.data, newcomers)
    distances = [table for table in distances if len(table.shown)]

    write_csv(with_step_budgets(means.data), folder / "summary.csv")
    written: dict[Path, str | bytes] = {}
    stale = set(_own_files(folder))
    for table in [compact.table(results, compared), winners, *distances, *others] if compared else others:
        path = folder / "tables" / f"{table.name}.csv"
        write_csv(with_step_budgets(table.data), path)
        stale.discard(path)
        written[path.with_suffix(".md")] = markup.markdown_with_bold(table.shown, table.note, table.bold)
        written[path.with_suffix(".tex")] = _latex(table)
    pictures = list(sheets.report_figures(results, compared))
    for picture in pictures:
        written[folder / "figures" / f"{picture.name}.png"] = picture.png
        written[folder / "figures" / f"{picture.name}.pdf"] = picture.pdf
    if paper and compared:
        (folder / "paper").mkdir(exist_ok=True)
        stale |= {path for path in (folder / "paper").iterdir() if re.fullmatch(_PAPER_FILES, path.name)}
        brief = results.briefly_named()
        written |= {folder / "paper" / name: pdf for name, pdf in sheets.paper_figures(brief, _comparisons(brief))}
    provenance = {name: _provenance(path) for name, path in files.items()}
    provenance |= {name: {} for name in frames}
    written[folder / "report.html"] = _page(
        title=", ".join(provenance) if files else folder.resolve().name,
        facts=_facts(results),
        headline=headline,
        notes=[
            *results.notes,
            *_machines(provenance.values()),
            *_left_out(provenance.values()),
            *_warnings(provenance.values(), results),
        ],
        winners=winners,
        distances=distances,
        caveats=regret_tables.caveats(distances[-1].data) if distances else [],
        tables=others,
        pictures=[picture for picture in pictures if picture.title],
        provenance=provenance,
    )
    for path, content in written.items():
        write_atomically(path, content)
    for path in stale - written.keys():
        path.unlink(missing_ok=True)
    return folder / "report.html"


def _comparisons(results: Results) -> tables.Compared:
    return [(contest, contests.differences(results, contest)) for contest in contests.held(results)]


def _newcomers(results: Results, files: dict[str, Path]) -> set[str]:
    """The planners that were played against published episodes."""
    published = [name for name, path in files.items() if path.name == stored.PUBLISHED]
    return set(results.episodes.loc[~results.episodes["source"].isin(published), "planner"]) if published else set()


def _latex(table: tables.Table) -> str:
    """Sentences would run off a printed page, so they stand below the table, and their numbers in it."""
    brief = table.shown.copy()
    numbers: dict[str, str] = {}
    for column in brief.columns.intersection(["Notes", "Error"]):
        brief[column] = [text and numbers.setdefault(text, f"({len(numbers) + 1})") for text in brief[column]]
    footnotes = [f"{number} {text.rstrip('.')}." for text, number in numbers.items()]
    group = table.group if table.group in brief else None
    is_compact = table.name == "compact"
    blocks = table._replace(shown=brief).blocks(_COMPACT_COLUMNS_IN_A_BLOCK if is_compact else _COLUMNS_IN_A_BLOCK)
    return markup.fitted_latex(blocks, " ".join([table.note, *footnotes]), group, table.bold, is_compact)


def _facts(results: Results) -> str:
    if results.entries.empty:
        return "No current episodes."
    entries = results.entries
    counts = {"episode": len(results.episodes), "planner": entries["name"].nunique()}
    counts["domain setting"] = entries["setting"].nunique()
    totals = ", ".join(wording.count(n, noun) for noun, n in counts.items())
    machines = results.episodes["hardware"].value_counts()
    if len(machines) == 1:
        return f"{totals}. {machines.index[0]}." if machines.index[0] else f"{totals}."
    shares = "; ".join(f"{name or UNSTATED} ({wording.count(n, 'episode')})" for name, n in machines.items())
    return f"{totals}. {shares}."


def _provenance(path: Path) -> dict[str, Any]:
    """What a run recorded beside its episodes."""
    records: dict[str, Any] = {}
    for name in ("provenance.json", "suite.json") if path.name == stored.EPISODES else ():
        try:
            if name == "provenance.json" and stored.is_ahead(path.parent):
                with stored.opened(path.parent) as database:
                    records[name] = stored.provenance(database)
            else:
                records[name] = json.loads((path.parent / name).read_bytes())
        except FileNotFoundError:
            continue
        except (OSError, ValueError) as error:
            records[name] = f"Cannot be read: {error}"
    return records


def _machines(provenances: Iterable[dict[str, Any]]) -> list[str]:
    """What the runs say of their machines, against those of published episodes."""
    runs = [run for records in provenances if isinstance(run := records.get("provenance.json"), dict)]
    return [str(notes[-1]) for run in runs if isinstance(notes := run.get("yardsticks"), list) and notes]


def _left_out(provenances: Iterable[dict[str, Any]]) -> list[str]:
    """What the runs say of planners that could not run on a domain."""
    suites = [suite for records in provenances if isinstance(suite := records.get("suite.json"), dict)]
    return [str(note) for suite in suites if isinstance(notes := suite.get("left_out"), list) for note in notes]


def _warnings(provenances: Iterable[dict[str, Any]], results: Results) -> list[str]:
    """What the reported planners said of themselves when they were set up."""
    reported = set(results.episodes["planner_version"])
    runs = [run for records in provenances if isinstance(run := records.get("provenance.json"), dict)]
    warnings = []
    for setup in (setup for run in runs for setup in run.get("setups", [])):
        if setup.get("planner_version") in reported and (warning := setup.get("info", {}).get("warning")):
            budget = f" at {setup['budget']:g} s" if setup["budget"] else ""
            budget += f" at {setup['step_budget']:,} steps" if setup.get("step_budget") else ""
            warnings.append(f"{setup['planner']} on {setup['domain']}{budget}: {warning}")
    return list(dict.fromkeys(warnings))


def _page(**content: Any) -> str:
    import jinja2

    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    environment.tests["figures"] = lambda column: markup.holds_figures(list(column))
    template = Path(__file__).with_name("templates") / "report.html"
    return environment.from_string(template.read_text(encoding="utf-8")).render(**content)
