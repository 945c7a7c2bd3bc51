"""Printing a function of one trajectory as C statements that compute it for a vector of trajectories.

The statements use the types and functions of vectors.h. Nothing that a user has named or written reaches them.
"""

from __future__ import annotations  # so that a class that JAX drops cannot stop the import

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jax import lax
from jax.extend import core

from gss._xla.scalars import Interpreter, along, cells_of, is_known
from gss.compiler import jaxprs

FLOAT, INT, BOOL = map(np.dtype, ("float32", "int32", "bool"))
_MOST_STATEMENTS = 12_000  # about ten seconds of compiling; a larger function has work enough for XLA's own loops
_MOST_UNROLLED = 96  # entries of a matrix; the product with a larger one is a loop, which compiles far sooner
_LARGEST_MATRIX = 10_000  # entries; with a larger one XLA is about half as fast, but compiles ten times sooner
_MOST_CHOICES = 64  # positions that an index may pick between where it differs among trajectories
_TINY = np.finfo(FLOAT).tiny  # XLA takes anything smaller for 0, be it a divisor or its reciprocal

_OPERATORS = {"add": "+", "add_any": "+", "sub": "-", "mul": "*", "and": "&", "or": "|", "xor": "^"}
_COMPARISONS = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
_OF_FLOATS = {
    **{name: f"v_{name}({{0}})" for name in "abs ceil cos exp floor log logistic rsqrt sign sin sqrt tanh".split()},  # noqa: SIM905
    **{name: f"each({name}f, {{0}})" for name in "acos asin atan cbrt cosh erf exp2 expm1 log1p sinh tan".split()},  # noqa: SIM905
    "atan2": "each_pair(atan2f, {0}, {1})",
    "pow": "each_pair(powf, {0}, {1})",
    "rem": "each_pair(fmodf, {0}, {1})",
    "log2": "each(log2f, {0})",
    "div": "{0} / {1}",
    "max": "v_max({0}, {1})",
    "min": "v_min({0}, {1})",
    "neg": "-{0}",
    "square": "{0} * {0}",
    "one_minus_square": "(1 + {0}) * (1 - {0})",
}
_OF_INTS = {
    "abs": "pick_int({0} < 0, -{0}, {0})",
    "max": "pick_int({0} > {1}, {0}, {1})",
    "min": "pick_int({0} < {1}, {0}, {1})",
    "neg": "-{0}",
    "not": "~{0}",
}
_CONVERSIONS = {
    (BOOL, FLOAT): "pick({0}, spread(1), spread(0))",
    (BOOL, INT): "{0} & 1",
    (INT, FLOAT): "to_floats({0})",
    (FLOAT, INT): "to_ints({0})",
    (INT, BOOL): "{0} != 0",
    (FLOAT, BOOL): "{0} != 0",
}


class Unsupported(Exception):
    """The function is sound, but is left to XLA."""


class Cell:
    """A C expression. A `shared` one is the same in every lane, and one with a `place` is read from memory."""

    __slots__ = ("code", "dtype", "place", "shared")

    def __init__(self, code: str, dtype: np.dtype, shared: bool = False, place: Place | None = None) -> None:
        self.code, self.dtype, self.shared, self.place = code, dtype, shared, place


class Place(NamedTuple):
    pointer: str
    offset: int


