"""The one exception for bad input, and help with wording it."""

import difflib
from collections.abc import Iterable
from numbers import Integral


class InputError(ValueError):
    """Bad input from a user. The message names the cause and the fix, and needs no traceback."""


def suggest(name: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choice nearest to `name`, and lists them all."""
    known = sorted(choices)
    if not known:
        return "There are none to choose from."
    nearest = difflib.get_close_matches(name.lower(), known, n=1, cutoff=0.5)
    listing = f"Choose from: {', '.join(known)}."
    return f"Did you mean '{nearest[0]}'? {listing}" if nearest else listing


def whole_number(name: str, value: object, least: int = 1) -> int:
    """`value` as an int, refused unless it is a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"`{name}` must be a whole number of at least {least}, not {value!r}.")
    return int(value)
