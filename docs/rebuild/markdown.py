"""Tables, lists and numbers in the manual's own style."""

import math
from collections.abc import Iterable, Sequence


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [f"| {' | '.join(map(str, row))} |" for row in [header, *rows]]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:], ""])


def code(names: Iterable[str]) -> list[str]:
    return [f"`{name}`" for name in names]


def listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def bold(text: str, wanted: bool) -> str:
    return f"**{text}**" if wanted else text


def fixed(value: float, decimals: int) -> str:
    return f"{value:.{decimals}f}".replace("-", "−")


def two_figures(value: float) -> str:
    """A positive number, such as 0.074, 2.0 or 150,000."""
    rounded = float(f"{value:.2g}")
    return f"{rounded:,.{max(0, 1 - math.floor(math.log10(rounded)))}f}"
