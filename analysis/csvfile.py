"""CSV files as cells of text: written safely for spreadsheets, and read as people and programs save them.

These all read like a clean file: commas, semicolons, tabs, bars or spaces between cells; decimal commas; UTF-8, UTF-16
and UTF-32; any case and spacing in the header; a title above it; blank rows, `#` comments and rows of totals. A file
that is not Unicode is read as Windows-1252, and the report says so.

Loading refuses what could be read two ways: mixed decimal marks, two columns for one thing, two returns for one seed,
and `1.234` in a semicolon file if nothing shows whether that is about one or a thousand.
"""

import codecs
import csv
import io
import itertools
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from analysis.errors import InputError
from analysis.files import write_atomically

MAX_BYTES = 1_000_000_000
_PIECE_BYTES = 1 << 24
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")
_DELIMITERS = ",;\t| "
_HEADER_SEARCH_ROWS = 100
_NUMBER = re.compile(r"\s*[+-]?[\d.,]*\d(e[+-]?\d+)?\s*", re.IGNORECASE)
_END = "#\0"  # a last line of our own, which an unclosed quote would swallow
_BYTE_ORDER_MARKS = (  # UTF-32 first: its little-endian mark starts with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


class Cells(NamedTuple):
    table: pd.DataFrame  # untrimmed text under the file's own header, indexed by line number
    delimiter: str
    notes: list[str]


def write_csv(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write `frame` as UTF-8, atomically. Text that a spreadsheet would run as a formula gets a ' in front."""
    write_atomically(Path(path), as_text(frame))


def as_text(frame: pd.DataFrame) -> str:
    """What `write_csv` writes."""
    safe = frame.copy()
    for name, column in frame.items():
        if pd.api.types.is_object_dtype(column):
            safe[name] = pd.Series([_protect(value) for value in column.tolist()], frame.index, object)
        elif not pd.api.types.is_numeric_dtype(column) or pd.api.types.is_bool_dtype(column):
            safe[name] = column.map({value: _protect(value) for value in column.dropna().unique()})
    safe = safe.rename(columns=_protect)
    text = safe.to_csv(index=False, lineterminator="\n")
    if "\r" in text:  # Python 3.11 quotes only the characters of its own line ending
        text = safe.to_csv(index=False, lineterminator="\r\n")
    return text


def _protect(value: Any) -> Any:
    if pd.api.types.is_bool(value):
        return "true" if value else "false"
    return "'" + value if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value


def unprotect(cell: str) -> str:
    """The text of a cell, trimmed, without the ' that `write_csv` puts before a formula."""
    cell = cell.strip()
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA_STARTS) else cell


def read_cells(path: Path, text: str, header_score: Callable[[list[str]], tuple[int, float]]) -> Cells:
    """The rows below the header of a file's `text`: the first row, under any delimiter, with the highest score."""
    notes: list[str] = []
    limit = csv.field_size_limit(max(len(text), csv.field_size_limit()))
    try:
        candidates = [  # any title splits into words, so spaces are the last choice
            (required, delimiter != " ", known, -line, -rank)
            for rank, delimiter in enumerate(_DELIMITERS)
            for line, row in _first_rows(text, delimiter)
            for required, known in [header_score(row)]
        ]
        if not candidates:
            raise InputError(f"{path} is empty. It needs the columns planner, seed and return, and a row per episode.")
        required, _, _, line, rank = max(candidates)
        if not required:
            line, rank = _unknown_header(path, text)
        delimiter = _DELIMITERS[-rank]
        rows = itertools.dropwhile(lambda numbered: numbered[0] < -line, _rows(f"{text}\n{_END}", delimiter))
        return Cells(_tabulate(path, rows, notes), delimiter, notes)
    finally:
        csv.field_size_limit(limit)


def _unknown_header(path: Path, text: str) -> tuple[int, int]:
    """Minus the line, and minus the rank of the delimiter, of the widest row of words above one with a number."""
    candidates = [
        (len(row) > 1, delimiter != " ", len(row), -line, -rank)
        for rank, delimiter in enumerate(_DELIMITERS)
        for (line, row), (_, below) in itertools.pairwise(_first_rows(text, delimiter))
        if len(row) == len(below) and not any(map(_NUMBER.fullmatch, row)) and any(map(_NUMBER.fullmatch, below))
    ]
    if not candidates:
        raise InputError(f"{path} has no header. Add a first line that names the columns planner, seed and return.")
    return max(candidates)[-2:]


def _first_rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    return itertools.islice(_rows(text[:200_000], delimiter), _HEADER_SEARCH_ROWS)


def _bytes(path: Path) -> bytearray:
    """In pieces, since a pipe states no size."""
    data = bytearray()
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            while max(size, len(data)) <= MAX_BYTES:
                if not (piece := file.read(_PIECE_BYTES)):
                    return data
                data += piece
    except OSError as error:
        raise InputError(f"Cannot read {path} ({error.strerror}). Check the path.") from error
    raise InputError(
        f"{path} has more than {MAX_BYTES:,} bytes, which is the limit for a CSV file. Keep one row for each episode "
        "and only the columns that a report uses, or split it by domain."
    )


def read_text(path: Path) -> tuple[str, list[str]]:
    """A file's text, and notes on its encoding."""
    data = _bytes(path)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"SQLite format", b"PAR1")):
        raise InputError(f"{path} is a workbook, archive or database, not text. Save or export it as CSV.")
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), "utf-8")
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if encoding == "utf-8" and 4 * max(even, odd) > len(data[:400]):
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        return data.decode(encoding).replace("\ufeff", "").rstrip("\x1a"), []
    except UnicodeDecodeError as error:
        if not encoding.startswith("utf-8") or 0 in data:
            raise InputError(f"{path} is not valid {encoding} at byte {error.start}. Save it as UTF-8 CSV.") from error
        line = data.count(b"\n", 0, error.start) + 1
        note = (
            f"{path.name} is not UTF-8 (see line {line}) and was read as Windows-1252. "
            "If a name looks wrong, save the file as UTF-8."
        )
        text = data.decode(errors="surrogateescape").removeprefix("\ufeff")  # what is valid UTF-8 stays so
        text = re.sub("[\udc80-\udcff]", lambda bad: bytes([ord(bad[0]) & 0xFF]).decode("cp1252", "replace"), text)
        return text, [note]


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not blank, with the number of its first line."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    line = 1
    for row in reader:
        if any(map(str.strip, row)):
            yield line, row
        line = reader.line_num + 1


