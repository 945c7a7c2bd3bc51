"""A function in each of the three printed forms, from arguments [count, size] to results [count, size]."""

import jax
import numpy as np

from baselines.trees.native.model import compile_programs
from gss.compiler import fallback, loop
from gss.compiler.printers.julia_source import julia_functions


def in_c(function):
    mapped = jax.jit(lambda *arrays: loop.map_rows(function, *arrays))

    def evaluate(*arguments):
        with fallback.obstacles() as obstacles:
            found = np.asarray(mapped(*arguments), np.float64)
        assert not obstacles
        return found.reshape(len(found), -1)

    return evaluate


def in_numba(program):
    compiled = compile_programs({"f": program})["f"]
    return lambda *arguments: np.array([compiled(*row) for row in zip(*arguments, strict=True)])


def in_a_julia_module(program):
    return f"module Case\n{julia_functions({'f': program})}\nend"
