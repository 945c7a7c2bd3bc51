"""The checks of a built-in domain's parameters."""

from numbers import Integral
from typing import Any

from gss.errors import InputError, is_number


def size(domain: str, name: str, value: object, most: int, least: int = 1) -> int:
    """`value` as an int, refused unless it is a whole number from `least` to `most`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"Domain '{domain}': `{name}` must be a whole number from {least} to {most}, not {value!r}.")
    return int(value)


def amount(domain: str, name: str, value: Any, most: float) -> float:
    """`value` as a float, refused unless it is a number above 0 and at most `most`."""
    if not is_number(value) or not 0 < value <= most:
        raise InputError(f"Domain '{domain}': `{name}` must be a number above 0 and at most {most:g}, not {value!r}.")
    return float(value)
