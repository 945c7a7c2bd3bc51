"""What printing a scalar program takes in any language. No text of the user's ever reaches the output."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from gss.compiler.program import (
    FLOAT64,
    Assign,
    Block,
    Branch,
    Call,
    Loop,
    Product,
    Program,
    Table,
    Value,
    Variable,
    dtype_of,
)


def indent(lines: Iterable[str]) -> list[str]:
    return [f"    {line}" for line in lines]


def hexadecimal(table: Table) -> str:
    """Its bytes, little-endian. Numba and Julia take long to parse many numbers."""
    return table.values.astype(table.values.dtype.newbyteorder("<")).tobytes().hex()


class Printer(ABC):
    """Prints the functions of one module, which share their tables."""

    def __init__(self) -> None:
        self.tables: dict[Table, str] = {}
        self._names: dict[Variable, str] = {}

    @abstractmethod
    def number(self, value: np.generic) -> str: ...

    @abstractmethod
    def assign(self, statement: Assign) -> list[str]: ...

    @abstractmethod
    def branch(self, statement: Branch) -> list[str]: ...

    @abstractmethod
    def loop(self, statement: Loop) -> list[str]: ...

    @abstractmethod
    def product(self, statement: Product) -> list[str]: ...

    @abstractmethod
    def call(self, statement: Call) -> list[str]: ...

    def value(self, value: Value | Table) -> str:
        if isinstance(value, Variable):
            return self._names.setdefault(value, f"v{len(self._names) + 1}")
        if isinstance(value, Table):
            return self.tables.setdefault(value, f"TABLE{len(self.tables) + 1}")
        assert isinstance(value, np.generic)
        return self.number(value)

    def new_name(self) -> str:
        return self.value(Variable(FLOAT64))

    def statements(self, block: Block) -> Iterator[str]:
        for statement in block.statements:
            yield from getattr(self, type(statement).__name__.lower())(statement)


class ScalarPrinter(Printer):
    """For a language that runs one rollout at a time. A function's arguments and float results are float64."""

    first_index: int

    @abstractmethod
    def expression(self, operation: str, dtype: np.dtype, *arguments: str) -> str: ...

    @abstractmethod
    def if_else(self, condition: str, then: list[str], otherwise: list[str]) -> list[str]: ...

    @abstractmethod
    def repeat(self, test: list[str], condition: str, body: list[str]) -> list[str]: ...

    def body(self, program: Program) -> tuple[list[str], list[str]]:
        """The lines that compute a program from its argument vectors, and the expression of each result."""
        lines = [
            f"{self.value(variable)} = {self.expression('to_float', variable.dtype, f'{vector}[{i}]')}"
            for vector, variables in program.inputs.items()
            for i, variable in enumerate(variables, self.first_index)
        ]
        lines += self.statements(program.body)
        results = [
            self.expression("to_float", FLOAT64, self.value(x)) if dtype_of(x).kind == "f" else self.value(x)
            for x in program.body.results
        ]
        return lines, results

    def assign(self, statement: Assign) -> list[str]:
        expression = self.expression(statement.operation, statement.target.dtype, *map(self.value, statement.arguments))
        return [f"{self.value(statement.target)} = {expression}"]

    def branch(self, statement: Branch) -> list[str]:
        then, otherwise = (
            [*self.statements(arm), *self._copy(statement.targets, arm.results)]
            for arm in (statement.then, statement.otherwise)
        )
        return self.if_else(self.value(statement.condition), then, otherwise)

    def loop(self, statement: Loop) -> list[str]:
        starts = self._copy(statement.targets, statement.starts)
        test = list(self.statements(statement.condition))
        staged = [Variable(target.dtype) for target in statement.targets]  # a result may be another target
        body = [*self.statements(statement.body), *self._copy(staged, statement.body.results)]
        body += self._copy(statement.targets, staged)
        return starts + self.repeat(test, self.value(statement.condition.results[0]), body)

    def unpack(self, targets: Sequence[Variable], vector: str) -> list[str]:
        return [f"{self.value(target)} = {vector}[{i}]" for i, target in enumerate(targets, self.first_index)]

    def _copy(self, targets: Sequence[Variable], values: Sequence[Value]) -> list[str]:
        return [f"{self.value(target)} = {self.value(value)}" for target, value in zip(targets, values, strict=True)]
