"""Whether MCTS.jl can run here, and installing it. Only `install` downloads; nothing starts Julia in this process."""

import functools
import hashlib
import importlib.metadata
import json
import os
import subprocess
import sys
import tempfile
import tomllib
from contextlib import suppress
from pathlib import Path

from baselines.trees import julia_libraries
from gss.adapters.julia import installation
from gss.adapters.julia.installation import PACKAGE, Installation
from gss.compiler import cache
from gss.errors import InputError

ADVICE = installation.ADVICE
_TRIAL = "from baselines.trees import julia_bridge; julia_bridge.try_out()"
_RESOLVE = "import sys; from baselines.trees import julia_setup; julia_setup.resolve(sys.argv[1])"
_LONGEST_MESSAGE = 600


def usable() -> Installation | str:
    """The Julia that workers start, or why there is none and how to get one. It has been seen to start."""
    found = installation.look_up()
    if isinstance(found, Installation) and (fault := fault_on_starting(found)):
        return f"{fault} `gss-bench setup-julia` tries it again, and mends missing packages."
    return found


def find() -> Installation:
    """The Julia that workers start. Raises gss.InputError with the reason if there is none."""
    if isinstance(found := usable(), str):
        raise InputError(found)
    return found


def is_ready() -> bool:
    """Whether backend "julia" has been set up, and starts."""
    return isinstance(usable(), Installation)


def require(alternative: str = 'Or use backend = "native".') -> Installation:
    if isinstance(found := usable(), str):
        raise InputError(f"This planner needs Julia. {found} {alternative}".strip())
    return found


def any_executable() -> str | None:
    """A Julia for exported modules, which need no packages."""
    julia = installation.any_julia()
    return julia.executable if julia else None


def fault_on_starting(julia: Installation, afresh: bool = False) -> str | None:
    """Julia's own message, if it does not start as in a worker. A success is remembered until anything changes."""
    state = _state_of(julia)
    note = cache.folder() / "julia" / state
    if not afresh and cache.recall(note) is not None:
        return None
    fault = _tried(julia, state)
    if fault is None:
        cache.keep(note, b"starts")
    else:
        with suppress(OSError):
            note.unlink()
    return fault


@functools.cache
def _tried(julia: Installation, _state: str) -> str | None:
    """This also leaves nothing for workers to precompile."""
    named = {"PYTHON_JULIACALL_EXE": julia.executable, "PYTHON_JULIACALL_PROJECT": julia.project}
    process = _python([_TRIAL], named | julia_libraries.environment(julia.executable), capture=True)
    if not process.returncode:
        return None
    printed = process.stderr
    first_error = printed[max(printed.find("ERROR: "), 0) :].partition("Stacktrace:")[0]
    message = " ".join(first_error.split())[:_LONGEST_MESSAGE] or f"exit status {process.returncode}"
    return f"{julia.executable} does not start: {message.rstrip('.')}. {julia_libraries.explain(printed) or ''}".strip()


def _state_of(julia: Installation) -> str:
    """Changes with what decides whether it starts."""
    files = [Path(julia.executable), installation.manifest_file(julia), *sorted((PACKAGE / "src").glob("*.jl"))]
    times = [(str(file.resolve()), file.stat().st_mtime_ns) for file in files if file.is_file()]
    variables = sorted(
        item for item in os.environ.items() if item[0].startswith(("JULIA_DEPOT", "JULIA_LOAD", "LD_LIB"))
    )
    facts = julia, times, variables, sys.executable, importlib.metadata.version("juliacall")
    return hashlib.sha256(repr(facts).encode()).hexdigest()


def _python(
    arguments: list[str], variables: dict[str, str], capture: bool = False
) -> "subprocess.CompletedProcess[str]":
    command = [sys.executable, "-P", "-c", *arguments]
    return subprocess.run(command, env=os.environ | variables, capture_output=capture, text=True, errors="replace")


def install() -> Installation:
    """Have juliapkg fetch Julia and the packages that our Julia package names, or mend them. Says where they are.

    juliapkg bars a Julia whose OpenSSL is newer than Python's, so it runs with the libraries of the user's own Julia.
    """
    # It also refuses a relative project, and notes a relative Julia as it is.
    variables = {}
    if project := os.environ.get("PYTHON_JULIAPKG_PROJECT"):
        variables["PYTHON_JULIAPKG_PROJECT"] = os.path.abspath(os.path.expanduser(project))
    if executable := os.environ.get("PYTHON_JULIAPKG_EXE"):
        variables["PYTHON_JULIAPKG_EXE"] = installation.located(executable)
    variables |= julia_libraries.environment(installation.located(executable or "julia"))
    found = {}
    with tempfile.NamedTemporaryFile() as outcome, suppress(ValueError):
        _python([_RESOLVE, outcome.name], variables)
        found = json.load(outcome)
    if "executable" in found:
        return Installation(**found)
    raise InputError(
        f"Cannot set up Julia ({found.get('error', 'see above')}). It needs the network and a folder to write to: if "
        "this Python environment is read-only, name another in PYTHON_JULIAPKG_PROJECT. Then run the command again."
    )


def resolve(outcome_file: str) -> None:
    """The part of `install` that has a process of its own. It writes the outcome as JSON."""
    wanted = tomllib.loads((PACKAGE / "Project.toml").read_text("utf-8"))
    try:
        import juliapkg

        for name in installation.REQUIRED:
            juliapkg.add(name, wanted["deps"][name], version=wanted["compat"][name])
        juliapkg.resolve(force=True)  # or it trusts its own note that all is there
        outcome = Installation(installation.located(juliapkg.executable()), juliapkg.project())._asdict()
    except Exception as error:  # juliapkg raises plain Exceptions
        failed = isinstance(error, subprocess.SubprocessError)
        outcome = {"error": "Julia's package manager failed, see above" if failed else str(error)}
    Path(outcome_file).write_text(json.dumps(outcome), encoding="utf-8")
