"""Where the files of an RDDL problem are: in a folder of one's own, or in rddlrepository."""

import functools
import os
from pathlib import Path

from gss.adapters.extras import library
from gss.errors import InputError, suggest

_DOMAIN = "domain.rddl"


def find(name: str) -> tuple[Path, Path]:
    """The domain's file and the instance's, for DOMAIN/INSTANCE."""
    problem, _, instance = name.rpartition("/")
    if not problem:
        raise InputError(f"'rddl/{name}' names no instance. Write it like rddl/Reservoir_ippc2023/1.")
    folder = own_folder(problem, Path()) or _in_repository(problem)
    instances = {path.stem.removeprefix("instance"): path for path in folder.glob("instance*.rddl")}
    if instance not in instances:
        raise InputError(f"'rddl/{problem}' has no instance '{instance}'. {suggest(instance, instances)}")
    return folder / _DOMAIN, instances[instance]


def own_folder(problem: str, start: Path) -> Path | None:
    """The user's folder of this name, looked for from `start` and then from the current folder."""
    path = Path(os.path.expanduser(problem))
    return next((folder for folder in (start / path, path) if (folder / _DOMAIN).is_file()), None)


def _in_repository(problem: str) -> Path:
    folders = _repository()
    for name, folder in folders.items():
        if name.lower() == problem.lower():
            return folder
    raise InputError(
        f"There is no file {Path(problem, _DOMAIN)}, and rddlrepository has no domain '{problem}'. "
        f"{suggest(problem, folders)}"
    )


@functools.cache
def _repository() -> dict[str, Path]:
    """Each problem's folder. rddlrepository's own manager cannot start without writing an index into its package."""
    archive = Path(library("rddlrepository", "rddl").__file__).with_name("archive")
    folders = {}
    for folder in sorted(path.parent for path in archive.rglob(_DOMAIN)):
        package = library(".".join(folder.relative_to(archive.parents[1]).parts), "rddl")
        if info := getattr(package, "info", None):  # a few folders are not listed as problems
            folders["_".join(filter(None, [info["name"], info["context"]]))] = folder
    return folders
