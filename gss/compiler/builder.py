"""Writes a scalar program, folding constants and reusing repeated expressions as it goes."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from gss.compiler.operations import OPERATIONS
from gss.compiler.program import (
    BOOL,
    FLOAT64,
    INT32,
    Assign,
    Block,
    Branch,
    Call,
    Element,
    Loop,
    Product,
    Statement,
    Table,
    Value,
    Variable,
    dtype_of,
    is_constant,
)

MAX_OPERATIONS = 50_000  # compiling many more takes longer than anybody would wait

_NEUTRAL = {"add": 0, "mul": 1}


class TooLarge(Exception):
    pass


def typed(number: Any, dtype: np.dtype) -> Any:
    """A constant. An integer that does not fit wraps around."""
    return np.asarray(number).astype(dtype)[()]


class Builder:
    def __init__(self) -> None:
        self.statements: list[Statement] = []
        self.size = 0
        self._known: dict[tuple, Variable] = {}
        self._tables: dict[tuple, Table] = {}

    def __call__(self, operation: str, *arguments: Value) -> Value:
        """The value of one of OPERATIONS."""
        operands = arguments[1:] if operation == "select" else arguments
        dtype = dtype_of(next((x for x in operands if hasattr(x, "dtype")), operands[0]))
        if dtype == BOOL and operation in ("lt", "le"):  # true is -1 in C
            return self(operation, *(self.convert(x, INT32) for x in arguments))
        values = tuple(self.read(x, dtype) for x in arguments)
        result = BOOL if OPERATIONS[operation].compares else dtype
        if all(map(is_constant, values)):
            with np.errstate(all="ignore"):
                return typed(OPERATIONS[operation].fold(*values), result)  # type: ignore[misc]
        simpler = _simplify(operation, values)
        return self._assign(operation, values, result) if simpler is None else simpler

    def read(self, x: Value, dtype: np.dtype | None = None) -> Variable | np.generic:
        """`x` as a statement can hold it. A Python number becomes one of type `dtype`."""
        if isinstance(x, Variable | np.generic):
            return x
        if isinstance(x, Element):
            return self._assign("lookup", (x.table, self.read(x.index), np.int32(x.offset)), x.dtype)
        return typed(x, dtype or dtype_of(x))

    def _assign(self, operation: str, arguments: tuple[Value | Table, ...], dtype: np.dtype) -> Variable:
        key = (operation, dtype, *(x.tobytes() if isinstance(x, np.generic) else x for x in arguments))
        if key not in self._known:
            self._grow(1)
            self._known[key] = Variable(dtype)
            self.statements.append(Assign(self._known[key], operation, arguments))
        return self._known[key]

    def _grow(self, operations: int) -> None:
        self.size += operations
        if self.size > MAX_OPERATIONS:
            raise TooLarge

    def convert(self, x: Value, dtype: np.dtype) -> Value:
        """As JAX does: a float that an integer type cannot hold gives the nearest that it can, and NaN gives 0."""
        source = dtype_of(x)
        if source == dtype:
            return x
        if source == BOOL:
            return self("select", x, dtype.type(1), dtype.type(0))
        if dtype == BOOL:
            return self("ne", x, 0)
        if dtype.kind == "f":
            return self._cast("to_float", x, dtype)
        if source.kind != "f":
            return self._cast("wrap", x, dtype)
        least, most = np.iinfo(dtype).min, np.iinfo(dtype).max
        too_large = self("le", float(most + 1), x)
        inside = self("select", self("or", too_large, self.is_nan(x)), 0, self.maximum(x, float(least)))
        return self("select", too_large, most, self._cast("truncate", inside, dtype))

    def bitcast(self, x: Value, dtype: np.dtype) -> Value:
        """The number of another type with the same bits."""
        value = self.read(x)
        return value.view(dtype) if isinstance(value, np.generic) else self._assign("bitcast", (value,), dtype)

    def _cast(self, operation: str, x: Value, dtype: np.dtype) -> Value:
        with np.errstate(all="ignore"):
            return typed(x, dtype) if is_constant(x) else self._assign(operation, (self.read(x),), dtype)

    def negate(self, x: Value) -> Value:
        return self("xor", x, -1)

    def is_nan(self, x: Value) -> Value:
        return self("ne", x, x) if dtype_of(x).kind == "f" else np.False_

    def maximum(self, x: Value, y: Value) -> Value:
        """NaN if either is, as in JAX."""
        x, y = (y, x) if is_constant(x) else (x, y)
        return self("select", self("or", self("lt", x, y), self.is_nan(y)), y, x)

    def minimum(self, x: Value, y: Value) -> Value:
        x, y = (y, x) if is_constant(x) else (x, y)
        return self("select", self("or", self("lt", y, x), self.is_nan(y)), y, x)

    def clamp(self, low: Value, x: Value, high: Value) -> Value:
        return self.minimum(self.maximum(x, low), high)

    def all(self, conditions: Iterable[Value]) -> Value:
        return reduce(partial(self, "and"), [np.True_, *conditions])

    def any(self, conditions: Iterable[Value]) -> Value:
        return reduce(partial(self, "or"), [np.False_, *conditions])

    def dot(self, xs: Iterable[Value], ys: Iterable[Value]) -> Value:
        """The sum of products. Constant zeros drop their terms, so a sparse matrix costs only its entries."""
        total: Value = 0
        for x, y in zip(xs, ys, strict=True):
            if x != 0 and y != 0:
                plus, times = ("or", "and") if dtype_of(x) == BOOL else ("add", "mul")
                total = self(plus, total, self(times, x, y))
        return total

    def table(self, values: np.ndarray) -> Table:
        """Of the constants in a vector."""
        return self._tables.setdefault((values.dtype, values.tobytes()), Table(values))

    def product(self, corner: Element, rows: int, down: int, across: int, vector: Sequence[Value]) -> list[Value]:
        """A matrix of floats that lies in a table, as `Product` describes, times a `vector`."""
        self._grow(rows + len(vector))
        targets = [Variable(corner.dtype) for _ in range(rows)]
        self.statements.append(Product(targets, list(map(self.read, vector)), corner, down, across))
        return list(targets)

    def call(self, address: Callable[[], int], arguments: Sequence[Value], results: int) -> list[Value]:
        """The `results`, in float64, of an external step."""
        targets = [Variable(FLOAT64) for _ in range(results)]
        self.statements.append(Call(targets, [self.read(self.convert(x, FLOAT64)) for x in arguments], address))
        return list(targets)

    def pick(self, index: Value, options: Sequence[Value]) -> Value:
        """options[index], for an int32 that is within range."""
        if is_constant(index):
            return options[int(index)]  # type: ignore[arg-type]
        if len(options) > 2 and all(map(is_constant, options)):
            return self.read(Element(self.table(np.array(options, dtype_of(options[0]))), index, 0))
        first = options[0]
        if isinstance(first, Element) and (offsets := offsets_from(first, options)) is not None:
            return Element(first.table, self("add", first.index, self._offset(index, offsets)), first.offset)
        picked = first
        for i, option in enumerate(options[1:], 1):
            picked = self("select", self("eq", index, i), option, picked)
        return picked

    def _offset(self, index: Value, offsets: np.ndarray) -> Value:
        strides = np.unique(np.diff(offsets))
        return self("mul", index, strides[0]) if len(strides) == 1 else self.pick(index, list(offsets))

    def branch(
        self, condition: Value, then: Callable[[], list[Value]], otherwise: Callable[[], list[Value]]
    ) -> list[Value]:
        """The results of one of two functions. The other does not run."""
        if is_constant(condition):
            return then() if condition else otherwise()
        condition = self.read(condition)
        blocks = self.block(then), self.block(otherwise)
        targets = [Variable(dtype_of(result)) for result in blocks[0].results]
        self.statements.append(Branch(targets, condition, *blocks))
        return list(targets)

    def loop(
        self,
        starts: list[Value],
        condition: Callable[[list[Value]], Value],
        body: Callable[[list[Value]], list[Value]],
    ) -> list[Value]:
        starts = list(map(self.read, starts))
        targets = [Variable(dtype_of(start)) for start in starts]
        carried: list[Value] = list(targets)
        blocks = self.block(lambda: [condition(carried)]), self.block(lambda: body(carried))
        self.statements.append(Loop(targets, starts, *blocks))
        return carried

    def block(self, write: Callable[[], list[Value]]) -> Block:
        """What a function writes, apart from what came before, and its results."""
        outer = self.statements, self._known
        self.statements, self._known = [], dict(self._known)
        try:
            return Block(self.statements, list(map(self.read, write())))
        finally:
            self.statements, self._known = outer


def offsets_from(first: Element, values: Iterable[Value]) -> np.ndarray | None:
    """How far after `first` each of the `values` lies in its table. None unless that is known for them all."""
    offsets = []
    for x in values:
        if not isinstance(x, Element) or x.table is not first.table or x.index != first.index:
            return None
        offsets.append(x.offset - first.offset)
    return np.array(offsets, INT32)


def _simplify(operation: str, arguments: tuple[Value, ...]) -> Value | None:
    """An argument that equals the result whatever the variables hold, or None."""
    if operation == "select":
        condition, x, y = arguments
        if is_constant(condition):
            return x if condition else y
        return x if x is y else None
    if len(arguments) != 2:
        return None
    constant, other = arguments if is_constant(arguments[0]) else arguments[::-1]
    if not isinstance(constant, np.generic):
        return None
    if operation == "sub":
        return other if other is arguments[0] and constant == 0 else None
    if operation in ("and", "or") and constant.dtype == BOOL:
        return other if constant == (operation == "and") else constant
    return other if operation in _NEUTRAL and constant == _NEUTRAL[operation] else None
