"""The scalar program: assignments, branches and loops on single numbers, each of the type that JAX gives it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gss.errors import CannotRun

BOOL, INT32, INT64, FLOAT32, FLOAT64 = map(np.dtype, ("bool", "int32", "int64", "float32", "float64"))
_PYTHON_TYPES = {bool: BOOL, int: INT32, float: FLOAT64}


class LoweringError(CannotRun):
    """A function has no scalar form."""


@dataclass(frozen=True, eq=False, slots=True)
class Variable:
    dtype: np.dtype


@dataclass(frozen=True, eq=False)
class Table:
    """A flat array that is indexed from 0 at run time. Only C can be given one that is traced, and not constant."""

    values: Any


@dataclass(frozen=True, eq=False, slots=True)
class Element:
    """`table`[`index` + `offset`]. It is read only once it is computed with, so slicing a table costs nothing."""

    table: Table
    index: "Value"
    offset: int

    @property
    def dtype(self) -> np.dtype:
        return self.table.values.dtype


# A finished program holds only variables and NumPy's scalars. Python's numbers take the type of what they meet.
Value = Variable | Element | np.generic | float | int | bool


@dataclass(frozen=True, slots=True)
class Assign:
    target: Variable
    operation: str  # a key of OPERATIONS
    arguments: tuple[Value | Table, ...]


@dataclass(frozen=True)
class Product:
    """targets = a matrix times the vector of `arguments`, in a loop.

    The matrix's entry (i, j) lies i * `down` + j * `across` after its `corner`.
    """

    targets: list[Variable]
    arguments: list[Value]
    corner: Element
    down: int
    across: int


@dataclass(frozen=True)
class Call:
    """targets = an external step of the `arguments`. All are float64."""

    targets: list[Variable]
    arguments: list[Value]
    address: Any  # a function that gives the step's address, which may have to be compiled first


@dataclass(frozen=True)
class Unsupported:
    """An operation without a scalar form. It is an error only if it survives `prune`."""

    targets: list[Variable]
    arguments: list[Value]
    message: str


@dataclass(frozen=True)
class Block:
    statements: list["Statement"]
    results: list[Value]


@dataclass(frozen=True)
class Branch:
    """targets = the results of `then` if `condition` holds, else those of `otherwise`."""

    targets: list[Variable]
    condition: Value
    then: Block
    otherwise: Block


@dataclass(frozen=True)
class Loop:
    """targets = starts; while the one result of `condition` holds, targets = the results of `body`."""

    targets: list[Variable]
    starts: list[Value]
    condition: Block
    body: Block


Statement = Assign | Product | Call | Unsupported | Branch | Loop


@dataclass(frozen=True)
class Program:
    inputs: dict[str, list[Variable]]  # vectors, by argument name
    body: Block
    scalar: bool = False  # whether the one result stands alone, and not in a vector


def dtype_of(value: Value) -> np.dtype:
    return _PYTHON_TYPES.get(type(value)) or value.dtype  # type: ignore[union-attr]


def is_constant(value: Value | Table) -> bool:
    return not isinstance(value, Variable | Element)


def variables(values: Iterable[Value | Table]) -> list[Variable]:
    return [value for value in values if isinstance(value, Variable)]


def walk(block: Block) -> Iterator[Statement]:
    """Every statement, nested ones included."""
    for statement in block.statements:
        yield statement
        if isinstance(statement, Branch):
            yield from (*walk(statement.then), *walk(statement.otherwise))
        elif isinstance(statement, Loop):
            yield from (*walk(statement.condition), *walk(statement.body))


def prune(block: Block, live: set[Variable]) -> Block:
    """`block` without dead code. Adds the variables that it reads to `live`."""
    live.update(variables(block.results))
    kept: list[Statement] = []
    for statement in reversed(block.statements):
        if isinstance(statement, Assign):
            if statement.target in live:
                live.update(variables(statement.arguments))
                kept.append(statement)
        elif not live.isdisjoint(statement.targets):
            if isinstance(statement, Branch):
                statement = _prune_branch(statement, live)
            elif isinstance(statement, Loop):
                statement = _prune_loop(statement, live)
            else:
                live.update(variables(statement.arguments))  # of an Unsupported too, so the earliest cause is named
            if isinstance(statement, Product):
                live.update(variables([statement.corner.index]))
            kept.append(statement)
    return Block(kept[::-1], block.results)


def _prune_to(block: Block, used: list[int], live: set[Variable]) -> Block:
    return prune(Block(block.statements, [block.results[i] for i in used]), live)


def _prune_branch(branch: Branch, live: set[Variable]) -> Branch:
    used = [i for i, target in enumerate(branch.targets) if target in live]
    live.update(variables([branch.condition]))
    then, otherwise = _prune_to(branch.then, used, live), _prune_to(branch.otherwise, used, live)
    return Branch([branch.targets[i] for i in used], branch.condition, then, otherwise)


def _prune_loop(loop: Loop, live: set[Variable]) -> Loop:
    condition = prune(loop.condition, live)
    while True:  # a live target may need other targets from the round before
        used = [i for i, target in enumerate(loop.targets) if target in live]
        body = _prune_to(loop.body, used, live)
        if len(used) == sum(target in live for target in loop.targets):
            break
    starts = [loop.starts[i] for i in used]
    live.update(variables(starts))
    return Loop([loop.targets[i] for i in used], starts, condition, body)
