"""Rules for the primitives that act on each entry alone, with XLA's meaning at the edges."""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from jax import lax

from gss.compiler.builder import Builder, typed
from gss.compiler.program import BOOL, FLOAT64, INT32, Value, dtype_of
from gss.compiler.rules.arrays import NoScalarForm, Rule, each, held_as

_DIRECT = (
    *("add", "sub", "mul", "neg", "atan2", "sqrt", "cbrt", "exp", "expm1", "log", "log1p", "erf", "erfc"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
    *("floor", "ceil", "log2", "lgamma", "eq", "ne", "lt", "le", "and", "or", "xor"),
)
_WINITZKI = 0.147  # the constant of his approximation to the inverse of erf


def sorts_before(b: Builder, x: Value, y: Value) -> Value:
    """x < y in the order of sorting, where NaN is last."""
    return b("or", b("lt", x, y), b("and", b.is_nan(y), b.negate(b.is_nan(x))))


def _is_float(x: Value) -> bool:
    return dtype_of(x).kind == "f"


def _divide(b: Builder, x: Value, y: Value) -> Value:
    if _is_float(y):
        tiny = np.finfo(dtype_of(y)).tiny
        if isinstance(y, np.floating) and tiny <= abs(y) <= 1 / tiny:  # XLA multiplies too, which rounds differently
            return b("mul", x, np.reciprocal(y))
        return b("div", x, y)
    by_zero = b("eq", y, 0)
    by_minus_one = b("eq", y, -1) if dtype_of(y).kind == "i" else np.False_  # either can trap the processor
    quotient = b("quotient", x, b("select", b("or", by_zero, by_minus_one), 1, y))
    return b("select", by_zero, -1, b("select", by_minus_one, b("neg", x), quotient))


def _remainder(b: Builder, x: Value, y: Value) -> Value:
    return b("rem", x, y) if _is_float(x) else b("sub", x, b("mul", _divide(b, x, y), y))


def _absolute(b: Builder, x: Value) -> Value:
    return b("abs", x) if _is_float(x) else b.maximum(x, b("neg", x))


def _integer_power(b: Builder, x: Value, y: int) -> Value:
    one = typed(1, dtype_of(x))
    if y < 0:
        return _divide(b, one, _integer_power(b, x, -y))
    if y == 0:
        return one
    half = _integer_power(b, x, y // 2)
    return b("mul", b("mul", half, half), x if y % 2 else one)


def _power(b: Builder, x: Value, y: Value) -> Value:
    if y in (0, 1, 2, 3, 4):
        return _integer_power(b, x, int(y))  # type: ignore[arg-type]
    return b("pow", x, b.convert(y, dtype_of(x)))


def _sign(b: Builder, x: Value) -> Value:
    return b("select", b("lt", 0, x), 1, b("select", b("lt", x, 0), -1, x))


def _round(b: Builder, x: Value, method: lax.RoundingMethod) -> Value:
    even = b("round_to_even", x)
    if method == lax.RoundingMethod.TO_NEAREST_EVEN:
        return even
    tie = b("eq", b("abs", b("sub", x, even)), 0.5)
    return b("select", tie, b("add", x, b("mul", 0.5, _sign(b, x))), even)


def _select(b: Builder, which: Value, *cases: Value) -> Value:
    if dtype_of(which) == BOOL:
        return b("select", which, cases[-1], cases[0])
    return b.pick(b.clamp(0, b.convert(which, INT32), len(cases) - 1), cases)


def _shift(operation: str, signed: bool, b: Builder, x: Value, places: Value) -> Value:
    """Whether the sign fills the gap depends on the primitive, not on the type. Too many places leave only filling."""
    size = dtype_of(x).itemsize
    unsigned, last = np.dtype(f"u{size}"), 8 * size - 1
    working = np.dtype(f"i{size}") if signed else unsigned
    places = b.convert(places, unsigned)
    shifted = b(operation, b.convert(x, working), b.convert(b.minimum(places, last), working))
    return shifted if signed else b("select", b("le", places, last), shifted, 0)


def _bitcast(b: Builder, x: np.ndarray, *, equation: Any, result: Any, **_: Any) -> np.ndarray:
    """Between types of one width, as jnp.signbit, jax.random and JAX's special functions use it."""
    old, new = equation.invars[0].aval.dtype, result.dtype
    if old.itemsize != new.itemsize or (old, new) != (held_as(old), held_as(new)):
        raise NoScalarForm
    return each(lambda value: b.bitcast(value, held_as(new)), x)


def _inverse_erf(b: Builder, x: Value) -> Value:
    """Winitzki's approximation, good to three digits, and then Halley's method, which trebles them at each step."""
    size = b("abs", x)
    logarithm = b("log1p", b("neg", b("mul", size, size)))
    middle = b("add", 2 / (math.pi * _WINITZKI), b("mul", 0.5, logarithm))
    scaled = b("mul", logarithm, -1 / _WINITZKI)
    y = b("sqrt", b("div", scaled, b("add", b("sqrt", _multiply_add(b, middle, middle, scaled)), middle)))
    for _ in range(3 if dtype_of(x) == FLOAT64 else 1):
        excess = b("sub", b("sub", 1.0, size), b("erfc", y))  # erf(y) - size, without rounding away the tails
        newton = b("mul", b("mul", excess, math.sqrt(math.pi) / 2), b("exp", b("mul", y, y)))
        y = b("sub", y, b("div", newton, b("add", 1.0, b("mul", y, newton))))
    return b("mul", _sign(b, x), b("select", b("eq", size, 1.0), math.inf, y))


def _multiply_add(b: Builder, x: Value, y: Value, z: Value) -> Value:
    return b("add", b("mul", x, y), z)


def _polynomial(b: Builder, x: Value, *coefficients: Value) -> Value:
    """The constant term comes first."""
    return reduce(lambda total, coefficient: _multiply_add(b, total, x, coefficient), reversed(coefficients))


def _half_turns(b: Builder, x: Value) -> tuple[Value, Value, Value]:
    """The sine and cosine of π times the distance from the nearest whole number n, and (-1)ⁿ. Zeros are exact."""
    whole = b("round_to_even", x)
    rest = b("sub", x, whole)
    sine, cosine = (b("sin", b("mul", math.pi, y)) for y in (rest, b("sub", 0.5, b("abs", rest))))
    return sine, cosine, b("select", b("eq", b("rem", whole, 2.0), 0.0), typed(1, dtype_of(x)), -1)


def _sinpi(b: Builder, x: Value) -> Value:
    sine, _, sign = _half_turns(b, x)
    return b("mul", sign, sine)


def _cospi(b: Builder, x: Value) -> Value:
    _, cosine, sign = _half_turns(b, x)
    return b("mul", sign, cosine)


def _in_half_turns(operation: str) -> Callable[..., Value]:
    return lambda b, *arguments: b("div", b(operation, *arguments), math.pi)


def _direct(operation: str) -> Callable[..., Value]:
    return lambda b, *arguments: b(operation, *arguments)


SCALAR: dict[str, Callable[..., Value]] = {
    **{name: _direct(name) for name in _DIRECT},
    "add_any": _direct("add"),
    "abs": _absolute,
    "div": _divide,
    "rem": _remainder,
    "erf_inv": _inverse_erf,
    "pow": _power,
    "sign": _sign,
    "select_n": _select,
    "max": Builder.maximum,
    "min": Builder.minimum,
    "clamp": Builder.clamp,
    "not": Builder.negate,
    "gt": lambda b, x, y: b("lt", y, x),
    "ge": lambda b, x, y: b("le", y, x),
    "lt_to": sorts_before,
    "le_to": lambda b, x, y: b.negate(sorts_before(b, y, x)),
    "square": lambda b, x: b("mul", x, x),
    "rsqrt": lambda b, x: b("div", 1.0, b("sqrt", x)),
    "exp2": lambda b, x: b("pow", 2.0, x),
    "exp2m1": lambda b, x: b("expm1", b("mul", x, math.log(2))),
    "log2p1": lambda b, x: b("div", b("log1p", x), math.log(2)),
    "one_minus_square": lambda b, x: b("mul", b("add", 1.0, x), b("sub", 1.0, x)),
    **dict.fromkeys(("fma", "fmuladd"), _multiply_add),
    "polynomial": _polynomial,
    "sinpi": _sinpi,
    "cospi": _cospi,
    "tanpi": lambda b, x: b("div", *_half_turns(b, x)[:2]),
    **{f"{name}pi": _in_half_turns(name) for name in ("asin", "acos", "atan", "atan2")},
    "logistic": lambda b, x: b("div", 1.0, b("add", 1.0, b("exp", b("neg", x)))),
    "is_finite": lambda b, x: b("lt", b("abs", x), math.inf),
    "shift_left": partial(_shift, "shift_left", False),
    "shift_right_logical": partial(_shift, "shift_right", False),
    "shift_right_arithmetic": partial(_shift, "shift_right", True),
}


def _entrywise(function: Callable[..., Value]) -> Rule:
    return lambda b, *arrays, **_: each(partial(function, b), *arrays)


RULES: dict[str, Rule] = {
    **{name: _entrywise(function) for name, function in SCALAR.items()},
    "integer_pow": lambda b, x, *, y, **_: each(lambda v: _integer_power(b, v, y), x),
    "round": lambda b, x, *, rounding_method, **_: each(lambda v: _round(b, v, rounding_method), x),
    "convert_element_type": lambda b, x, *, result, **_: each(lambda v: b.convert(v, held_as(result.dtype)), x),
    "bitcast_convert_type": _bitcast,
}
