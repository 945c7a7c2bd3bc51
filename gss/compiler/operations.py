"""The operations of a scalar program: how each is folded, and how it is written in C, in Numba and in Julia.

An operation's arguments are of one type. In a template, {type} is that of its result. C's helpers are in c/.
None may throw. Whatever the languages disagree on (NaN in min and max, mod, rounding, integer division by zero)
is not an operation: `Builder` and the elementwise rules compose it from these, once for all three.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from gss.compiler.threefry import threefry


class Operation(NamedTuple):
    fold: Callable[..., Any] | None  # None for a conversion, which NumPy makes by itself
    c: str
    numba: str
    julia: str
    compares: bool = False  # whether its result is a boolean


def _alike(fold: Callable[..., Any], template: str) -> Operation:
    return Operation(fold, template, template, template)


def _infix(fold: Callable[..., Any], symbol: str) -> Operation:
    return _alike(fold, f"{{0}} {symbol} {{1}}")


def _comparison(fold: Callable[..., Any], symbol: str) -> Operation:
    return _infix(fold, symbol)._replace(c=f"mask_of({{0}} {symbol} {{1}})", compares=True)


def _function(name: str, defined: str = "", module: str = "math") -> Operation:
    """A function that all know by one name. Julia throws outside `defined`, where JAX gives NaN."""
    call = f"{name}({{0}})"
    in_c = f"{name}_{{type}}({{0}})" if name in _IN_VECTORS_H else f"library({{type}}, {name}, {{0}})"
    in_julia = f"{defined} ? {call} : {{type}}(NaN)" if defined else call
    return Operation(getattr(np, name), in_c, f"{module}.{call}", in_julia)


def _special_function(name: str, fold: Callable[..., Any]) -> Operation:
    """One that Julia has only in its C library."""
    in_julia = f"{{type}}(ccall((:{name}, Base.Math.libm), Float64, (Float64,), {{0}}))"
    return Operation(fold, f"library({{type}}, {name}, {{0}})", f"math.{name}({{0}})", in_julia)


def _conversion(julia: str) -> Operation:
    return Operation(None, "convert({0}, {type})", "{type}({0})", julia)


def _quotient(x: np.integer, y: np.integer) -> np.integer:
    return (x - np.fmod(x, y)) // y


_IN_VECTORS_H = "exp", "log", "sin", "cos", "tanh", "sqrt", "floor", "ceil"

OPERATIONS = {
    "add": _infix(np.add, "+"),
    "sub": _infix(np.subtract, "-"),
    "mul": _infix(np.multiply, "*"),
    "neg": _alike(np.negative, "-{0}"),
    "eq": _comparison(np.equal, "=="),
    "ne": _comparison(np.not_equal, "!="),
    "lt": _comparison(np.less, "<"),
    "le": _comparison(np.less_equal, "<="),
    "select": Operation(np.where, "pick({0}, {1}, {2})", "select({0}, {1}, {2})", "ifelse({0}, {1}, {2})"),
    # Of floats.
    "div": _infix(np.divide, "/"),
    "abs": Operation(np.abs, "abs_{type}({0})", "abs({0})", "abs({0})"),
    "rem": Operation(np.fmod, "rem_{type}({0}, {1})", "np.fmod({0}, {1})", "rem({0}, {1})"),
    "round_to_even": Operation(np.rint, "rint_{type}({0})", "np.rint({0})", "round({0})"),
    "pow": Operation(
        np.power,
        "library_of_two({type}, pow, {0}, {1})",
        "math.pow({0}, {1})",
        "({0} < 0 && {1} != trunc({1})) ? (isinf({0}) ? {type}(Inf)^{1} : {type}(NaN)) : {0}^{1}",
    ),
    "atan2": Operation(np.arctan2, "library_of_two({type}, atan2, {0}, {1})", "math.atan2({0}, {1})", "atan({0}, {1})"),
    **{name: _function(name) for name in ("exp", "expm1", "atan", "sinh", "cosh", "tanh", "asinh")},
    **{name: _function(name, module="np") for name in ("cbrt", "floor", "ceil")},
    **{name: _function(name, "isfinite({0})") for name in ("sin", "cos", "tan")},
    **{name: _function(name, "abs({0}) <= 1") for name in ("asin", "acos", "atanh")},
    **{name: _function(name, "{0} >= 0") for name in ("sqrt", "log")},
    "log2": _function("log2", "{0} >= 0", module="np"),
    "log1p": _function("log1p", "{0} >= -1"),
    "acosh": _function("acosh", "{0} >= 1"),
    "erf": _special_function("erf", special.erf),
    "erfc": _special_function("erfc", special.erfc),
    "lgamma": _special_function("lgamma", special.gammaln),
    # Of integers and booleans.
    "and": _infix(np.bitwise_and, "&"),
    "or": _infix(np.bitwise_or, "|"),
    "xor": _infix(np.bitwise_xor, "^")._replace(julia="xor({0}, {1})"),
    # Of integers. A quotient is rounded towards zero, and its divisor is never 0 or -1.
    "quotient": Operation(_quotient, "{0} / {1}", "quotient({0}, {1})", "div({0}, {1})"),
    # By fewer places than the type has bits. A right shift keeps the sign of a signed type.
    "shift_left": _infix(np.left_shift, "<<"),
    "shift_right": _infix(np.right_shift, ">>"),
    "threefry": _alike(lambda key, counter: threefry(int(key), int(counter)), "threefry({0}, {1})"),
    # From one type to another.
    "to_float": _conversion("{type}({0})"),
    "truncate": _conversion("unsafe_trunc({type}, {0})"),  # a float that the integer type can hold
    "wrap": _conversion("{0} % {type}"),  # an integer
    "bitcast": Operation(None, "({type}){0}", "bitcast({0}, {type})", "reinterpret({type}, {0})"),
    # Of a table, an index that is within range, and an offset. C has a form for each way that its lanes may differ.
    "lookup": Operation(None, "", "{0}[{1} + {2}]", "{0}[{1} + {2} + 1]"),
}
