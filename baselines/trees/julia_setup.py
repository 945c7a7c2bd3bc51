"""Finding and installing Julia. Only `install` downloads or takes a lock; nothing starts Julia in this process.

Importing this module does not import JAX, which `julia_libraries.preload` must come before.
"""

import hashlib
import importlib.metadata
import json
import os
import shutil
import subprocess
import sys
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, NoReturn

import platformdirs

_BASELINES = Path(__file__).parents[1]
# Our Julia package: data inside this package in a wheel, a folder beside it in a checkout.
PACKAGE = _BASELINES / "_julia" if (_BASELINES / "_julia").is_dir() else _BASELINES.parent / "julia"
REQUIRED = ("MCTS", "POMDPs", "POMDPTools")
_PACKAGES = (*REQUIRED, "PythonCall")
ADVICE = "Run `gss-bench setup-julia` once, which downloads Julia and its packages."


class Installation(NamedTuple):
    executable: str
    project: str


def usable() -> Installation | str:
    """The Julia that workers start, or why there is none and how to get one. Reads a few small files."""
    executable, project = os.environ.get("PYTHON_JULIACALL_EXE"), os.environ.get("PYTHON_JULIACALL_PROJECT")
    if executable and project:
        found = Installation(_located(executable), os.path.abspath(project))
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
    listed = _read_toml(Path(found.project) / "Project.toml").get("deps", {})
    if missing := [name for name in _PACKAGES if name not in listed]:
        return f"The Julia project {found.project} lacks {', '.join(missing)}."
    entries = {name: manifest_entry(found, name) for name in _PACKAGES}
    depots = _depots(found)
    downloaded = {name for name in entries if any(os.path.isdir(depot / "packages" / name) for depot in depots)}
    if missing := [name for name, entry in entries.items() if "git-tree-sha1" in entry and name not in downloaded]:
        return f"{', '.join(missing)} of the Julia project {found.project} is not in your Julia depot, {depots[0]}."
    ours, theirs = importlib.metadata.version("juliacall"), entries["PythonCall"].get("version")
    if theirs not in (None, ours):
        return f"The Julia project {found.project} has PythonCall {theirs}, but juliacall {ours} needs its own version."
    return None


def _depots(found: Installation) -> list[Path]:
    """Where Julia looks for packages. An empty entry of JULIA_DEPOT_PATH stands for the usual places."""
    root = Path(_located(found.executable)).resolve().parents[1]
    usual = [Path(os.path.expanduser("~/.julia")), root / "local/share/julia", root / "share/julia"]
    named = os.environ.get("JULIA_DEPOT_PATH", "").split(os.pathsep)
    return [depot for entry in named for depot in ([Path(os.path.expanduser(entry))] if entry else usual)]


def _located(executable: str) -> str:
    """A path that holds from any folder."""
    executable = os.path.expanduser(executable)
    return os.path.abspath(shutil.which(executable) or executable)


def find() -> Installation:
    """The Julia that workers start. Raises gss.InputError with the reason if there is none."""
    return _refuse(found) if isinstance(found := usable(), str) else found


def is_ready() -> bool:
    """Whether backend "julia" has been set up."""
    return isinstance(usable(), Installation)


def require(alternative: str = 'Or use backend = "native".') -> Installation:
    found = usable()
    return _refuse(f"This planner needs Julia. {found} {alternative}".strip()) if isinstance(found, str) else found


def any_executable() -> str | None:
    """A Julia for exported modules, which need no packages: the one that was set up, or else the one on PATH."""
    return find().executable if is_ready() else shutil.which("julia")


def manifest_entry(installation: Installation, name: str) -> dict[str, str]:
    """What the project's manifest says of a package; nothing if it is not there."""
    manifest = _read_toml(Path(installation.project) / "Manifest.toml")
    return manifest.get("deps", manifest).get(name, [{}])[0]  # manifests before format 2 have no `deps` table


def package_versions(installation: Installation) -> dict[str, str]:
    return {name: manifest_entry(installation, name).get("version", "unknown") for name in _PACKAGES}


def install() -> Installation:
    """Have juliapkg fetch Julia and the packages that our Julia package names, or mend them. Says where they are."""
    # juliapkg refuses a relative project, and notes a relative Julia as it is.
    if project := os.environ.get("PYTHON_JULIAPKG_PROJECT"):
        os.environ["PYTHON_JULIAPKG_PROJECT"] = os.path.abspath(os.path.expanduser(project))
    if executable := os.environ.get("PYTHON_JULIAPKG_EXE"):
        os.environ["PYTHON_JULIAPKG_EXE"] = _located(executable)
    wanted = _read_toml(PACKAGE / "Project.toml")
    try:
        import juliapkg

        for name in REQUIRED:
            juliapkg.add(name, wanted["deps"][name], version=wanted["compat"][name])
        juliapkg.resolve(force=True)  # or it trusts its own note that all is there
        return Installation(_located(juliapkg.executable()), juliapkg.project())
    except Exception as error:  # juliapkg raises plain Exceptions
        cause = "Julia's package manager failed, see above" if isinstance(error, subprocess.SubprocessError) else error
        _refuse(
            f"Cannot set up Julia ({cause}). It needs the network and a folder to write to: if this Python "
            "environment is read-only, name another in PYTHON_JULIAPKG_PROJECT. Then run the command again."
        )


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
    _refuse(f"Cannot note where Julia is ({failure}). Make that folder writable.")


def _record_paths() -> list[Path]:
    """In the Python environment, so that it serves all its users; or for this user, if that is read-only."""
    own = hashlib.sha256(os.fsencode(sys.prefix)).hexdigest()[:16]
    paths = [Path(sys.prefix) / "share" / "gss-bench" / "julia.json"]
    with suppress(RuntimeError):  # there is no home folder
        paths.append(platformdirs.user_data_path("gss-bench").expanduser() / f"julia-{own}.json")
    return paths


def _refuse(problem: str) -> NoReturn:
    from gss.errors import InputError

    raise InputError(problem)


def _read_toml(path: Path) -> dict:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}
