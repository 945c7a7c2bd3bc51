"""Finding, decoding and checking a suite file, and naming the place of a fault in it."""

import codecs
import os
import re
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pydantic

from benchmarks.suites.faults import bad_input, suggest
from benchmarks.suites.schema import DomainChoice, DomainEntry, PlannerEntry, Suite, normal_name

MAX_BYTES = 1_000_000
BUILT_IN_FOLDER = Path(__file__).parent / "built_in"
_MAX_FAULTS_SHOWN = 20
_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32"}
_MARKS |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
_COMMENT = re.compile(r"""^((?:[^"'#]|"[^"]*"|'[^']*')*+)#.*""")

Place = Sequence[str | int]  # keys and list positions, from the top of the suite


@dataclass(frozen=True)
class Source:
    """Where a suite came from."""

    title: str = "suite"
    folder: Path = Path()  # where its relative paths start
    text: str = ""

    def fault(self, place: Place, problem: object) -> str:
        """`problem`, after a place such as "a.toml:12: planners[2].options.depth". Entries count from 1."""
        path = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in place).lstrip(".")
        line = self._line(place)
        return f"{self.title}{f':{line}' if line else ''}: {f'{path}: ' if path else ''}{problem}"

    def _line(self, place: Place) -> int | None:
        lines = [line.partition("#")[0] for line in self.text.split("\n")]
        headers = [i for i, line in enumerate(lines) if re.match(r"\s*\[\[\s*\w+\s*\]\]", line)]
        found, start, stop = None, 0, len(lines)
        if len(place) > 1 and isinstance(place[1], int):
            own = [i for i in headers if lines[i].strip("[] \t") == place[0]]
            if place[1] < len(own):
                found = start = own[place[1]]
                stop = next((i for i in headers if i > start), stop)
        for key in (part for part in place if isinstance(part, str)):
            pattern = re.compile(rf"(^|[\s{{,.\[\"']){re.escape(key)}[\"']?\s*[=.\]]")
            found = next((i for i in range(found or start, stop) if pattern.search(lines[i])), found)
        return None if found is None else found + 1


def refuse(faults: Iterable[str]) -> None:
    """Raise one error for all `faults`, if there are any."""
    distinct = list(dict.fromkeys(faults))
    if len(distinct) > 1:
        more = ["..."] if len(distinct) > _MAX_FAULTS_SHOWN else []
        raise bad_input("\n  ".join([f"The suite has {len(distinct)} faults:", *distinct[:_MAX_FAULTS_SHOWN], *more]))
    if distinct:
        raise bad_input(distinct[0])


def built_in() -> dict[str, Path]:
    """The built-in suites by name."""
    return {path.stem: path for path in sorted(BUILT_IN_FOLDER.glob("*.toml"))}


def read(name: str | Path, replaced: Mapping[str, Any] | None = None) -> tuple[Suite, Source]:
    """The suite in the file `name`, or the built-in suite of that name, with the `replaced` keys for its own."""
    path = _find(str(name))
    source = Source(str(path), path.absolute().parent, _text(path))
    try:
        table = _toml(source.text)
    except (ValueError, RecursionError) as error:
        raise bad_input(
            f'{path} is not valid TOML: {error}. Put text in straight quotes ("10ms"), write decimals with a point '
            "(0.01), and use / in paths."
        ) from error
    return parse({"name": path.stem} | table | dict(replaced or {}), source), source


def parse(table: Mapping[str, Any], source: Source) -> Suite:
    """A suite from the keys of its file."""
    try:
        return Suite.model_validate(table)
    except pydantic.ValidationError as error:
        faults = [source.fault(fault["loc"], explain(fault, _keys_beside(fault["loc"]))) for fault in error.errors()]
        refuse(faults)
        raise


def explain(fault: Mapping[str, Any], known: Iterable[str], noun: str = "key") -> str:
    """One of pydantic's faults as a sentence."""
    if fault["type"] == "extra_forbidden":
        return f"Unknown {noun} '{fault['loc'][-1]}'. {suggest(str(fault['loc'][-1]), known)}"
    if fault["type"] == "missing":
        return f"This {noun} is missing. Add it."
    if fault["type"] == "value_error":
        return f"{str(fault['ctx']['error']).rstrip('.')}."
    if fault["type"] == "model_type":
        return f"Write a name or a table here, not {fault['input']!r:.60}."
    return f"{fault['msg']}, not {fault['input']!r:.60}."


def _keys_beside(place: Place) -> list[str]:
    tables: dict[tuple[str, ...], type[pydantic.BaseModel]] = {
        ("domains",): DomainEntry,
        ("planners",): PlannerEntry,
        ("planners", "domains"): DomainChoice,
    }
    return list(tables.get(tuple(part for part in place[:-1] if isinstance(part, str)), Suite).model_fields)


def _toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        return tomllib.loads(text.replace("\xa0", " "))  # text copied from a web page has no-break spaces


def _find(name: str) -> Path:
    path = Path(os.path.expanduser(name))
    if path.exists() and not path.is_dir():
        return path
    for candidate in (built_in().get(normal_name(name)), Path(f"{path}.toml")):
        if candidate and candidate.is_file():
            return candidate
    if path.is_dir():
        raise bad_input(f"{path} is a folder. Name a suite's .toml file; to resume a run, repeat its command.")
    nearby = [str(file) for file in path.parent.glob("*.toml") if file.name != "pyproject.toml"][:20]
    raise bad_input(f"There is no suite file or built-in suite '{name}'. {suggest(name, [*built_in(), *nearby])}")


def _text(path: Path) -> str:
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        size = max(path.stat().st_size, len(data))
        raise bad_input(f"{path} has {size:,} bytes, and the limit for a suite is {MAX_BYTES:,}. Is it a suite?")
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:  # UTF-16 without a mark: a suite begins with an ASCII character
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    text = re.sub(r"\r+\n|\r", "\n", data.decode(encoding, errors="replace")).lstrip("\ufeff").rstrip("\x1a\0")
    for number, line in enumerate(text.split("\n"), start=1):
        if "\ufffd" in _COMMENT.sub(r"\1", line):  # a comment may be in any code page
            raise bad_input(f"{path}:{number}: This line is not {encoding.upper()} text. Save the file as UTF-8.")
    return text
