"""A function in each of the three printed forms, from arguments [count, size] to results [count, size]."""

import jax
import numba
import numpy as np

from baselines.trees.native import intrinsics
from baselines.trees.native.compiler import c_function, load_source
from baselines.trees.native.model import call_on_rows
from gss.compiler import fallback, loop
from gss.compiler.printers.julia_source import julia_functions
from gss.compiler.printers.numba_source import numba_source


def in_c(function):
    mapped = jax.jit(lambda *arrays: loop.map_rows(function, *arrays))

    def evaluate(*arguments):
        with fallback.obstacles() as obstacles:
            found = np.asarray(mapped(*arguments), np.float64)
        assert not obstacles
        return found.reshape(len(found), -1)

    return evaluate


def in_numba(program):
    module = load_source(numba_source({"f": program}, intrinsics.__name__))
    compiled = c_function(module.f, *[numba.types.CPointer(numba.float64)] * (len(program.inputs) + 1))

    def evaluate(*arguments):
        arrays = [np.ascontiguousarray(argument, np.float64) for argument in arguments]
        results = np.empty((len(arrays[0]), len(program.body.results)))
        call_on_rows(compiled.address, *arrays, results)
        return results

    return evaluate


def compile_programs(programs):
    """Each in Numba, as a function of single vectors."""

    def on_one_row(evaluate):
        return lambda *vectors: evaluate(*(np.reshape(vector, (1, -1)) for vector in vectors))[0]

    return {name: on_one_row(in_numba(program)) for name, program in programs.items()}


def in_a_julia_module(program):
    return f"module Case\n{julia_functions({'f': program})}\nend"