def in_memory(pointer: str, offsets: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Cells that all trajectories share, at these `offsets` from a pointer to `c_type(dtype)`."""
    reading = {FLOAT: "spread({}[{}])", INT: "spread_int({}[{}])", BOOL: "spread_int(-{}[{}])"}[dtype]
    cells = (Cell(reading.format(pointer, at), dtype, True, Place(pointer, at)) for at in offsets.ravel().tolist())
    return cells_of(cells, offsets.shape)


def c_type(dtype: np.dtype) -> str:
    if dtype not in (FLOAT, INT, BOOL):
        raise Unsupported(dtype)
    return {FLOAT: "float", INT: "int32_t", BOOL: "uint8_t"}[dtype]


def code(cell: Cell | np.generic) -> str:
    """The expression of any cell, known or not."""
    if isinstance(cell, Cell):
        return cell.code
    if c_type(cell.dtype) != "float":
        return f"spread_int({-int(cell) if cell.dtype == BOOL else int(cell)})"  # type: ignore[call-overload]
    value = float(cell)  # type: ignore[arg-type]
    return f"spread({f'{value.hex()}f' if math.isfinite(value) else str(value).replace('inf', 'infinity').upper()})"


class Printer(Interpreter):
    """Collects `lines` as it runs a jaxpr."""

    def __init__(self) -> None:
        self.lines: list[str] = []

    def assign(self, expression: str, dtype: np.dtype, *operands: Any) -> Cell:
        """A new variable. The `expression` has a numbered field for each operand."""
        c_type(dtype)
        if len(self.lines) > _MOST_STATEMENTS:
            raise Unsupported("too long")
        name = f"v{len(self.lines)}"
        self.lines.append(
            f"{'floats' if dtype == FLOAT else 'ints'} {name} = {expression.format(*map(code, operands))};"
        )
        return Cell(name, dtype, bool(operands) and all(getattr(cell, "shared", True) for cell in operands))

    def combine(self, name: str, left: Any, right: Any) -> Any:
        if isinstance(left, np.generic) and not isinstance(right, np.generic) and name != "sub":
            left, right = right, left
        if isinstance(right, np.generic) and right == {"add": 0, "add_any": 0, "sub": 0, "mul": 1}.get(name):
            return left
        if name in _OPERATORS:
            return self.assign(f"{{0}} {_OPERATORS[name]} {{1}}", left.dtype, left, right)
        if isinstance(right, np.floating) and not np.isnan(right):  # then only one side can pass on a NaN
            return self.assign({"max": "at_least({0}, {1})", "min": "at_most({0}, {1})"}[name], FLOAT, left, right)
        return self._by_template(name, left, right)

    def product(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        if len(left) == 1 < len(right):
            return self.product(right, left).T
        if max(left.size, right.size) > _LARGEST_MATRIX:
            raise Unsupported
        large = len(right) == 1 and left.size > _MOST_UNROLLED and min(left.shape) > 1
        layout = self._layout(left, 0) if large and left.flat[0].dtype == right.flat[0].dtype == FLOAT else None
        if not layout or len(across := np.unique(np.diff(layout[1], axis=1))) > 1:
            return super().product(left, right)
        (pointer, offsets, down), (rows, columns) = layout, left.shape
        x, y = f"x{len(self.lines)}", f"y{len(self.lines)}"
        self.lines.append(f"floats {x}[] = {{{', '.join(map(code, right.flat))}}}, {y}[{rows}];")
        self.lines.append(f"product({y}, {pointer} + {offsets[0, 0]}, {down}, {across[0]}, {x}, {rows}, {columns});")
        return cells_of((Cell(f"{y}[{i}]", FLOAT) for i in range(rows)), (rows, 1))

    def elementwise(self, equation: core.JaxprEqn, cells: Sequence[Any]) -> Any:
        name, params, first = equation.primitive.name, equation.params, cells[0]
        if name in ("copy", "stop_gradient"):
            return first
        if name == "convert_element_type":
            return self._converted(first, np.dtype(params["new_dtype"]))
        if name == "select_n":
            return self._chosen(first, cells[1:])
        if name == "integer_pow":
            return self._power(first, params["y"])
        if name == "is_finite":
            return self.assign("v_abs({0}) < INFINITY", BOOL, first)
        if name == "round":
            to_even = params["rounding_method"] == lax.RoundingMethod.TO_NEAREST_EVEN
            return self.assign("v_rint({0})" if to_even else "each(roundf, {0})", FLOAT, first)
        if name == "clamp":
            return self.combine("min", self.combine("max", cells[1], first), cells[2])
        if len({cell.dtype for cell in cells}) > 1 or (first.dtype == BOOL and name in ("lt", "le", "gt", "ge")):
            raise Unsupported(name)
        if name in _COMPARISONS:
            return self.assign(f"{{0}} {_COMPARISONS[name]} {{1}}", BOOL, *cells)
        if name == "div" and isinstance(cells[1], np.floating) and _TINY <= abs(cells[1]) <= 1 / _TINY:
            return self.combine("mul", first, np.float32(1 / cells[1]))
        if name in _OPERATORS or name in ("max", "min"):
            return self.combine(name, *cells)
        return self._by_template(name, *cells)

    def other(self, equation: core.JaxprEqn, operands: list[np.ndarray]) -> list[np.ndarray]:
        name, params = equation.primitive.name, equation.params
        if name in ("argmin", "argmax"):
            return [along(functools.partial(self._position, name), operands[0], params["axes"])]
        if name == "cumsum" and not params["reverse"]:
            return [np.frompyfunc(functools.partial(self.combine, "add"), 2, 1).accumulate(operands[0], params["axis"])]
        if name == "dynamic_slice":
            cells = operands[0]
            for axis, (start, size) in enumerate(zip(operands[1:], params["slice_sizes"], strict=True)):
                cells = self._sliced(cells, axis, start.item(), size)
            return [cells]
        if name == "cond" and not equation.effects:
            return self._branch(operands[0].item(), params["branches"], operands[1:])
        if name == "scan" and not equation.effects:
            return self._loop(params, operands)
        raise Unsupported(name)

    def _by_template(self, name: str, *cells: Any) -> Cell:
        templates = _OF_FLOATS if cells[0].dtype == FLOAT else _OF_INTS
        if name not in templates or (cells[0].dtype == BOOL and name != "not"):
            raise Unsupported(name)
        return self.assign(templates[name], cells[0].dtype, *cells)

    def _converted(self, cell: Any, dtype: np.dtype) -> Any:
        if cell.dtype == dtype:
            return cell
        if isinstance(cell, np.generic) and (cell.dtype, dtype) != (FLOAT, INT):  # there NumPy does not saturate
            return cell.astype(dtype)
        c_type(dtype)
        return self.assign(_CONVERSIONS[cell.dtype, dtype], dtype, cell)

    def _chosen(self, which: Any, cases: Sequence[Any] | np.ndarray) -> Any:
        """`cases[which]`, for a `which` that is a boolean or a whole number; beyond the cases, the nearest."""
        if isinstance(which, np.generic):
            return cases[int(np.clip(int(which), 0, len(cases) - 1))]  # type: ignore[call-overload]
        result, pick = cases[0], "pick" if cases[0].dtype == FLOAT else "pick_int"
        for number, case in enumerate(cases[1:], 1):
            test = "{0}" if which.dtype == BOOL else f"{{0}} >= {number}"
            result = self.assign(f"{pick}({test}, {{1}}, {{2}})", result.dtype, which, case, result)
        return result

    def _power(self, cell: Any, exponent: int) -> Any:
        if exponent < 0:
            return self._by_template("div", np.float32(1), self._power(cell, -exponent))
        if exponent <= 1:
            return cell if exponent else cell.dtype.type(1)
        root = self._power(cell, exponent // 2)
        square = self.combine("mul", root, root)
        return self.combine("mul", square, cell) if exponent % 2 else square

    def _position(self, name: str, row: np.ndarray) -> Any:
        """Of the first least or greatest cell. As in JAX, a NaN comes before any number."""
        best, position = row[0], np.int32(0)
        beats = f"({{0}} {'<' if name == 'argmin' else '>'} {{1}}) | (({{0}} != {{0}}) & ({{1}} == {{1}}))"
        if best.dtype == BOOL:
            raise Unsupported(name)
        for number, cell in enumerate(row[1:], 1):
            better = self.assign(beats, BOOL, cell, best)
            best, position = self._chosen(better, [best, cell]), self._chosen(better, [position, np.int32(number)])
        return position

    def _sliced(self, cells: np.ndarray, axis: int, start: Any, size: int) -> np.ndarray:
        """`size` cells along `axis`, from `start` or as near to it as there is room."""
        last = cells.shape[axis] - size

        def window(first: int) -> np.ndarray:
            return np.take(cells, range(first, first + size), axis)

        if isinstance(start, np.generic) or not last or not cells.size:
            return window(int(np.clip(start, 0, last)) if isinstance(start, np.generic) else 0)
        if start.shared and (layout := self._layout(cells, axis)):
            pointer, offsets, stride = layout
            name, dtype = f"p{len(self.lines)}", cells.flat[0].dtype
            self.lines.append(
                f"const {c_type(dtype)} *{name} = {pointer} + {stride} * within({start.code}[0], {last});"
            )
            return in_memory(name, np.take(offsets, range(size), axis), dtype)
        if last >= _MOST_CHOICES:
            raise Unsupported("a large table")
        windows = np.stack([window(first) for first in range(last + 1)])
        return along(lambda cases: self._chosen(start, cases), windows, [0])

    def _layout(self, cells: np.ndarray, axis: int) -> tuple[str, np.ndarray, int] | None:
        """The pointer, offsets and stride along `axis`, if the cells lie evenly in memory or can be put there."""
        if is_known(cells) and cells.flat[0].dtype == FLOAT:
            name, numbers = f"table{len(self.lines)}", (code(cell).removeprefix("spread") for cell in cells.flat)
            self.lines.append(f"static const float {name}[] = {{{', '.join(numbers)}}};")
            cells = in_memory(name, np.arange(cells.size).reshape(cells.shape), FLOAT)
        places: list[Any] = [getattr(cell, "place", None) for cell in cells.flat]
        if not all(places) or len({place.pointer for place in places}) > 1:
            return None
        offsets = np.array([place.offset for place in places]).reshape(cells.shape)
        strides = np.unique(np.diff(offsets, axis=axis))
        return (places[0].pointer, offsets, int(strides[0])) if len(strides) == 1 else None

    def _branch(self, which: Any, branches: Sequence[Any], operands: list[np.ndarray]) -> list[np.ndarray]:
        """Only the branch that is taken runs if all trajectories take it. Otherwise each picks from them all."""
        if isinstance(which, np.generic):
            return self.run(self._chosen(which, branches), operands)
        if not which.shared:
            results = zip(*(self.run(branch, operands) for branch in branches), strict=True)
            return [along(lambda cases: self._chosen(which, cases), np.stack(cells), [0]) for cells in results]
        results_ = self._variables([np.zeros(aval.shape, aval.dtype) for aval in branches[0].out_avals])
        for number, branch in enumerate(branches):
            self.lines.append(f"if (within({which.code}[0], {len(branches) - 1}) == {number}) {{")
            self._set(results_, self.run(branch, operands))
            self.lines.append("}")
        return results_

    def _loop(self, params: dict[str, Any], operands: list[np.ndarray]) -> list[np.ndarray]:
        """A `lax.scan` that stacks no results."""
        constants, carried = jaxprs.scan_groups(params)
        if len(params["jaxpr"].out_avals) > carried:
            raise Unsupported("stacked results")
        if not params["length"]:
            return operands[constants : constants + carried]
        carry, counter = self._variables(operands[constants : constants + carried]), f"i{len(self.lines)}"
        self.lines.append(f"for (int {counter} = 0; {counter} < {params['length']}; {counter}++) {{")
        index = f"{params['length'] - 1} - {counter}" if params["reverse"] else counter
        step = Cell(f"spread_int({index})", INT, shared=True)
        rows = [self._sliced(cells, 0, step, 1)[0, ...] for cells in operands[constants + carried :]]
        results = self.run(params["jaxpr"], [*operands[:constants], *carry, *rows])
        self._set(carry, self._variables(results))  # through copies, as a result may be another carried variable
        self.lines.append("}")
        return carry

    def _variables(self, arrays: Sequence[np.ndarray]) -> list[np.ndarray]:
        """New variables with these values, which may be set again."""
        return [cells_of((self.assign(code(x), x.dtype) for x in cells.flat), cells.shape) for cells in arrays]

    def _set(self, variables: Sequence[np.ndarray], values: Sequence[np.ndarray]) -> None:
        for old, new in zip(variables, values, strict=True):
            self.lines += [f"{a.code} = {code(b)};" for a, b in zip(old.flat, new.flat, strict=True)]
