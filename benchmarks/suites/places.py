"""The paths inside the names that a suite gives to domains and planners, and inside their options."""

import os
from pathlib import Path
from typing import Any

from benchmarks.results import sources
from gss.adapters import rddl_files

_RDDL = "rddl/"


def _path_in(name: str, folder: Path) -> tuple[str, Path, str] | None:
    """What stands before the path in a `name`, where that leads from a suite's `folder`, and what stands after it."""
    if file := sources.named_file(name):
        return "", folder / os.path.expanduser(file), name[len(file) :]
    if name.lower().startswith(_RDDL):
        problem, slash, instance = name[len(_RDDL) :].rpartition("/")
        if problem and (own := rddl_files.own_folder(problem, folder)):
            return _RDDL, own, slash + instance
    return None


def located(name: str, folder: Path) -> str:
    """The `name` with its path in full, so that it means the same from anywhere."""
    if not (found := _path_in(name, folder)):
        return name
    before, path, after = found
    return f"{before}{path.absolute()}{after}"


def moved(value: Any, old: Path, new: Path) -> Any:
    """A JSON value whose paths started from the folder `old`, with them starting from `new`."""
    if isinstance(value, dict):
        return {key: moved(item, old, new) for key, item in value.items()}
    if isinstance(value, list):
        return [moved(item, old, new) for item in value]
    if not (found := isinstance(value, str) and _path_in(value, old)):
        return value
    before, path, after = found
    return before + Path(os.path.relpath(path.resolve(), new.resolve())).as_posix() + after


def own_rddl_files(name: str, folder: Path) -> list[Path]:
    """The files of the RDDL problem with this `name`, if it is in a folder of the user's."""
    found = _path_in(name, folder)
    if not found or found[0] != _RDDL:
        return []
    return [path.parent.resolve() / path.name for path in rddl_files.find(located(name, folder).removeprefix(_RDDL))]
