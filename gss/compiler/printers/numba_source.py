"""Prints scalar programs as Python for Numba."""

from collections.abc import Mapping

import numpy as np

from gss.compiler.operations import OPERATIONS
from gss.compiler.printers.printer import ScalarPrinter, hexadecimal, indent
from gss.compiler.program import BOOL, Call, Product, Program

_HEADER = """\
import math

import numpy as np
from numpy import float32, float64, inf, int8, int16, int32, int64, nan, uint8, uint16, uint32, uint64

from {helpers} import bitcast, call, on_stack, product, quotient, select, threefry
"""
# Numba widens the results of other operations, and those of all operations on integers, to 64 bits.
_KEEP_A_FLOATS_TYPE = "add", "sub", "mul", "div", "neg", "abs"
_KEEP_ANY_TYPE = "select", "lookup", "to_float", "truncate", "wrap", "bitcast"


class _NumbaPrinter(ScalarPrinter):
    first_index = 0

    def __init__(self) -> None:
        super().__init__()
        self.constants: dict[str, str] = {}  # as globals, which Numba types far sooner than a cast

    def number(self, value: np.generic) -> str:
        if value.dtype == BOOL:
            return str(value)
        return self.constants.setdefault(f"{value.dtype}({value.item()!r})", f"C{len(self.constants) + 1}")

    def expression(self, operation: str, dtype: np.dtype, *arguments: str) -> str:
        text = OPERATIONS[operation].numba.format(*arguments, type=dtype)
        keeps = dtype == BOOL or operation in _KEEP_ANY_TYPE or (dtype.kind == "f" and operation in _KEEP_A_FLOATS_TYPE)
        return text if keeps else f"{dtype}({text})"

    def if_else(self, condition: str, then: list[str], otherwise: list[str]) -> list[str]:
        return [f"if {condition}:", *indent(then), "else:", *indent(otherwise)]

    def repeat(self, test: list[str], condition: str, body: list[str]) -> list[str]:
        return ["while True:", *indent([*test, f"if not {condition}:", "    break", *body])]

    def product(self, statement: Product) -> list[str]:
        sizes = f"{len(statement.targets)}, {len(statement.arguments)}"
        return self._on_vectors(statement, f"product({self.value(statement.corner.table)}, {{}}, {{}}, {sizes})")

    def call(self, statement: Call) -> list[str]:
        return self._on_vectors(statement, f"call({statement.address()}, (1, {{}}, {{}}))")

    def _on_vectors(self, statement: Product | Call, line: str) -> list[str]:
        """Around a `line` with places for two vectors, which computes the second from the first."""
        zero = self.number(statement.targets[0].dtype.type(0))
        vector, result = self.new_name(), self.new_name()
        return [
            f"{vector} = on_stack({len(statement.arguments)}, {zero})",
            f"{result} = on_stack({len(statement.targets)}, {zero})",
            *(f"{vector}[{i}] = {self.value(entry)}" for i, entry in enumerate(statement.arguments)),
            line.format(vector, result),
            *self.unpack(statement.targets, result),
        ]


def numba_source(programs: Mapping[str, Program], helpers: str) -> str:
    """A module with a function for each program. Each writes its results to a last argument, `out`.

    `helpers` names the module that has the machine operations which Numba has no spelling for.
    """
    printer = _NumbaPrinter()
    lines = []
    for name, program in programs.items():
        body, results = printer.body(program)
        body += [f"out[{i}] = {result}" for i, result in enumerate(results)]
        lines += ["", "", f"def {name}({', '.join([*program.inputs, 'out'])}):", *indent(body)]
    constants = [f"{name} = {number}" for number, name in printer.constants.items()]
    tables = [
        f'{name} = np.frombuffer(bytes.fromhex("{hexadecimal(table)}"), "{table.values.dtype.newbyteorder("<").str}")'
        for table, name in printer.tables.items()
    ]
    return "\n".join([_HEADER.format(helpers=helpers), *constants, *tables, *lines, ""])
