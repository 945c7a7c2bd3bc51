"""A domain's scalar programs as the machine code that the trees call."""

import ctypes
from collections.abc import Mapping
from typing import NamedTuple

import numba
import numpy as np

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


class Functions(NamedTuple):
    """Addresses. Those of functions that the domain lacks are 0."""

    transition: int
    guide: int
    heuristic: int


def search_functions(programs: Mapping[str, Program]) -> Functions:
    module = load_source(numba_source(programs, intrinsics.__name__) + _TRANSITION)

    def address(name: str, vectors: int) -> int:
        return c_function(getattr(module, name), *[_VECTOR] * vectors).address

    return Functions(
        address("transition", 5),
        address("guide", 2) if "guide" in programs else 0,
        address("heuristic", 3) if "heuristic" in programs else 0,
    )


def as_in_a_search(programs: Mapping[str, Program], arguments: Mapping[str, list[np.ndarray]]) -> dict[str, np.ndarray]:
    """Each program's results [count, size] by `search_functions`, for its arguments [count, size]. For checks."""
    functions = search_functions(programs)
    rows = {name: [np.ascontiguousarray(array, np.float64) for array in given] for name, given in arguments.items()}
    states, actions, _ = rows["step"]
    successors, outcomes = np.empty_like(states), np.empty((len(states), 2))
    call_on_rows(functions.transition, *rows["step"], successors, outcomes)
    results = {"step": successors, "reward": outcomes[:, :1], "terminal": outcomes[:, 1:]}
    for name, size in (("guide", actions.shape[1]), ("heuristic", 1)):
        if name in programs:
            results[name] = np.empty((len(states), size))
            call_on_rows(getattr(functions, name), *rows[name], results[name])
    return results


def call_on_rows(address: int, *arrays: np.ndarray) -> None:
    """Call a void C function once for each row of these contiguous `arrays` of float64."""
    function = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(arrays))(address)
    for rows in zip(*arrays, strict=True):
        function(*(row.ctypes.data for row in rows))
