"""Reading runs and other people's CSV files into one table of episodes."""

import os
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from analysis import columns, csvfile, numerals, stored
from analysis.errors import InputError
from analysis.hints import Hints, Planners, Source
from analysis.identity import drop_repeats

_TOTALS = r"\s*((grand |sub)?total|sum|mean|average|avg|median|std|stdev)[:\s]*"


def load(
    *sources: Source | pd.DataFrame, columns: Mapping[str, str] | None = None, planner: Planners = None
) -> pd.DataFrame:
    """The episodes of runs' folders, CSV files and DataFrames, a row each. One that several hold appears once.

    A file needs only a planner and a return; the rest get defaults, and rows without a seed are not paired. `source`
    names each row's origin, and `attrs["notes"]` lists what was assumed or left out while reading.

    `columns` says which header is which column, as in {"r": "return"} or {"status": "ignore"}. `planner` names the
    planner of the files that have no such column, or maps files to the planner of all their rows.
    """
    files, hints = episode_files(sources), Hints(columns, planner)
    named = {Path(os.path.expanduser(source)) for source in sources if not isinstance(source, pd.DataFrame)}
    tables, notes = [], []
    for name, path in files.items():
        try:
            text, remarks = _text(path) if path in named else _text_of_run(path.parent)
            notes += remarks
            table, remarks = _read(path, text, name, hints)
        except MemoryError:
            raise InputError(f"{path} does not fit in the memory that is free. Split it, or allow more.") from None
        tables.append(table)
        notes += remarks
    for name, given in frames_among(sources).items():
        tables.append(_from_frame(given, name))
        notes += given.attrs.get("notes", [])
    hints.check_all_used()
    frame, remarks = drop_repeats(pd.concat([t for t in tables if len(t)] or tables[:1]), row="line")
    frame = frame.reset_index(drop=True)
    frame.attrs["notes"] = notes + remarks
    return frame


