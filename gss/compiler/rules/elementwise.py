"""Rules for the primitives that act on each entry alone, with XLA's meaning at the edges."""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from jax import lax

from gss.compiler.builder import Builder
from gss.compiler.program import Value, kind_of
from gss.compiler.rules.arrays import NoScalarForm, Rule, each, kind_for

_DIRECT = (
    *("add", "sub", "mul", "neg", "abs", "atan2", "sqrt", "cbrt", "exp", "expm1", "log", "log1p", "erf", "erfc"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
    *("floor", "ceil", "log2", "lgamma", "eq", "ne", "lt", "le", "and", "or", "xor"),
)
_WINITZKI, _HALLEY_STEPS = 0.147, 3  # each step trebles the digits


def convert(b: Builder, x: Value, dtype: Any) -> Value:
    """`x` as `dtype`, where every float type is float64."""
    source, target = kind_of(x), kind_for(dtype)
    if source is target:
        return x
    if source is bool:
        return b("select", x, target(1), target(0))
    if target is bool:
        return b("ne", x, source(0))
    if target is float:
        return b("to_float", x)
    limits = np.iinfo(dtype)
    inside = b.clamp(float(limits.min), x, min(float(limits.max), math.nextafter(2.0**63, 0)))
    return b("to_int", b("select", b.is_nan(x), 0.0, inside))


def wrap(b: Builder, x: Value, dtype: Any) -> Value:
    """An int64 as it overflows in a narrower integer type."""
    limits = np.iinfo(dtype)
    return b("add", b("and", b("sub", x, int(limits.min)), int(limits.max) - int(limits.min)), int(limits.min))


def sorts_before(b: Builder, x: Value, y: Value) -> Value:
    """x < y in the order of sorting, where NaN is last."""
    return b("or", b("lt", x, y), b("and", b.is_nan(y), b.negate(b.is_nan(x))))


def _divide(b: Builder, x: Value, y: Value) -> Value:
    if kind_of(x) is float:
        return b("div", x, y)
    by_zero, by_minus_one = b("eq", y, 0), b("eq", y, -1)  # either can trap the processor
    quotient = b("quotient", x, b("select", b("or", by_zero, by_minus_one), 1, y))
    return b("select", by_zero, -1, b("select", by_minus_one, b("neg", x), quotient))


def _remainder(b: Builder, x: Value, y: Value) -> Value:
    return b("rem", x, y) if kind_of(x) is float else b("sub", x, b("mul", _divide(b, x, y), y))


def _integer_power(b: Builder, x: Value, y: int) -> Value:
    one = kind_of(x)(1)
    if y < 0:
        return _divide(b, one, _integer_power(b, x, -y))
    if y == 0:
        return one
    half = _integer_power(b, x, y // 2)
    return b("mul", b("mul", half, half), x if y % 2 else one)


def _power(b: Builder, x: Value, y: Value) -> Value:
    if y in (0, 1, 2, 3, 4):
        return _integer_power(b, x, int(y))  # type: ignore[arg-type]
    return b("pow", x, convert(b, y, np.float64))


def _sign(b: Builder, x: Value) -> Value:
    kind = kind_of(x)
    return b("select", b("lt", kind(0), x), kind(1), b("select", b("lt", x, kind(0)), kind(-1), x))


def _round(b: Builder, x: Value, method: lax.RoundingMethod) -> Value:
    even = b("round_to_even", x)
    if method == lax.RoundingMethod.TO_NEAREST_EVEN:
        return even
    tie = b("eq", b("abs", b("sub", x, even)), 0.5)
    return b("select", tie, b("add", x, b("mul", 0.5, _sign(b, x))), even)


def _select(b: Builder, which: Value, *cases: Value) -> Value:
    if kind_of(which) is bool:
        return b("select", which, cases[-1], cases[0])
    return b.pick(b.clamp(0, which, len(cases) - 1), cases)


def _shift_left(b: Builder, x: Value, places: Value) -> Value:
    inside = b.clamp(0, places, 63)
    return b("select", b("eq", inside, places), b("shift_left", x, inside), 0)


def _shift_right_logical(b: Builder, x: Value, places: Value) -> Value:
    kept = b.negate(_shift_left(b, -1, b("sub", 64, places)))
    return b("and", b("shift_right", x, b.clamp(0, places, 63)), kept)


def _bitcast(b: Builder, x: np.ndarray, *, new_dtype: Any, types: list[np.dtype], **_: Any) -> np.ndarray:
    """Between floats and integers of one width, as jnp.signbit, jax.random and JAX's special functions use it."""
    old, new = types[0], np.dtype(new_dtype)
    if old.itemsize == new.itemsize:
        if old.kind in "iu" and new.kind in "iu":
            return x
        if {old.kind, new.kind} in ({"f", "i"}, {"f", "u"}) and old.itemsize in (4, 8):
            operation = "from_" * (new.kind == "f") + "single_" * (old.itemsize == 4) + "bits"
            return each(partial(b, operation), x)
    raise NoScalarForm


def _inverse_erf(b: Builder, x: Value) -> Value:
    """Winitzki's approximation, good to three digits, and then Halley's method."""
    size = b("abs", x)
    logarithm = b("log1p", b("neg", b("mul", size, size)))
    middle = b("add", 2 / (math.pi * _WINITZKI), b("mul", 0.5, logarithm))
    y = b("sqrt", b("sub", b("sqrt", b("sub", b("mul", middle, middle), b("div", logarithm, _WINITZKI))), middle))
    for _ in range(_HALLEY_STEPS):
        excess = b("sub", b("sub", 1.0, size), b("erfc", y))  # erf(y) - size, without rounding away the tails
        newton = b("mul", b("mul", excess, math.sqrt(math.pi) / 2), b("exp", b("mul", y, y)))
        y = b("sub", y, b("div", newton, b("add", 1.0, b("mul", y, newton))))
    return b("mul", _sign(b, x), b("select", b("eq", size, 1.0), math.inf, y))


def _unsigned_remainder(b: Builder, x: Value, y: Value) -> Value:
    """Of a uint64, by a divisor below 2⁶²."""
    half = _remainder(b, _shift_right_logical(b, x, 1), y)
    return _remainder(b, b("add", b("add", half, half), b("and", x, 1)), y)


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
    return sine, cosine, b("select", b("eq", b("rem", whole, 2.0), 0.0), 1.0, -1.0)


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
    "div": _divide,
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
    "shift_left": _shift_left,
    "shift_right_logical": _shift_right_logical,
    "shift_right_arithmetic": lambda b, x, places: b("shift_right", x, b.clamp(0, places, 63)),
}


def _entrywise(function: Callable[..., Value]) -> Rule:
    return lambda b, *arrays, **_: each(partial(function, b), *arrays)


RULES: dict[str, Rule] = {
    **{name: _entrywise(function) for name, function in SCALAR.items()},
    "rem": lambda b, x, y, *, types, **_: each(
        partial(_unsigned_remainder if types[0] == np.uint64 else _remainder, b), x, y
    ),
    "integer_pow": lambda b, x, *, y, **_: each(lambda v: _integer_power(b, v, y), x),
    "round": lambda b, x, *, rounding_method, **_: each(lambda v: _round(b, v, rounding_method), x),
    "convert_element_type": lambda b, x, *, new_dtype, **_: each(lambda v: convert(b, v, new_dtype), x),
    "bitcast_convert_type": _bitcast,
}
