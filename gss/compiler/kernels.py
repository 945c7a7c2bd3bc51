"""A C kernel as one operation of JAX, with a plain form that is traced only for a derivative or another device."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend import core
from jax.interpreters import ad, batching, mlir

Form = Callable[..., Sequence[Array]]


@dataclasses.dataclass(frozen=True, eq=False)
class _Kernel:
    name: str
    results: Sequence[jax.ShapeDtypeStruct] = dataclasses.field(repr=False)
    in_c: Form = dataclasses.field(repr=False)
    plainly: Form = dataclasses.field(repr=False)


def call(name: str, results: Sequence[jax.ShapeDtypeStruct], in_c: Form, plainly: Form, *arguments: Any) -> list[Array]:
    """The `results` of either form on the `arguments`, which are pytrees. The forms may close over nothing traced."""
    leaves, structure = jax.tree.flatten(arguments)

    def on_leaves(form: Form) -> Form:
        return lambda *leaves: list(form(*jax.tree.unflatten(structure, leaves)))

    return _PRIMITIVE.bind(*map(jnp.asarray, leaves), kernel=_Kernel(name, results, *map(on_leaves, (in_c, plainly))))


def _eagerly(*leaves: Array, kernel: _Kernel) -> Sequence[Array]:
    return jax.jit(kernel.in_c)(*leaves)


def _derivative(primals: Sequence[Array], tangents: Sequence[Any], *, kernel: _Kernel) -> Any:
    return jax.jvp(kernel.plainly, tuple(primals), tuple(map(ad.instantiate_zeros, tangents)))


def _batched(leaves: Sequence[Array], axes: Sequence[int | None], *, kernel: _Kernel) -> Any:
    """One member after another."""
    mapped = {
        i: jnp.moveaxis(x, axis, 0) for i, (x, axis) in enumerate(zip(leaves, axes, strict=True)) if axis is not None
    }

    def one(own: dict[int, Array]) -> list[Array]:
        return _PRIMITIVE.bind(*(own.get(i, x) for i, x in enumerate(leaves)), kernel=kernel)

    return lax.map(one, mapped), [0] * len(kernel.results)


_PRIMITIVE = core.Primitive("c_kernel")
_PRIMITIVE.multiple_results = True
_PRIMITIVE.def_abstract_eval(lambda *_, kernel: [jax.core.ShapedArray(x.shape, x.dtype) for x in kernel.results])
_PRIMITIVE.def_impl(_eagerly)
ad.primitive_jvps[_PRIMITIVE] = _derivative
batching.primitive_batchers[_PRIMITIVE] = _batched
mlir.register_lowering(_PRIMITIVE, mlir.lower_fun(lambda *leaves, kernel: kernel.in_c(*leaves)), platform="cpu")
mlir.register_lowering(_PRIMITIVE, mlir.lower_fun(lambda *leaves, kernel: kernel.plainly(*leaves)))
