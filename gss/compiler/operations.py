"""The operations of a scalar program: how each is folded, and how it is written in Numba and in Julia.

None may throw. Whatever the languages disagree on (NaN in min and max, mod, rounding, integer division by zero)
is not an operation: `Builder` and the elementwise rules compose it from these, once for both.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from gss.compiler.threefry import threefry


class Operation(NamedTuple):
    fold: Callable[..., Any]
    numba: str
    julia: str
    kind: type | None = None  # of the result; None for that of the last argument


def _infix(fold: Callable[..., Any], symbol: str, kind: type | None = None) -> Operation:
    return Operation(fold, f"{{0}} {symbol} {{1}}", f"{{0}} {symbol} {{1}}", kind)


def _function(name: str, defined: str = "") -> Operation:
    """A function that all three know by one name. Julia throws outside `defined`, where JAX gives NaN."""
    call = f"{name}({{0}})"
    return Operation(getattr(np, name), f"math.{call}", f"{defined} ? {call} : NaN" if defined else call)


def _truncate(x: float) -> int:
    return int(x) if abs(x) < 2.0**63 else 0


def _quotient(x: int, y: int) -> int:
    return abs(x) // abs(y) * (1 if (x < 0) == (y < 0) else -1)


OPERATIONS = {
    "add": _infix(np.add, "+"),
    "sub": _infix(np.subtract, "-"),
    "mul": _infix(np.multiply, "*"),
    "div": _infix(np.divide, "/"),
    "neg": Operation(np.negative, "-{0}", "-{0}"),
    "abs": Operation(np.abs, "abs({0})", "abs({0})"),
    "rem": Operation(np.fmod, "np.fmod({0}, {1})", "rem({0}, {1})"),
    # Of integers, towards zero. The divisor is never 0 or -1.
    "quotient": Operation(_quotient, "quotient({0}, {1})", "div({0}, {1})"),
    "pow": Operation(
        np.power,
        "math.pow({0}, {1})",
        "({0} < 0 && {1} != trunc({1})) ? (isinf({0}) ? Inf^{1} : NaN) : {0}^{1}",
    ),
    "atan2": Operation(np.arctan2, "math.atan2({0}, {1})", "atan({0}, {1})"),
    **{name: _function(name) for name in ("exp", "expm1", "atan", "sinh", "cosh", "tanh", "asinh")},
    **{name: _function(name, "isfinite({0})") for name in ("sin", "cos", "tan")},
    **{name: _function(name, "abs({0}) <= 1") for name in ("asin", "acos", "atanh")},
    **{name: _function(name, "{0} >= 0") for name in ("sqrt", "log")},
    "log2": Operation(np.log2, "np.log2({0})", "{0} >= 0 ? log2({0}) : NaN"),
    "log1p": _function("log1p", "{0} >= -1"),
    "acosh": _function("acosh", "{0} >= 1"),
    "cbrt": Operation(np.cbrt, "np.cbrt({0})", "cbrt({0})"),
    "erf": Operation(math.erf, "math.erf({0})", "ccall((:erf, Base.Math.libm), Float64, (Float64,), {0})"),
    "erfc": Operation(math.erfc, "math.erfc({0})", "ccall((:erfc, Base.Math.libm), Float64, (Float64,), {0})"),
    "lgamma": Operation(
        special.gammaln, "math.lgamma({0})", "ccall((:lgamma, Base.Math.libm), Float64, (Float64,), {0})"
    ),
    "floor": Operation(np.floor, "np.floor({0})", "floor({0})"),
    "ceil": Operation(np.ceil, "np.ceil({0})", "ceil({0})"),
    "round_to_even": Operation(np.rint, "np.rint({0})", "round({0})"),
    "eq": _infix(operator.eq, "==", bool),
    "ne": _infix(operator.ne, "!=", bool),
    "lt": _infix(operator.lt, "<", bool),
    "le": _infix(operator.le, "<=", bool),
    "and": _infix(operator.and_, "&"),
    "or": _infix(operator.or_, "|"),
    "xor": Operation(operator.xor, "{0} ^ {1}", "xor({0}, {1})"),
    # By 0 to 63 places.
    "shift_left": _infix(np.left_shift, "<<"),
    "shift_right": _infix(np.right_shift, ">>"),
    "select": Operation(lambda c, x, y: x if c else y, "select({0}, {1}, {2})", "ifelse({0}, {1}, {2})"),
    "lookup": Operation(lambda table, i: table.values[i], "{0}[{1}]", "{0}[{1} + 1]"),
    "to_float": Operation(float, "float({0})", "Float64({0})", float),
    # Towards zero, of a float that int64 can hold.
    "to_int": Operation(_truncate, "int({0})", "unsafe_trunc(Int64, {0})", int),
    "bits": Operation(lambda x: np.float64(x).view(np.int64), "bits({0})", "reinterpret(Int64, {0})", int),
    "from_bits": Operation(
        lambda x: np.int64(x).view(np.float64), "from_bits({0})", "reinterpret(Float64, {0})", float
    ),
    # Likewise for the nearest float32, and the lower half of an int64.
    "single_bits": Operation(
        lambda x: np.float32(x).view(np.int32),
        "np.int64(np.float32({0}).view(np.int32))",
        "Int64(reinterpret(Int32, Float32({0})))",
        int,
    ),
    "from_single_bits": Operation(
        lambda x: np.int64(x).astype(np.int32).view(np.float32),
        "np.float64(np.int32({0}).view(np.float32))",
        "Float64(reinterpret(Float32, {0} % Int32))",
        float,
    ),
    "threefry": Operation(threefry, "threefry({0}, {1})", "threefry({0}, {1})"),
}
