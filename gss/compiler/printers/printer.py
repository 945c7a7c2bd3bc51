"""What printing a scalar program takes in any language. No text of the user's ever reaches the output."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence

from gss.compiler.program import Assign, Block, Branch, Loop, Matrix, Product, Program, Table, Value, Variable


def indent(lines: Iterable[str]) -> list[str]:
    return [f"    {line}" for line in lines]


def hexadecimal(matrix: Matrix) -> str:
    """Its columns one after another, as little-endian float64. Both languages take long to parse so many numbers."""
    return matrix.values.astype("<f8").tobytes("F").hex()


class Printer(ABC):
    """Prints the functions of one module, which share their tables."""

    first_index: int
    true: str
    false: str
    infinity: str
    nan: str

    def __init__(self) -> None:
        self.tables: dict[Table, str] = {}
        self.matrices: dict[Matrix, str] = {}
        self._names: dict[Variable, str] = {}

    @abstractmethod
    def template(self, operation: str) -> str: ...

    @abstractmethod
    def branch(self, condition: str, then: list[str], otherwise: list[str]) -> list[str]: ...

    @abstractmethod
    def loop(self, test: list[str], condition: str, body: list[str]) -> list[str]: ...

    @abstractmethod
    def product(self, result: str, matrix: str, rows: int, vector: list[str]) -> list[str]:
        """Lines that leave the product in `result`, which can be indexed."""

    def body(self, program: Program) -> tuple[list[str], list[str]]:
        """The lines that compute a program from its argument vectors, and the expression of each result."""
        self._names = {}
        lines = [
            f"{self.value(variable)} = {vector}[{i}]"
            for vector, variables in program.inputs.items()
            for i, variable in enumerate(variables, self.first_index)
        ]
        lines += self._statements(program.body)
        return lines, [self.value(result) for result in program.body.results]

    def number(self, value: float) -> str:
        if isinstance(value, bool):
            return self.true if value else self.false
        if math.isnan(value):
            return self.nan
        return repr(value).replace("inf", self.infinity)

    def value(self, value: Value | Table) -> str:
        if isinstance(value, Variable):
            return self._names.setdefault(value, f"v{len(self._names) + 1}")
        if isinstance(value, Table):
            return self.tables.setdefault(value, f"TABLE{len(self.tables) + 1}")
        text = self.number(value)
        return f"({text})" if text.startswith("-") else text

    def _statements(self, block: Block) -> Iterator[str]:
        for statement in block.statements:
            if isinstance(statement, Assign):
                expression = self.template(statement.operation).format(*map(self.value, statement.arguments))
                yield f"{self.value(statement.target)} = {expression}"
            elif isinstance(statement, Product):
                result, targets = self.value(Variable(float)), statement.targets
                matrix = self.matrices.setdefault(statement.matrix, f"MATRIX{len(self.matrices) + 1}")
                yield from self.product(result, matrix, len(targets), list(map(self.value, statement.arguments)))
                yield from (f"{self.value(x)} = {result}[{i}]" for i, x in enumerate(targets, self.first_index))
            elif isinstance(statement, Branch):
                then, otherwise = (
                    [*self._statements(arm), *self._copy(statement.targets, arm.results)]
                    for arm in (statement.then, statement.otherwise)
                )
                yield from self.branch(self.value(statement.condition), then, otherwise)
            elif isinstance(statement, Loop):
                yield from self._copy(statement.targets, statement.starts)
                test, body = list(self._statements(statement.condition)), list(self._statements(statement.body))
                staged = [Variable(target.kind) for target in statement.targets]  # a result may be another target
                body += [*self._copy(staged, statement.body.results), *self._copy(statement.targets, staged)]
                yield from self.loop(test, self.value(statement.condition.results[0]), body)

    def _copy(self, targets: Sequence[Variable], values: Sequence[Value]) -> list[str]:
        return [f"{self.value(target)} = {self.value(value)}" for target, value in zip(targets, values, strict=True)]
