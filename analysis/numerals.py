"""Numbers as spreadsheets write them: decimal commas, grouped thousands, units, and words for "nothing"."""

import math
import re
import unicodedata
from collections.abc import Iterable

BLANKS = frozenset({"", "-", "–", "—", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "missing", "nothing"})
SECONDS = {"s": 1, "sec": 1, "secs": 1, "second": 1, "seconds": 1, "ms": 1e3, "us": 1e6, "µs": 1e6, "μs": 1e6}
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1.234 is about one, or about a thousand
_UNIT = re.compile(rf"(.*?\d)\s*({'|'.join(SECONDS)}|%)")
_NUMBER = {
    mark: re.compile(rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:[{group}'’\s]\d{{3}})+|\d*)(?:[{mark}]\d*)?(?:e[+-]?\d+)?|inf\w*)")
    for mark, group in (".,", ",.")
}


def tidy(cell: str) -> str:
    """A cell without padding, a spreadsheet's ' or ="" around it, a typographic minus or accountants' brackets."""
    cell = unicodedata.normalize("NFKC", cell).strip().lstrip("'").lower().replace("−", "-")
    if cell.startswith('="'):
        return cell[1:].strip('"')
    return f"-{cell[1:-1]}" if cell.startswith("(") and cell.endswith(")") else cell


def parse(cell: str, mark: str, unit: str = "") -> float:
    """The number in a tidy `cell` whose decimal mark is `mark`; NaN if blank. Raises ValueError if there is none.

    `unit` is what the column holds when the cell does not say: a key of SECONDS, "%" for a share, or "" for neither.
    """
    if cell in BLANKS:
        return math.nan
    divisor = SECONDS.get(unit, 1)
    if unit and (suffixed := _UNIT.fullmatch(cell)) and (suffixed[2] == "%") == (unit == "%"):
        cell, divisor = suffixed[1], SECONDS.get(suffixed[2], 100)
    if not _NUMBER[mark].fullmatch(cell):
        raise ValueError(cell)
    value = float(re.sub(rf"[^\w+\-{mark}]", "", cell).replace(",", "."))
    return value if divisor == 1 else float(f"{value / divisor:.15g}")


def decimal_marks(cells: Iterable[str]) -> dict[str, str]:
    """Each decimal mark that some tidy cell proves, with the first such cell."""
    proofs: dict[str, str] = {}
    for cell in cells:
        digits = cell.rstrip("%µμ abcdefghijklmnopqrstuvwxyz")
        fitting = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(digits)]
        if len(fitting) == 1:
            proofs.setdefault(fitting[0], cell)
    return proofs


def reads_both_ways(cell: str) -> bool:
    """Whether the one mark in a tidy `cell` could be decimal or could group thousands."""
    return bool(_EITHER.fullmatch(cell))
