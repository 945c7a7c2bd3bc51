"""Scalar programs as machine code."""

import ctypes
from collections.abc import Mapping
from typing import Any

import numba
import numpy as np
from numpy.typing import ArrayLike

from baselines.trees.native import intrinsics
from baselines.trees.native.compiler import c_function, load_source
from gss.compiler.printers.numba_source import numba_source
from gss.compiler.program import Program


class Compiled:
    """A program as the C function void(double *input, ..., double *out)."""

    def __init__(self, program: Program, function: Any) -> None:
        self._program = program
        self._function = c_function(function, *[numba.types.CPointer(numba.float64)] * (len(program.inputs) + 1))
        self.address: int = self._function.address

    def __call__(self, *vectors: ArrayLike) -> np.ndarray:
        """The results as a flat float vector. Slow, and meant for checks."""
        arrays = [
            np.ascontiguousarray(vector, np.float64).reshape(len(variables))
            for vector, variables in zip(vectors, self._program.inputs.values(), strict=True)
        ]
        out = np.empty(len(self._program.body.results))
        self._function.ctypes(*(array.ctypes.data_as(ctypes.POINTER(ctypes.c_double)) for array in (*arrays, out)))
        return out


def compile_programs(programs: Mapping[str, Program]) -> dict[str, Compiled]:
    module = load_source(numba_source(programs, intrinsics.__name__))
    return {name: Compiled(program, getattr(module, name)) for name, program in programs.items()}