def frames_among(sources: Iterable[Source | pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """The sources that are DataFrames, each under a name."""
    frames = [source for source in sources if isinstance(source, pd.DataFrame)]
    return {"DataFrame" + f" {number}" * (len(frames) > 1): frame for number, frame in enumerate(frames, 1)}


def _from_frame(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    table = columns.complete(frame if "source" in frame else frame.assign(source=name), name)
    table.attrs = {}
    return table


def episode_files(sources: Sequence[Source | pd.DataFrame]) -> dict[str, Path]:
    """The CSV file of each distinct path, under the shortest end of it that tells it from the others."""
    places: dict[Path, Path] = {}
    for source in sources:
        if isinstance(source, pd.DataFrame):
            continue
        if not isinstance(source, str | os.PathLike):
            kind = type(source).__name__
            raise InputError(f"A source is a DataFrame, or the path of a run's folder or a CSV file, not a {kind}.")
        place = Path(os.path.expanduser(source))
        path = place / stored.EPISODES if place.is_dir() else place
        if place.is_dir() and not path.exists() and not (place / stored.STORE).is_file():
            raise InputError(f"{place} holds no episodes.csv. Name a run's folder or a CSV file.")
        places.setdefault(path.resolve(), place)
    if not sources:
        raise InputError("There is nothing to read. Name at least one run's folder or CSV file.")
    if not places:
        return {}
    parts = [(path.parent if place.is_dir() else path).parts for path, place in places.items()]
    depth = next(d for d in range(1, max(map(len, parts)) + 1) if len({p[-d:] for p in parts}) == len(parts))
    return {
        "/".join(part[-depth:]): place / stored.EPISODES if place.is_dir() else place
        for part, place in zip(parts, places.values(), strict=True)
    }


def _text_of_run(folder: Path) -> tuple[str, list[str]]:
    """Its episodes.csv, or what its store would write there if that file lags or is beyond the limit."""
    path = folder / stored.EPISODES
    has_store = (folder / stored.STORE).is_file()
    if has_store and (stored.is_ahead(folder) or path.stat().st_size > csvfile.MAX_BYTES):
        with stored.opened(folder) as database:
            frame = stored.episodes(database)
        return csvfile.as_text(frame), []
    return csvfile.read_text(path)


def _text(path: Path) -> tuple[str, list[str]]:
    """A file that was asked for by name is read as it is, even if it lags behind its run."""
    text, notes = csvfile.read_text(path)
    if path.name == stored.EPISODES and stored.is_ahead(path.parent):
        notes.append(f"{path} is behind its run's store, and may lack episodes. Name its folder to read them all.")
        warnings.warn(notes[-1], stacklevel=3)
    return text, notes


def _read(path: Path, text: str, source: str, hints: Hints) -> tuple[pd.DataFrame, list[str]]:
    """One file's episodes, indexed by line number, and notes on how it was read."""
    cells, delimiter, notes = csvfile.read_cells(path, text, lambda row: columns.header_score(hints.renamed(row)))
    planner = hints.planner_of(path, list(cells.columns))
    headers = hints.renamed(cells.columns)
    if planner:
        headers = [*(f"former {name}" if columns.meaning(name) == "planner" else name for name in headers), "planner"]
        cells.insert(cells.shape[1], "", planner, allow_duplicates=True)
    headers = _without_foreign_metric(path, headers, cells, notes)
    cells.columns = pd.Index(headers)
    positions = columns.identify(headers, str(path))
    found = {position: name for name, position in positions.items()}
    cells = _without_totals(path, cells, positions.get("seed"), notes)
    if "seed" not in positions:
        notes.append(f"{path.name} has no seeds, so each row counts as an episode that is paired with no other.")
    numeric = {position: name for position, name in found.items() if name in columns.NUMBERS}
    numbers = _read_numbers(path, cells, numeric, delimiter, notes)
    table = {}
    for position, header in enumerate(headers):
        name = found.get(position, header)
        if position in numbers:
            table[name] = numbers[position]
        elif position in found or (header and header not in columns.KNOWN):
            codes, texts = pd.factorize(cells.iloc[:, position])
            table[name] = np.array([csvfile.unprotect(cell) for cell in texts], object)[codes]
    guessed = [
        f"'{headers[position]}' as `{name}`"
        for position, name in found.items()
        if columns.split_unit(headers[position])[0] != name.replace("_", "")
    ]
    if guessed:
        notes.append(f"{path.name}: read the column {', '.join(guessed)}.")
    frame = columns.complete(pd.DataFrame(table | {"source": source}, cells.index), str(path), "line")
    used = [*columns.KNOWN, *columns.outcomes_of(frame)]
    if unused := [f"'{name}'" for name in table if name not in used and not name.lower().startswith("param")]:
        notes.append(f"{path.name}: no use is made of the column {', '.join(unused)}.")
    return frame.set_axis(cells.index), notes


def _without_foreign_metric(path: Path, headers: list[str], cells: pd.DataFrame, notes: list[str]) -> list[str]:
    """The headers, less a `metric` that only names the one quantity in the file, and says nothing of a discount."""
    headers = list(headers)
    for position, header in enumerate(headers):
        if columns.meaning(header) == "metric":
            names = {cell.strip() for cell in cells.iloc[:, position].unique()} - {""}
            if len(names) == 1 and "disc" not in (name := names.pop()).lower():
                headers[position] = ""
                notes.append(f"{path.name}: ignored the column '{header}', as '{name}' names no kind of return.")
    return headers


def _without_totals(path: Path, cells: pd.DataFrame, seed: int | None, notes: list[str]) -> pd.DataFrame:
    """Leave out a spreadsheet's rows of totals: those that say so in place of a seed, or once in the first column."""
    seeds, first = pd.Series("", cells.index) if seed is None else cells.iloc[:, seed], cells.iloc[:, 0]
    words = {cell for cell in {*seeds, *first} if re.fullmatch(_TOTALS, cell, re.IGNORECASE)}
    totals = seeds.isin(words) | (first.isin(words) & ~first.duplicated(keep=False))
    if totals.any():
        notes.append(f"{path.name}: left out the totals on line {', '.join(map(str, cells.index[totals]))}.")
    return cells[~totals]


def _read_numbers(
    path: Path, cells: pd.DataFrame, names: dict[int, str], delimiter: str, notes: list[str]
) -> dict[int, np.ndarray]:
    """The numeric columns by position. A column that does not prove its decimal mark follows the rest of the file."""
    units = {
        position: columns.split_unit(cells.columns[position])[1] if name in columns.TIMES else "%" * ("rate" in name)
        for position, name in names.items()
    }
    if delimiter == "," and set(units.values()) <= {"", "%", "s"}:
        try:  # as programs write them
            return {position: cells.iloc[:, position].replace("", "nan").to_numpy(float) for position in names}
        except ValueError:
            pass
    texts = {position: cells.iloc[:, position].map(numerals.tidy) for position in names}
    proofs = {position: numerals.decimal_marks(column.unique()) for position, column in texts.items()}
    in_file = {mark for marks in proofs.values() for mark in marks}
    numbers = {}
    for position, column in texts.items():

        def place(cell: str, column: pd.Series = column) -> str:
            return f"{path}, line {(column == cell).idxmax()}: '{cell}' under '{column.name}'"

        marks = set(proofs[position]) or in_file
        if len(proofs[position]) == 2:
            point, comma = proofs[position]["."], proofs[position][","]
            raise InputError(
                f"{place(comma)} has a decimal comma, but '{point}' on line {(column == point).idxmax()} has a decimal "
                "point. Use one of them throughout."
            )
        doubtful = [cell for cell in column.unique() if numerals.reads_both_ways(cell)]
        if doubtful and len(marks) != 1:
            marks = {cell[-4] for cell in doubtful}
            beside_whole_numbers = column.str.fullmatch(r"[+-]?[1-9]\d{0,2}").any()
            if (delimiter, marks) not in ((",", {"."}), (";", {","})):
                if len(marks) == 2 or delimiter == "," or beside_whole_numbers:
                    raise InputError(
                        f"{place(doubtful[0])} is ambiguous: its mark may be decimal or may group thousands. "
                        "Save the numbers without thousands separators, with more or fewer than three decimals."
                    )
                notes.append(f"{place(doubtful[0])} was read as a decimal, not as thousands.")
        mark, values = max(marks, default="."), {}
        for cell in column.unique():
            try:
                values[cell] = numerals.parse(cell, mark, units[position])
            except ValueError:
                raise InputError(
                    f"{place(cell)} is not a number. Mend it, or leave it empty. {columns.HOW_TO_IGNORE}"
                ) from None
        numbers[position] = column.map(values).to_numpy(float)
    return numbers
