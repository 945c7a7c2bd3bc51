"""Compiling planners with the options that suit them on a CPU."""

import contextlib
import ctypes
import functools
import os
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from gss.compiler import building, executables

# XLA's older loop emitter, where it still has one, compiles a planner's many small loops sooner.
_CPU_OPTIONS: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False}
_LEVEL = "xla_backend_optimization_level"
# LLVM's effort. With none, it compiles in under half the time, and runs ten times slower. A little saves a third of
# the time, and costs a program no speed if its heavy loops are in C.
NO_EFFORT, LITTLE_EFFORT = 0, 1


@functools.cache
def _is_accepted(option: str, value: Any) -> bool:
    """XLA drops options without notice, and refuses those that it does not know."""
    try:
        jax.jit(lambda x: x, compiler_options={option: value}).lower(jax.ShapeDtypeStruct((), jnp.float32)).compile()
    except Exception:  # of a class that differs between versions; a fault of another kind comes again without options
        return False
    return True


def _cpu_options(effort: int | None) -> dict[str, Any]:
    """An effort that the user has set in XLA_FLAGS stands."""
    wanted = dict(_CPU_OPTIONS)
    if effort is not None and _LEVEL not in os.environ.get("XLA_FLAGS", ""):
        wanted[_LEVEL] = effort
    return {option: value for option, value in wanted.items() if _is_accepted(option, value)}


def jit(function: Callable[..., Any], effort: int | None = None, updates: bool = False) -> Any:
    """`jax.jit` for a function that is only ever called from Python: JAX takes options at the top level alone.

    One that `updates` may overwrite its first argument, which must not be used again.
    """
    options = _cpu_options(effort) if jax.default_backend() == "cpu" else {}
    # With every argument kept, a program's text tells which of them it reads, as `executables` needs.
    return jax.jit(function, compiler_options=options or None, donate_argnums=(0,) if updates else (), keep_unused=True)


def program(
    function: Callable[..., Any], identity: str | None = None, effort: int | None = None, updates: bool = False
) -> Callable[..., Any]:
    """`jit` for arguments that always have the same types. It is kept between processes, as `executables` tells."""
    found: Callable[..., Any] | None = None

    def call(*arguments: Any) -> Any:
        nonlocal found
        if found is None:
            jitted = jit(function, effort, updates)
            found = jitted if building.obstacle() else executables.compiled(jitted, arguments, identity)
            _return_free_memory()
        return found(*arguments)

    return call


def _return_free_memory() -> None:
    """Compiling leaves up to 100 MB of holes in the heap, which glibc keeps unless it is asked."""
    with contextlib.suppress(OSError, AttributeError, TypeError):  # other C libraries have no such function
        ctypes.CDLL(None).malloc_trim(0)


def nestable_jit(function: Callable[..., Any]) -> Callable[..., Any]:
    """`jit` for a function that may also be called while another is traced. One trace serves both."""
    inner = jax.jit(function)
    outer = jit(lambda *arguments: inner(*arguments))

    def call(*arguments: Any) -> Any:
        traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((jnp.zeros(()), arguments)))
        return (inner if traced else outer)(*arguments)

    return call
