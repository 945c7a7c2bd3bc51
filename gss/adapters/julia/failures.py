"""Julia's errors behind NaN. An external step cannot raise, so Julia keeps the latest error until it is asked for."""

import logging
from collections.abc import Callable
from typing import Any

from gss.adapters.julia import process
from gss.errors import InputError

_log = logging.getLogger("gss")
_reported: set[str] = set()
embedded: list[Callable[[str], Any]] = []  # how a Julia in this process evaluates an expression, once there is one


def forget() -> None:
    """Begin afresh, as before an episode. A Julia that has crashed is started again."""
    if process.is_in_use():
        process.shared().revive()
    for evaluate in _julias():
        evaluate("forget_failure()")


def explained(message: str) -> str:
    """A `message` that tells of NaN gives way to the Julia error that has caused it, if there is one."""
    return (_take() or message) if "NaN" in message else message


def warn() -> None:
    """Tell of an error that planners have taken as NaN, once for each line of Julia."""
    if (message := _take()) and (place := message.partition(": ")[0]) not in _reported:
        _reported.add(place)
        _log.warning("A step failed while planning, and counted as NaN. %s", message)


def _take() -> str | None:
    try:
        return next(filter(None, [evaluate("take_failure()") for evaluate in _julias()]), None)
    except InputError as error:
        return str(error)


def _julias() -> list[Callable[[str], Any]]:
    return [*([process.shared().evaluate] if process.is_in_use() else []), *embedded]
