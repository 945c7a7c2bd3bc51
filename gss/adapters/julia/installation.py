"""Where Julia and its packages are. Nothing here loads a package or downloads."""

import functools
import hashlib
import importlib.metadata
import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import platformdirs

from gss.errors import InputError

_GSS = Path(__file__).parents[2]
# Our Julia package: data inside `gss` in a wheel, a folder beside it in a checkout.
PACKAGE = _GSS / "_julia" if (_GSS / "_julia").is_dir() else _GSS.parent / "julia"
REQUIRED = ("MCTS", "POMDPs", "POMDPTools")
_PACKAGES = (*REQUIRED, "PythonCall")
ADVICE = "Run `gss-bench setup-julia` once, which downloads Julia and its packages."
PROBE_SECONDS = 60  # that Julia may take to answer a question about itself
_FIRST_WITH_VERSIONED_MANIFESTS = (1, 10, 8)


class Installation(NamedTuple):
    executable: str
    project: str


def look_up() -> Installation | str:
    """The Julia that has the packages for MCTS.jl, or why there is none and how to get one."""
    executable, project = os.environ.get("PYTHON_JULIACALL_EXE"), os.environ.get("PYTHON_JULIACALL_PROJECT")
    if executable and project:
        found = Installation(located(executable), os.path.abspath(project))
        advice = "Mend that, or unset PYTHON_JULIACALL_EXE and PYTHON_JULIACALL_PROJECT, which name it."
        return f"{fault} {advice}" if (fault := _fault(found)) else found
    if executable or project:
        return "Set both PYTHON_JULIACALL_EXE and PYTHON_JULIACALL_PROJECT, or neither."
    faults = []
    for path in reversed(_record_paths()):  # the user's own first
        try:
            noted = json.loads(path.read_text(encoding="utf-8"))
            found = Installation(noted["executable"], noted["project"])
            current = noted["juliacall"] == importlib.metadata.version("juliacall")
            fault = _fault(found) if current else "Julia was set up for another version of juliacall."
        except (OSError, ValueError, KeyError, TypeError, importlib.metadata.PackageNotFoundError):
            continue
        if not fault:
            return found
        faults.append(fault)
    return f"{faults[0] if faults else 'Julia has not been set up.'} {ADVICE}"


def _fault(found: Installation) -> str | None:
    if shutil.which(found.executable) is None:
        return f"There is no Julia at {found.executable}."
    listed = _read_toml(_project_file(found)).get("deps", {})
    if missing := [name for name in _PACKAGES if name not in listed]:
        return f"The Julia project {found.project} lacks {', '.join(missing)}."
    entries = {name: manifest_entry(found, name) for name in _PACKAGES}
    depots = depots_of(found.executable)
    downloaded = {name for name in entries if any(os.path.isdir(depot / "packages" / name) for depot in depots)}
    if missing := [name for name, entry in entries.items() if "git-tree-sha1" in entry and name not in downloaded]:
        return f"{', '.join(missing)} of the Julia project {found.project} is not in your Julia depot, {depots[0]}."
    ours, theirs = importlib.metadata.version("juliacall"), entries["PythonCall"].get("version")
    if theirs not in (None, ours):
        return f"The Julia project {found.project} has PythonCall {theirs}, but juliacall {ours} needs its own version."
    return None


def depots_of(executable: str) -> list[Path]:
    """Where Julia looks for packages. An empty entry of JULIA_DEPOT_PATH stands for the usual places."""
    root = Path(located(executable)).resolve().parents[1]
    usual = [Path(os.path.expanduser("~/.julia")), root / "local/share/julia", root / "share/julia"]
    named = os.environ.get("JULIA_DEPOT_PATH", "").split(os.pathsep)
    return [depot for entry in named for depot in ([Path(os.path.expanduser(entry))] if entry else usual)]


def located(executable: str) -> str:
    """A path that holds from any folder."""
    executable = os.path.expanduser(executable)
    return os.path.abspath(shutil.which(executable) or executable)


def any_julia() -> Installation | None:
    """A Julia for what needs no packages: the one that was set up, or else the one on PATH, with no project."""
    if isinstance(found := look_up(), Installation):
        return found
    executable = shutil.which("julia")
    return Installation(located(executable), "") if executable else None


def _project_file(installation: Installation) -> Path:
    preferred = Path(installation.project, "JuliaProject.toml")
    return preferred if preferred.is_file() else preferred.with_name("Project.toml")


def manifest_file(installation: Installation) -> Path:
    """The one that Julia reads. It prefers one that is named for its own version, from 1.10.8 on."""
    project = Path(installation.project)
    names = ["JuliaManifest.toml", "Manifest.toml"]
    if any(project.glob("*Manifest-v*.toml")):
        version = tuple(map(int, re.findall(r"\d+", version_of(installation.executable))[:3]))
        if version >= _FIRST_WITH_VERSIONED_MANIFESTS:
            names = [name.replace(".", f"-v{version[0]}.{version[1]}.") for name in names] + names
    return next((project / name for name in names if (project / name).is_file()), project / names[-1])


@functools.cache
def version_of(executable: str) -> str:
    """Such as "1.10.4"; empty for a Julia that does not run."""
    with suppress(OSError, subprocess.SubprocessError):
        printed = subprocess.check_output([executable, "--version"], text=True, timeout=PROBE_SECONDS)
        return printed.strip().rpartition(" ")[2]
    return ""


def manifest_entry(installation: Installation, name: str) -> dict[str, str]:
    """What the project's manifest says of a package; nothing if it is not there."""
    manifest = _read_toml(manifest_file(installation))
    return manifest.get("deps", manifest).get(name, [{}])[0]  # manifests before format 2 have no `deps` table


def package_versions(installation: Installation) -> dict[str, str]:
    return {name: manifest_entry(installation, name).get("version", "unknown") for name in _PACKAGES}


def record(installation: Installation) -> None:
    """Make `find` return this installation, in this Python environment."""
    text = json.dumps({**installation._asdict(), "juliacall": importlib.metadata.version("juliacall")})
    paths = _record_paths()
    for i, path in enumerate(paths):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.with_suffix(".new").write_text(text, encoding="utf-8")
            path.with_suffix(".new").replace(path)
            for preferred in paths[i + 1 :]:
                preferred.unlink(missing_ok=True)
            return
        except OSError as error:
            failure = error
    raise InputError(f"Cannot note where Julia is ({failure}). Make that folder writable.")


def _record_paths() -> list[Path]:
    """In the Python environment, so that it serves all its users; or for this user, if that is read-only."""
    own = hashlib.sha256(os.fsencode(sys.prefix)).hexdigest()[:16]
    paths = [Path(sys.prefix) / "share" / "gss-bench" / "julia.json"]
    with suppress(RuntimeError):  # there is no home folder
        paths.append(platformdirs.user_data_path("gss-bench").expanduser() / f"julia-{own}.json")
    return paths


def _read_toml(path: Path) -> dict:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}
