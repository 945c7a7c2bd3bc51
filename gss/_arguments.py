"""Checks of the arguments that planners and their parts are given, and of what users' parts return."""

import math
from numbers import Real
from typing import Any

import jax.numpy as jnp
from jax import Array

from gss.errors import InputError


def number(name: str, value: Any, above: float = 0.0, at_most: float = math.inf) -> float:
    if (
        isinstance(value, bool)
        or not isinstance(value, Real)
        or not above < float(value) <= at_most
        or math.isinf(value)
    ):
        limit = f" and at most {at_most:g}" if math.isfinite(at_most) else ""
        raise InputError(f"`{name}` must be a number above {above:g}{limit}, not {value!r}.")
    return float(value)


def shaped(source: str, value: Any, shape: tuple[int, ...]) -> Array:
    """`value` as an array of floats, refused unless it has `shape`."""
    array = jnp.asarray(value, float)
    if array.shape != shape:
        raise InputError(f"{source} has shape {array.shape}. Make it {shape}.")
    return array
