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

_VECTOR = numba.types.CPointer(numba.float64)
# In one function the successor stays in registers, and in the domain's own precision, from `step` to the other two.
_TRANSITION = """
from baselines.trees.native.compiler import inner

inner_step, inner_reward, inner_terminal = inner(step), inner(reward), inner(terminal)


def transition(s, a, xi, sp, outcome):
    inner_step(s, a, xi, sp)
    inner_reward(s, a, sp, outcome)
    reward = outcome[0]
    inner_terminal(sp, outcome)
    outcome[0], outcome[1] = reward, outcome[0]
"""


class Compiled:
    """A program as the C function void(double *input, ..., double *out)."""

    def __init__(self, program: Program, function: Any) -> None:
        self._program = program
        self._function = c_function(function, *[_VECTOR] * (len(program.inputs) + 1))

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


def search_functions(programs: Mapping[str, Program]) -> tuple[int, int]:
    """The addresses of a domain's `transition`, and of its guide or else 0."""
    module = load_source(numba_source(programs, intrinsics.__name__) + _TRANSITION)
    guide = c_function(module.guide, _VECTOR, _VECTOR).address if "guide" in programs else 0
    return c_function(module.transition, *[_VECTOR] * 5).address, guide
