"""Tables and lists in the manual's own style."""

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
