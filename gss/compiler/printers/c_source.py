"""Prints a scalar program as C that computes it for a vector of rollouts, one in each lane.

Every variable is a vector, of the types in vectors.h. Where lanes would take different paths, all take each path, and
a mask keeps each lane's own results. The tables, and the addresses of external steps, are given at run time.
"""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from gss.compiler.operations import OPERATIONS
from gss.compiler.printers.printer import Printer
from gss.compiler.program import (
    BOOL,
    Assign,
    Block,
    Branch,
    Call,
    Loop,
    Product,
    Table,
    Value,
    Variable,
    dtype_of,
    walk,
)

_MOST_COMPARED = 12  # entries of a table; for more, fetching each lane's entry is quicker than comparing with them all


def c_type(dtype: np.dtype) -> str:
    """Of a vector. With `_one` after it, of a single lane."""
    return "mask" if dtype == BOOL else f"{dtype.kind}{8 * dtype.itemsize}"


class CPrinter(Printer):
    """For a `body` whose inputs are the same in every lane, apart from the `varying` ones."""

    def __init__(self, body: Block, varying: Iterable[Variable]) -> None:
        super().__init__()
        self._varying = _reached(body, set(varying))
        self._active = "active"  # the mask of the lanes whose results matter
        self._addresses: dict[int, Table] = {}

    def number(self, value: np.generic) -> str:
        number = -int(value.item()) if value.dtype == BOOL else value.item()
        if isinstance(number, int):
            text = f"{number % 2**64}u"
        else:
            text = number.hex() if math.isfinite(number) else str(number).replace("inf", "infinity").upper()
        return f"all({c_type(value.dtype)}, {text})"

    def declare(self, target: Variable, expression: str) -> str:
        return f"{c_type(target.dtype)} {self.value(target)} = {expression};"

    def assign(self, statement: Assign) -> list[str]:
        kind = c_type(statement.target.dtype)
        if statement.operation == "lookup":
            return [self.declare(statement.target, self._lookup(kind, *statement.arguments))]  # type: ignore[arg-type]
        template = OPERATIONS[statement.operation].c
        return [self.declare(statement.target, template.format(*map(self.value, statement.arguments), type=kind))]

    def _lookup(self, kind: str, table: Table, index: Value, offset: np.generic) -> str:
        start = f"{self.value(table)} + {offset}"
        if index not in self._varying:
            return f"all({kind}, ({start})[{self._first_lane(index)}])"
        if (entries := table.values.size - offset.item()) <= _MOST_COMPARED:
            return f"choose({kind}, {start}, {entries}, {self.value(index)})"
        return f"gather({kind}, {start}, {self.value(index)})"

    def _first_lane(self, index: Value) -> str:
        return f"{self.value(index)}[0]" if isinstance(index, Variable) else str(index)

    def branch(self, statement: Branch) -> list[str]:
        condition = self.value(statement.condition)
        lines = [self.declare(target, "{0}") for target in statement.targets]
        if statement.condition not in self._varying:
            then, otherwise = (self._set(statement.targets, arm) for arm in (statement.then, statement.otherwise))
            return [*lines, f"if ({condition}[0]) {{", *then, "} else {", *otherwise, "}"]
        for arm, taken in (statement.then, condition), (statement.otherwise, f"~{condition}"):
            lanes = self.new_name()
            lines += [f"mask {lanes} = {self._active} & {taken};", f"if (any({lanes})) {{"]
            lines += [*self._set(statement.targets, arm, lanes), "}"]
        return lines

    def loop(self, statement: Loop) -> list[str]:
        lines = list(map(self.declare, statement.targets, map(self.value, statement.starts)))
        (holds,) = statement.condition.results
        if holds not in self._varying:
            test = [*self.statements(statement.condition), f"if (!({self.value(holds)})[0]) break;"]
            return [*lines, "for (;;) {", *test, *self._set(statement.targets, statement.body), "}"]
        lanes = self.new_name()
        lines += [f"for (mask {lanes} = {self._active};;) {{", *self._in_lanes(statement.condition, lanes)]
        lines += [f"{lanes} &= {self.value(holds)};", f"if (!any({lanes})) break;"]
        return [*lines, *self._set(statement.targets, statement.body, lanes), "}"]

    def _in_lanes(self, block: Block, lanes: str) -> list[str]:
        outer, self._active = self._active, lanes
        lines = list(self.statements(block))
        self._active = outer
        return lines

    def _set(self, targets: Sequence[Variable], block: Block, lanes: str | None = None) -> list[str]:
        """Run a block and give its results to the `targets`, in these `lanes` only. A result may be another target."""
        lines = self._in_lanes(block, lanes or self._active)
        staged = [Variable(target.dtype) for target in targets]
        lines += map(self.declare, staged, map(self.value, block.results))
        for target, result in zip(map(self.value, targets), map(self.value, staged), strict=True):
            lines.append(f"{target} = pick({lanes}, {result}, {target});" if lanes else f"{target} = {result};")
        return lines

    def product(self, statement: Product) -> list[str]:
        corner, kind = statement.corner, c_type(statement.corner.dtype)
        start = f"{self.value(corner.table)} + {corner.offset}"
        if corner.index in self._varying:  # each lane has a matrix of its own
            function, start = "product_by_lane", f"{start}, {self.value(corner.index)}"
        else:
            function, start = "product", f"{start} + {self._first_lane(corner.index)}"
        return self._on_arrays(statement, f"{function}_{kind}", f"{start}, {statement.down}, {statement.across}")

    def call(self, statement: Call) -> list[str]:
        address = statement.address()
        table = self._addresses.setdefault(address, Table(np.array([address], np.uint64).view(np.uint32)))
        return self._on_arrays(statement, "call_external", f"{self.value(table)}, {self._active}")

    def _on_arrays(self, statement: Product | Call, function: str, others: str) -> list[str]:
        vector, result, kind = self.new_name(), self.new_name(), c_type(dtype_of(statement.targets[0]))
        rows, columns = len(statement.targets), len(statement.arguments)
        return [
            f"{kind} {vector}[] = {{{', '.join(map(self.value, statement.arguments))}}}, {result}[{rows}];",
            f"{function}({result}, {rows}, {vector}, {columns}, {others});",
            *(self.declare(target, f"{result}[{i}]") for i, target in enumerate(statement.targets)),
        ]


def _reached(body: Block, found: set[Variable]) -> set[Variable]:
    """The variables that depend on those `found`, with them."""
    flows = list(_flows(body))
    while True:  # a loop carries a dependence backwards
        count = len(found)
        for targets, sources in flows:
            if not found.isdisjoint(sources):
                found.update(targets)
        if len(found) == count:
            return found


def _flows(body: Block) -> Iterator[tuple[Sequence[Variable], Sequence[Value | Table]]]:
    """Variables, and what they are computed from."""
    for statement in walk(body):
        if isinstance(statement, Assign):
            yield [statement.target], statement.arguments
        elif isinstance(statement, Branch):
            for target, *results in zip(
                statement.targets, statement.then.results, statement.otherwise.results, strict=True
            ):
                yield [target], [statement.condition, *results]
        elif isinstance(statement, Loop):
            for target, *results in zip(statement.targets, statement.starts, statement.body.results, strict=True):
                yield [target], [*statement.condition.results, *results]
        elif isinstance(statement, Product):
            yield statement.targets, [statement.corner.index, *statement.arguments]
        else:
            yield statement.targets, statement.arguments
