"""Finding the function that a `file.py:function` or `module:function` reference names."""

import hashlib
import importlib
import inspect
import os
import sys
import sysconfig
import traceback
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any

from gss.errors import InputError, suggest
from gss.loading import neighbours, precision

_LIBRARIES = f"-packages{os.sep}", sysconfig.get_path("stdlib") + os.sep, "<frozen "


def resolve(reference: str, folder: Path | None = None) -> Callable[..., Any]:
    """The function named by `reference`. A relative path starts from `folder`, or the current folder."""
    source, _, name = reference.rpartition(":")
    if not source or not name.isidentifier():
        raise InputError(f"'{reference}' names no function. Write it as file.py:function or module:function.")
    if source.endswith(".py"):
        module = _run_file((folder or Path()) / Path(os.path.expanduser(source)))
    else:
        try:
            module = precision.load([source], lambda: importlib.import_module(source))
        except Exception as error:
            raise InputError(
                f"Cannot import '{source}' ({type(error).__name__}: {error}). Install it, or name a file: "
                f"{source}.py:{name}."
            ) from error
    function = getattr(module, name, None)
    if function is not None and not callable(function):
        raise InputError(f"'{name}' in '{source}' is a {type(function).__name__}. Name a function that returns it.")
    if function is None:
        own = [k for k, v in vars(module).items() if inspect.isfunction(v) and v.__module__ == module.__name__]
        raise InputError(f"'{source}' has no function '{name}'. {suggest(name, own)}")
    return function


def is_library(place: str) -> bool:
    """Whether a file, or a text that names one, is part of Python or of an installed package."""
    return any(folder in place for folder in _LIBRARIES)


def describe(error: BaseException, source: Path | Callable[..., Any]) -> str:
    """An exception in one line, with the innermost line that it passed in a file, or in a function's file."""
    filename = (
        str(source) if isinstance(source, Path) else getattr(getattr(source, "__code__", None), "co_filename", "")
    )
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == filename]
    place = f" at {filename}:{lines[-1]}" if lines else ""
    first_line = str(error).strip().partition("\n")[0]
    return f"{type(error).__name__}{place}: {first_line}"


def _run_file(path: Path) -> types.ModuleType:
    """Run a file as a module of its own, once for each content. Its name shadows no installed package."""
    path = path.resolve()
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path} ({error.strerror}). Check the path.") from error
    name = "_gss_user_" + hashlib.sha256(bytes(path) + source).hexdigest()[:16]

    def run() -> types.ModuleType:
        if name not in sys.modules:
            module = sys.modules[name] = types.ModuleType(name)
            module.__file__ = str(path)
            try:
                with neighbours.of(path.parent).running(module):
                    exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
            except (Exception, SystemExit) as error:
                del sys.modules[name]
                raise InputError(f"Cannot load {path} ({describe(error, path)}). Mend the file.") from error
        return sys.modules[name]

    return precision.load([name], run)
