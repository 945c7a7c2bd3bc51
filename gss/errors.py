"""The exceptions for bad input, and the checks of single arguments that raise them."""

import difflib
import math
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array


class InputError(ValueError):
    """Bad input from a user. The message names the cause and the fix, and needs no traceback."""


class CannotRun(InputError):
    """A planner cannot run on one domain, though the suite is sound. `skip_unsupported` leaves it out there."""


def suggest(name: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choice nearest to `name`, and lists them all."""
    known = sorted(choices)
    if not known:
        return "There are none to choose from."
    nearest = difflib.get_close_matches(name.lower(), known, n=1, cutoff=0.5)
    listing = f"Choose from: {', '.join(known)}."
    return f"Did you mean '{nearest[0]}'? {listing}" if nearest else listing


def is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def whole_number(name: str, value: object, least: int = 1) -> int:
    """`value` as an int, refused unless it is a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"`{name}` must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def number(name: str, value: Any, above: float = 0.0, at_most: float = math.inf) -> float:
    """`value` as a float, refused unless it is a finite number within the limits."""
    if not is_number(value) or not above < value <= at_most:
        limit = f" and at most {at_most:g}" if math.isfinite(at_most) else ""
        raise InputError(f"`{name}` must be a number above {above:g}{limit}, not {value!r}.")
    return float(value)


def spreads(name: str, given: Any, size: int) -> np.ndarray:
    """A bandwidth or a standard deviation, given once or for each coordinate, as [size]."""
    try:
        vector = np.broadcast_to(np.asarray(given, np.float64), (size,))
    except (TypeError, ValueError):
        vector = np.array([np.nan])
    if not (np.isfinite(vector) & (vector >= 0)).all():
        raise InputError(f"`{name}` must be one number or {size} numbers, none negative, not {given!r}.")
    return vector


def shaped(source: str, value: Any, shape: tuple[int, ...]) -> Array:
    """`value` as an array of floats, refused unless it has `shape`."""
    array = jnp.asarray(value, float)
    if array.shape != shape:
        raise InputError(f"{source} has shape {array.shape}. Make it {shape}.")
    return array
