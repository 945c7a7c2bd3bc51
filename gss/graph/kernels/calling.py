"""Calling a kernel in C where that can be had, and otherwise its plain form."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
from jax import Array

from gss.compiler import building, fallback, kernels


def call(
    file: str,
    macros: Mapping[str, float],
    plainly: Callable[..., Sequence[Array]],
    results: Sequence[Any],
    *arguments: Array,
    updates: Mapping[int, int] | None = None,
) -> Sequence[Array]:
    """`results` give their shapes and types. `updates` maps an argument to the result that overwrites it."""

    def in_c() -> Sequence[Array]:
        flags = [f"-D{macro}={value}" for macro, value in macros.items()]
        name = building.build(Path(__file__).with_name(file).read_text("utf-8"), flags)
        shapes = [jax.ShapeDtypeStruct(result.shape, result.dtype) for result in results]
        handler = jax.ffi.ffi_call(name, shapes, input_output_aliases=dict(updates or {}))
        return kernels.call(name, shapes, handler, plainly, *arguments)

    if building.obstacle():
        return plainly(*arguments)
    return fallback.attempt("its C kernels", in_c, lambda: plainly(*arguments), noted=True)
