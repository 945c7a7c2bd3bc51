"""Compiling planners with the options that suit them on a CPU."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from gss.compiler import building
from gss.graph.kernels import gaussian
from gss.loading import precision

# XLA's older loop emitter, where it still has one, compiles a planner's many small loops sooner.
_CPU_OPTIONS = {"xla_cpu_use_fusion_emitters": False}


@functools.cache
def _is_accepted(option: str, value: Any) -> bool:
    """XLA drops options without notice, and refuses those that it does not know."""
    try:
        jax.jit(lambda x: x, compiler_options={option: value}).lower(jax.ShapeDtypeStruct((), jnp.float32)).compile()
    except Exception:  # of a class that differs between versions; a fault of another kind comes again without options
        return False
    return True


def c_kernel_obstacle() -> str | None:
    """Why rollouts and backups run as plain JAX here; None if they can run as C code."""
    if precision.is_double():
        return "it is for float32 only"
    works = gaussian.works()
    return building.obstacle() or (None if works else "it does not work with this JAX")


def jit(function: Callable[..., Any]) -> Callable[..., Any]:
    """`jax.jit` for a function that is only ever called from Python: JAX takes options at the top level alone."""
    wanted = _CPU_OPTIONS if jax.default_backend() == "cpu" else {}
    options = {option: value for option, value in wanted.items() if _is_accepted(option, value)}
    return jax.jit(function, compiler_options=options or None)


def nestable_jit(function: Callable[..., Any]) -> Callable[..., Any]:
    """`jit` for a function that may also be called while another is traced. One trace serves both."""
    inner = jax.jit(function)
    outer = jit(lambda *arguments: inner(*arguments))

    def call(*arguments: Any) -> Any:
        traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((jnp.zeros(()), arguments)))
        return (inner if traced else outer)(*arguments)

    return call
