"""Doing without a speed trick that this JAX, this machine or this domain does not allow, and saying so."""

import contextlib
import contextvars
import logging
from collections.abc import Callable, Iterator
from typing import TypeVar

T = TypeVar("T")

_log = logging.getLogger("gss")
_reported: set[str] = set()
_listeners: contextvars.ContextVar[tuple[list[str], ...]] = contextvars.ContextVar("listeners", default=())


@contextlib.contextmanager
def obstacles() -> Iterator[list[str]]:
    """Collects the reason for each loop of rollouts that is traced meanwhile, and does not run in C."""
    found: list[str] = []
    token = _listeners.set((*_listeners.get(), found))
    try:
        yield found
    finally:
        _listeners.reset(token)


def note(*reasons: str) -> None:
    """Why loops of rollouts do not run in C."""
    for found in _listeners.get():
        found += reasons


def attempt(trick: str, fast: Callable[[], T], plain: Callable[[], T], noted: bool = False) -> T:
    """`fast()`, or if that fails `plain()`, with one warning in a process for each trick, and a `note` if `noted`.

    The tricks lean on parts of JAX that change without notice, so there is no telling which error a later one raises.
    An error in a user's own function is not hidden, since `plain` meets it too.
    """
    try:
        return fast()
    except Exception as error:
        reason = f"{type(error).__name__}: {error}"
    result = plain()
    if noted:
        note(reason)
    if trick not in _reported:
        _reported.add(trick)
        _log.warning("GSS cannot use %s here, so it uses plain JAX, which is slower (%s)", trick, reason)
    return result
