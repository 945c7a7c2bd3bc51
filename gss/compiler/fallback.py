"""Doing without a speed trick that this JAX, or this machine, turns out not to support."""

import logging
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

_log = logging.getLogger("gss")
_reported: set[str] = set()


def attempt(trick: str, fast: Callable[[], T], plain: Callable[[], T]) -> T:
    """`fast()`, or if that fails `plain()`, with one warning in a process for each trick.

    The tricks lean on parts of JAX that change without notice, so there is no telling which error a later one raises.
    An error in a user's own function is not hidden, since `plain` meets it too.
    """
    try:
        return fast()
    except Exception as error:
        reason = f"{type(error).__name__}: {error}"
    result = plain()
    if trick not in _reported:
        _reported.add(trick)
        _log.warning("GSS cannot use %s here, so it uses plain JAX, which is slower (%s)", trick, reason)
    return result
