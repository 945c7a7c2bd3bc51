"""Importing the outside libraries that adapters wrap."""

import contextlib
import importlib
import io
from typing import Any

from gss.errors import InputError


def library(module: str, extra: str | None = None) -> Any:
    """The `module`, which comes with our `extra`, without the notices that it may print about parts we do not use."""
    try:
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            return importlib.import_module(module)
    except ImportError as error:
        wanted = f"[{extra}]" if extra else ""
        raise InputError(
            f"This domain needs {module.partition('.')[0]}, which cannot be imported ({error}). Install it: "
            f'pip install "gss-bench{wanted}", or in a checkout pip install -e ".{wanted}".'
        ) from error
