"""Writes a scalar program, folding constants and reusing repeated expressions as it goes."""

from collections import ChainMap
from collections.abc import Callable, Iterable, Sequence
from functools import partial, reduce

import numpy as np

from gss.compiler.operations import OPERATIONS
from gss.compiler.program import (
    Assign,
    Block,
    Branch,
    Loop,
    Matrix,
    Product,
    Statement,
    Table,
    Value,
    Variable,
    kind_of,
)

MAX_OPERATIONS = 50_000  # compiling many more takes Numba and Julia longer than anybody would wait

_NEUTRAL = {"add": 0, "mul": 1}


class TooLarge(Exception):
    pass


def is_constant(value: Value | Table) -> bool:
    return not isinstance(value, Variable)


class Builder:
    def __init__(self) -> None:
        self.statements: list[Statement] = []
        self.size = 0
        self._known: ChainMap[tuple, Variable] = ChainMap()
        self._tables: dict[tuple, Table] = {}
        self._matrices: dict[tuple, Matrix] = {}

    def __call__(self, operation: str, *arguments: Value) -> Value:
        """The value of one of OPERATIONS."""
        kind = OPERATIONS[operation].kind or kind_of(arguments[-1])
        if all(map(is_constant, arguments)):
            with np.errstate(all="ignore"):
                return kind(OPERATIONS[operation].fold(*arguments))
        simpler = _simplify(operation, arguments)
        return self._assign(operation, arguments, kind) if simpler is None else simpler

    def _assign(self, operation: str, arguments: tuple[Value | Table, ...], kind: type) -> Variable:
        key = (operation, *(x if isinstance(x, Variable | Table) else repr(x) for x in arguments))
        if key not in self._known:
            self._grow(1)
            self._known[key] = Variable(kind)
            self.statements.append(Assign(self._known[key], operation, arguments))
        return self._known[key]

    def _grow(self, operations: int) -> None:
        self.size += operations
        if self.size > MAX_OPERATIONS:
            raise TooLarge

    def negate(self, x: Value) -> Value:
        return self("xor", x, True if kind_of(x) is bool else -1)

    def is_nan(self, x: Value) -> Value:
        return self("ne", x, x) if kind_of(x) is float else False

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
        return reduce(partial(self, "and"), [True, *conditions])

    def any(self, conditions: Iterable[Value]) -> Value:
        return reduce(partial(self, "or"), [False, *conditions])

    def dot(self, xs: Iterable[Value], ys: Iterable[Value], kind: type = float) -> Value:
        """The sum of products. Constant zeros drop their terms, so a sparse matrix costs only its entries."""
        total = kind(0)
        for x, y in zip(xs, ys, strict=True):
            if x != 0 and y != 0:
                total = self("or", total, self("and", x, y)) if kind is bool else self("add", total, self("mul", x, y))
        return total

    def product(self, matrix: np.ndarray, vector: Sequence[Value]) -> list[Value]:
        """A constant `matrix` of floats [rows, columns] times a `vector`, as a loop."""
        self._grow(sum(matrix.shape))
        shared = self._matrices.setdefault((matrix.shape, matrix.tobytes()), Matrix(matrix))
        targets = [Variable(float) for _ in matrix]
        self.statements.append(Product(targets, shared, list(vector)))
        return list(targets)

    def pick(self, index: Value, options: Sequence[Value]) -> Value:
        """options[index], for an index that is within range."""
        if not isinstance(index, Variable):
            return options[int(index)]
        if len(options) > 2 and all(map(is_constant, options)):
            table = self._tables.setdefault((type(options[0]), *options), Table(tuple(options)))  # type: ignore[arg-type]
            return self._assign("lookup", (table, index), kind_of(options[0]))
        picked = options[0]
        for i, option in enumerate(options[1:], 1):
            picked = self("select", self("eq", index, i), option, picked)
        return picked

    def branch(
        self, condition: Value, then: Callable[[], list[Value]], otherwise: Callable[[], list[Value]]
    ) -> list[Value]:
        """The results of one of two functions. The other does not run."""
        if is_constant(condition):
            return then() if condition else otherwise()
        blocks = self._block(then), self._block(otherwise)
        targets = [Variable(kind_of(result)) for result in blocks[0].results]
        self.statements.append(Branch(targets, condition, *blocks))
        return list(targets)

    def loop(
        self,
        starts: list[Value],
        condition: Callable[[list[Value]], Value],
        body: Callable[[list[Value]], list[Value]],
    ) -> list[Value]:
        targets = [Variable(kind_of(start)) for start in starts]
        carried: list[Value] = list(targets)
        blocks = self._block(lambda: [condition(carried)]), self._block(lambda: body(carried))
        self.statements.append(Loop(targets, starts, *blocks))
        return carried

    def _block(self, write: Callable[[], list[Value]]) -> Block:
        outer = self.statements, self._known
        self.statements, self._known = [], self._known.new_child()
        block = Block(self.statements, write())
        self.statements, self._known = outer
        return block


def _simplify(operation: str, arguments: tuple[Value, ...]) -> Value | None:
    """An argument that equals the result whatever the variables hold, or None."""
    if operation == "select":
        condition, x, y = arguments
        if is_constant(condition):
            return x if condition else y
        return x if x is y else None
    if len(arguments) != 2:
        return None
    if (operation, arguments[1]) in (("sub", 0), ("div", 1)):
        return arguments[0]
    constant, other = arguments if is_constant(arguments[0]) else arguments[::-1]
    if operation in ("and", "or") and isinstance(constant, bool):
        return other if constant == (operation == "and") else constant
    return other if constant == _NEUTRAL.get(operation) else None
