"""A domain's scalar programs as the machine code that the trees call."""

import ctypes
from collections.abc import Mapping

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


def search_functions(programs: Mapping[str, Program]) -> tuple[int, int]:
    """The addresses of a domain's `transition`, and of its guide or else 0."""
    module = load_source(numba_source(programs, intrinsics.__name__) + _TRANSITION)
    guide = c_function(module.guide, _VECTOR, _VECTOR).address if "guide" in programs else 0
    return c_function(module.transition, *[_VECTOR] * 5).address, guide


def as_in_a_search(
    programs: Mapping[str, Program], states: np.ndarray, actions: np.ndarray, noise: np.ndarray
) -> dict[str, np.ndarray]:
    """Each program's results [count, size] by `search_functions`, for arguments [count, size]. Slow, and for checks."""
    transition, guide = search_functions(programs)
    states, actions, noise = (np.ascontiguousarray(array, np.float64) for array in (states, actions, noise))
    successors, outcomes, guided = np.empty_like(states), np.empty((len(states), 2)), np.empty_like(actions)
    call_on_rows(transition, states, actions, noise, successors, outcomes)
    results = {"step": successors, "reward": outcomes[:, :1], "terminal": outcomes[:, 1:]}
    if guide:
        call_on_rows(guide, states, guided)
        results["guide"] = guided
    return results


def call_on_rows(address: int, *arrays: np.ndarray) -> None:
    """Call a void C function once for each row of these contiguous `arrays` of float64."""
    function = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(arrays))(address)
    for rows in zip(*arrays, strict=True):
        function(*(row.ctypes.data for row in rows))
