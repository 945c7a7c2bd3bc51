"""The one module that starts Julia. Only workers call it: Julia does not survive a fork, and resists Ctrl-C."""

import contextlib
import functools
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import gss
from baselines.trees import julia_libraries, julia_setup


class JuliaFailure(RuntimeError):
    """An error in Julia code, without its stack trace."""


class Julia(NamedTuple):
    bridge: Any  # the Julia module GSSBench.Bridge
    versions: dict[str, str]


@functools.cache
def start() -> Julia:
    installation = julia_setup.require()
    # With these two set, juliacall leaves juliapkg alone: nothing is resolved, locked or downloaded.
    os.environ["PYTHON_JULIACALL_EXE"], os.environ["PYTHON_JULIACALL_PROJECT"] = installation
    os.environ["JULIA_PKG_OFFLINE"] = "true"
    os.environ.setdefault("PYTHON_JULIACALL_STARTUP_FILE", "no")
    if os.environ.get("JULIA_NUM_THREADS", "1") != "1":
        os.environ.setdefault("PYTHON_JULIACALL_HANDLE_SIGNALS", "yes")  # Julia's threads need its handlers
    try:
        import juliacall
    except Exception as error:
        advice = julia_libraries.explain(str(error)) or julia_libraries.foresee(installation) or julia_setup.ADVICE
        raise JuliaFailure(f"Julia does not start ({error}). {advice}") from None

    with readable_errors():
        # As source, not as an installed package: it is always this version, and nothing is written to the depot.
        juliacall.Main.seval("path -> Base.include(Main, path)")(str(julia_setup.PACKAGE / "src" / "GSSBench.jl"))
        versions = {"julia": juliacall.Main.seval("string(VERSION)"), "juliacall": juliacall.__version__}
        return Julia(juliacall.Main.seval("GSSBench.Bridge"), versions | julia_setup.package_versions(installation))


@contextlib.contextmanager
def readable_errors(source: Path | None = None) -> Iterator[None]:
    """Turn a Julia exception into its message, with the innermost line that it passed in the file `source`."""
    import juliacall

    try:
        yield
    except juliacall.JuliaError as error:
        text = str(error)
        message = " ".join(re.split(r"Stacktrace:|Closest candidates", text)[0].split())[:1000]
        line = re.search(rf"{re.escape(source.name)}:\d+", text) if source else None
        message = " ".join(filter(None, [message, julia_libraries.explain(text)]))
        raise JuliaFailure(f"Julia{f' at {line[0]}' if line else ''}: {message}") from None


def try_out() -> None:
    """Start Julia and print its versions, or exit with the cause."""
    try:
        print(", ".join(f"{name} {version}" for name, version in start().versions.items()))
    except (JuliaFailure, gss.InputError) as failure:
        raise SystemExit(str(failure)) from None
