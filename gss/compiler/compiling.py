"""Compiling planners with the options that suit them on a CPU."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from gss.compiler import building, executables

# XLA's older loop emitter, where it still has one, compiles a planner's many small loops sooner.
_CPU_OPTIONS: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False}
_UNOPTIMISED = {"xla_backend_optimization_level": 0}  # it compiles in under half the time, and runs ten times slower


@functools.cache
def _is_accepted(option: str, value: Any) -> bool:
    """XLA drops options without notice, and refuses those that it does not know."""
    try:
        jax.jit(lambda x: x, compiler_options={option: value}).lower(jax.ShapeDtypeStruct((), jnp.float32)).compile()
    except Exception:  # of a class that differs between versions; a fault of another kind comes again without options
        return False
    return True


def jit(function: Callable[..., Any], optimised: bool = True, updates: bool = False) -> Any:
    """`jax.jit` for a function that is only ever called from Python: JAX takes options at the top level alone.

    One that `updates` may overwrite its first argument, which must not be used again.
    """
    wanted = _CPU_OPTIONS | ({} if optimised else _UNOPTIMISED) if jax.default_backend() == "cpu" else {}
    options = {option: value for option, value in wanted.items() if _is_accepted(option, value)}
    # With every argument kept, a program's text tells which of them it reads, as `executables` needs.
    return jax.jit(function, compiler_options=options or None, donate_argnums=(0,) if updates else (), keep_unused=True)


def program(
    function: Callable[..., Any], identity: str | None = None, optimised: bool = True, updates: bool = False
) -> Callable[..., Any]:
    """`jit` for arguments that always have the same types. It is kept between processes, as `executables` tells."""
    found: Callable[..., Any] | None = None

    def call(*arguments: Any) -> Any:
        nonlocal found
        if found is None:
            jitted = jit(function, optimised, updates)
            found = jitted if building.obstacle() else executables.compiled(jitted, arguments, identity)
        return found(*arguments)

    return call


def nestable_jit(function: Callable[..., Any]) -> Callable[..., Any]:
    """`jit` for a function that may also be called while another is traced. One trace serves both."""
    inner = jax.jit(function)
    outer = jit(lambda *arguments: inner(*arguments))

    def call(*arguments: Any) -> Any:
        traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((jnp.zeros(()), arguments)))
        return (inner if traced else outer)(*arguments)

    return call
