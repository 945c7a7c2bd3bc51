"""Refusing a suite without starting JAX, which importing `gss` does, and which takes seconds."""

import sys
from collections.abc import Iterable

import analysis.errors


def bad_input(message: str) -> ValueError:
    """A `gss.InputError`. A program that has not imported that cannot be catching it, and gets its twin."""
    return getattr(sys.modules.get("gss.errors"), "InputError", analysis.errors.InputError)(message)


def suggest(name: str, choices: Iterable[str]) -> str:
    """As `gss.errors.suggest`."""
    import gss.errors

    return gss.errors.suggest(name, choices)
