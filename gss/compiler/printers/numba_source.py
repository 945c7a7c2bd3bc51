"""Prints scalar programs as Python for Numba."""

from collections.abc import Mapping

from gss.compiler.operations import OPERATIONS
from gss.compiler.printers.printer import Printer, hexadecimal, indent
from gss.compiler.program import Program

_HEADER = """\
import math

import numpy as np

from baselines.trees.native.intrinsics import bits, from_bits, on_stack, product, quotient, select, threefry
"""


class _NumbaPrinter(Printer):
    first_index, true, false, infinity, nan = 0, "True", "False", "math.inf", "math.nan"

    def template(self, operation: str) -> str:
        return OPERATIONS[operation].numba

    def branch(self, condition: str, then: list[str], otherwise: list[str]) -> list[str]:
        return [f"if {condition}:", *indent(then), "else:", *indent(otherwise)]

    def loop(self, test: list[str], condition: str, body: list[str]) -> list[str]:
        return ["while True:", *indent([*test, f"if not {condition}:", "    break", *body])]

    def product(self, result: str, matrix: str, rows: int, vector: list[str]) -> list[str]:
        return [
            f"{result}, vector = on_stack({rows}), on_stack({len(vector)})",
            *(f"vector[{i}] = {entry}" for i, entry in enumerate(vector)),
            f"product({matrix}, vector, {result}, {rows}, {len(vector)})",
        ]


def numba_source(programs: Mapping[str, Program]) -> str:
    """A module with a function for each program. Each writes its results to a last argument, `out`."""
    printer = _NumbaPrinter()
    lines = []
    for name, program in programs.items():
        body, results = printer.body(program)
        body += [f"out[{i}] = {result}" for i, result in enumerate(results)]
        lines += ["", "", f"def {name}({', '.join([*program.inputs, 'out'])}):", *indent(body)]
    tables = [
        f"{name} = np.array([{', '.join(map(printer.number, table.values))}])" for table, name in printer.tables.items()
    ]
    tables += [
        f'{name} = np.frombuffer(bytes.fromhex("{hexadecimal(x)}"), "<f8")' for x, name in printer.matrices.items()
    ]
    return "\n".join([_HEADER, *tables, *lines, ""])
