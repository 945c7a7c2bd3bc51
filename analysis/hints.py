"""What a user says about files from elsewhere: which column is which, and the planner of a file that names none."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from analysis import columns
from analysis.errors import InputError

Source = str | os.PathLike[str]
Planners = str | Mapping[str, str] | Mapping[Path, str] | None
_IGNORE = "ignore"


class Hints:
    """Each hint must find a use, so that a misspelt one does not pass in silence."""

    def __init__(self, meanings: Mapping[str, str] | None, planners: Planners) -> None:
        pairs = _pairs("columns", meanings or {}, "{'r': 'return'}")
        self._meanings = dict(_oriented(str(header).strip(), name.strip()) for header, name in pairs)
        self._everywhere = planners.strip() if isinstance(planners, str) else None
        named = {} if planners is None or isinstance(planners, str) else planners
        pairs = _pairs("planner", named, "{'old.csv': 'old'}, or one name")
        self._planners = {Path(os.path.expanduser(path)).resolve(): name.strip() for path, name in pairs}
        if "" in [self._everywhere, *self._planners.values()]:
            raise InputError("The name of a planner is empty. Give one, such as --planner mine.")
        self._headers: dict[str, None] = {}
        self._served: set[Path] = set()

    def renamed(self, headers: Iterable[str]) -> list[str]:
        """The headers under the names that they were given. A column that had such a name loses it.

        One that is to be ignored has no name.
        """
        headers = [header.strip() for header in headers]
        given = [self._meanings.get(header.casefold()) for header in headers]
        taken = {name.replace("_", "") for name in given if name and name != _IGNORE}
        names = [
            name or (f"former {header}" if columns.split_unit(header)[0] in taken else header)
            for header, name in zip(headers, given, strict=True)
        ]
        return ["" if meaning == _IGNORE else name for name, meaning in zip(names, given, strict=True)]

    def planner_of(self, path: Path, headers: list[str]) -> str | None:
        """The planner of every row in the file with these `headers`, if it has been given one."""
        self._headers |= dict.fromkeys(headers)
        has_column = "planner" in map(columns.meaning, self.renamed(headers))
        name = self._planners.get(path.resolve(), None if has_column else self._everywhere)
        if name:
            self._served.add(path.resolve())
        return name

    def check_all_used(self) -> None:
        if unused := self._meanings.keys() - {header.casefold() for header in self._headers}:
            raise InputError(f"No file has a column '{min(unused)}'. The columns are: {', '.join(self._headers)}.")
        if strangers := self._planners.keys() - self._served:
            raise InputError(
                f"A planner is named for {min(strangers)}, which is not among the CSV files. Check the path."
            )
        if self._everywhere and self._served <= self._planners.keys():
            raise InputError(
                f"Every file names its planners already, so '{self._everywhere}' names none. To rename all the rows of "
                "one file, write --planner FILE=NAME, or planner={FILE: NAME}."
            )


def _pairs(argument: str, given: object, example: str) -> list[tuple[Source, str]]:
    if not isinstance(given, Mapping) or not all(
        isinstance(key, str | os.PathLike) and isinstance(value, str) for key, value in given.items()
    ):
        raise InputError(f"`{argument}` must be like {example}, not {given!r}.")
    return list(given.items())


def _oriented(header: str, name: str) -> tuple[str, str]:
    """The file's header and our name for it, given in either order."""
    if name == _IGNORE:
        return header.casefold(), name
    for theirs, ours in ((header, name), (name, header)):
        if (ours in columns.KNOWN and ours != "source") or ours.startswith("param_"):
            return theirs.casefold(), ours
    raise InputError(
        f"Cannot read the column '{header}' as '{name}'. Use planner, seed, return, domain, budget, param_NAME, "
        "another column of episodes.csv, or ignore."
    )
