"""The one module that starts juliacall. Only workers call it: Julia does not survive a fork, and resists Ctrl-C."""

import contextlib
import functools
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from baselines.trees import julia_libraries, julia_setup
from gss.adapters.julia import installation


class JuliaFailure(RuntimeError):
    """An error in Julia code, without its stack trace."""


class Julia(NamedTuple):
    bridge: Any  # the Julia module GSSBench.Bridge
    versions: dict[str, str]


@functools.cache
def start() -> Julia:
    """Another process has tried first, so a Julia that crashes as it starts leaves a message, not a dead worker."""
    return _started(julia_setup.require())


def _started(julia: installation.Installation) -> Julia:
    # With these two set, juliacall leaves juliapkg alone: nothing is resolved, locked or downloaded.
    os.environ["PYTHON_JULIACALL_EXE"], os.environ["PYTHON_JULIACALL_PROJECT"] = julia
    os.environ["JULIA_PKG_OFFLINE"] = "true"
    os.environ.setdefault("PYTHON_JULIACALL_STARTUP_FILE", "no")
    if os.environ.get("JULIA_NUM_THREADS", "1") != "1":
        os.environ.setdefault("PYTHON_JULIACALL_HANDLE_SIGNALS", "yes")  # Julia's threads need its handlers
    try:
        import juliacall
    except Exception as error:
        raise JuliaFailure(f"juliacall does not start ({error})") from None

    with readable_errors():
        # As source, not as an installed package: it is always this version, and nothing is written to the depot.
        juliacall.Main.seval("path -> Base.include(Main, path)")(str(julia_setup.PACKAGE / "src" / "GSSBench.jl"))
        versions = {"julia": juliacall.Main.seval("string(VERSION)"), "juliacall": juliacall.__version__}
        return Julia(juliacall.Main.seval("GSSBench.Bridge"), versions | installation.package_versions(julia))


@contextlib.contextmanager
def readable_errors(files: Sequence[Path] = ()) -> Iterator[None]:
    """Turn a Julia exception into its message, with the innermost line that it passed in any of the `files`."""
    import juliacall

    try:
        yield
    except juliacall.JuliaError as error:
        text = str(error)
        message = " ".join(re.split(r"Stacktrace:|Closest candidates", text)[0].split())[:1000]
        names = "|".join(re.escape(file.name) for file in files)
        line = re.search(rf"(?<=[\s/])({names}):\d+", text) if files else None
        message = " ".join(filter(None, [message, julia_libraries.explain(text)]))
        raise JuliaFailure(f"Julia{f' at {line[0]}' if line else ''}: {message}") from None


def try_out() -> None:
    """Start the Julia that juliacall's variables name, or exit with the cause."""
    try:
        _started(installation.Installation(os.environ["PYTHON_JULIACALL_EXE"], os.environ["PYTHON_JULIACALL_PROJECT"]))
    except JuliaFailure as failure:
        raise SystemExit(str(failure)) from None
