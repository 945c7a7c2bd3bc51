"""The block of analysis.md."""

from collections.abc import Callable

from docs.measure.coverage import SEEDS
from docs.measure.records import Measurement
from docs.rebuild.markdown import table


def _coverage() -> str:
    data = Measurement("coverage")

    def cell(law: str, n: int) -> str:
        return " / ".join(f"{data[law, f'{interval}, {n}'].value:.0%}" for interval in ("bootstrap", "student"))

    first, *later = map(str, SEEDS)
    return table(
        ["Returns", f"{first} seeds", *later], [[law, *(cell(law, n) for n in SEEDS)] for law in data.subjects]
    )


BLOCKS: dict[str, Callable[[], str]] = {"coverage": _coverage}
