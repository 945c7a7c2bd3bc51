"""The scalar program: assignments, branches and loops on float64, int64 and bool. Only constant arrays are left."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from gss.errors import CannotRun


class LoweringError(CannotRun):
    """A function has no scalar form."""


@dataclass(frozen=True, eq=False)
class Variable:
    kind: type  # float, int or bool


@dataclass(frozen=True, eq=False)
class Table:
    """Constants of one kind, indexed from 0 at run time."""

    values: tuple[float, ...]


Value = Variable | float | int | bool


@dataclass(frozen=True)
class Assign:
    target: Variable
    operation: str  # a key of OPERATIONS
    arguments: tuple[Value | Table, ...]


@dataclass(frozen=True, eq=False)
class Matrix:
    """Constant floats [rows, columns]."""

    values: np.ndarray


@dataclass(frozen=True)
class Product:
    """targets = `matrix` times the vector of `arguments`, in a loop."""

    targets: list[Variable]
    matrix: Matrix
    arguments: list[Value]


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


Statement = Assign | Product | Unsupported | Branch | Loop


@dataclass(frozen=True)
class Program:
    inputs: dict[str, list[Variable]]  # vectors of floats, by argument name
    body: Block
    scalar: bool  # whether the one result stands alone, and not in a vector
    single_precision: bool  # whether the JAX original rounds to float32 somewhere, which this program never does


def kind_of(value: Value) -> type:
    return value.kind if isinstance(value, Variable) else type(value)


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
    live.update(_variables(block.results))
    kept: list[Statement] = []
    for statement in reversed(block.statements):
        if isinstance(statement, Assign):
            if statement.target in live:
                live.update(_variables(statement.arguments))
                kept.append(statement)
        elif not live.isdisjoint(statement.targets):
            if isinstance(statement, Branch):
                statement = _prune_branch(statement, live)
            elif isinstance(statement, Loop):
                statement = _prune_loop(statement, live)
            else:
                live.update(_variables(statement.arguments))  # of an Unsupported too, so the earliest cause is named
            kept.append(statement)
    return Block(kept[::-1], block.results)


def _variables(values: Iterable[Value | Table]) -> list[Variable]:
    return [value for value in values if isinstance(value, Variable)]


def _prune_to(block: Block, used: list[int], live: set[Variable]) -> Block:
    return prune(Block(block.statements, [block.results[i] for i in used]), live)


def _prune_branch(branch: Branch, live: set[Variable]) -> Branch:
    used = [i for i, target in enumerate(branch.targets) if target in live]
    live.update(_variables([branch.condition]))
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
    live.update(_variables(starts))
    return Loop([loop.targets[i] for i in used], starts, condition, body)