def _tabulate(path: Path, rows: Iterator[tuple[int, list[str]]], notes: list[str]) -> pd.DataFrame:
    _, header = next(rows)
    while not header[-1].strip():
        header.pop()
    width = len(header)
    shared: dict[str, str] = {}  # most cells repeat, so hold each text once
    lines, records, short = [], [], []
    for line, row in rows:
        if row[-1].endswith(_END) and row != [_END]:
            raise InputError(f'{path}, line {line}: a quote (") is opened and never closed. Close or remove it.')
        if len(row) != width:
            if row[0].lstrip().startswith(("#", "```")):
                continue
            if any(map(str.strip, row[width:])):
                raise InputError(
                    f"{path}, line {line}: {len(row)} cells under a header of {width}. Name every column, and put "
                    "quotes around a cell that holds the separator, such as a number with a decimal comma."
                )
            if len(row) < width:
                short.append(line)
            row = (row + [""] * width)[:width]
        if row != header:  # files joined end to end repeat it
            lines.append(line)
            records.append(tuple(map(shared.setdefault, row, row)))
    if short:
        notes.append(
            f"{path.name}: line {short[0]} is the first of {len(short)} with too few cells; the rest count as empty."
        )
    return pd.DataFrame(records, index=lines, columns=[name.strip() for name in header], dtype=object)
