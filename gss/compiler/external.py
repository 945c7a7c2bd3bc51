"""The external step: a simulator that is not JAX, behind one C function that every planner and the environment call.

That function is `void step(int64_t count, const double *inputs, double *outputs)`, on `count` rows that follow each
other. Any thread may call it, with or without Python's lock. A row on which the simulator fails gives NaN.
"""

import ctypes
import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend import core
from jax.interpreters import batching, mlir

_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_void_p, ctypes.c_void_p)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ExternalStep:
    """As a JAX function it maps [..., any] to [..., `outputs`]. It has no derivative."""

    address: Callable[[], int]  # of the C function, which must last as long as the process
    outputs: int
    definition: Any  # all that its results depend on, for fingerprints: arrays, numbers and text in lists and dicts
    # Gives the same step as a JAX function of one row, for where the C function cannot go: a GPU, or an exported file.
    stand_in: Callable[[], Callable[[Array], Array]]

    def __call__(self, inputs: Array) -> Array:
        return PRIMITIVE.bind(inputs, step=self)

    def on_host(self, inputs: Any) -> np.ndarray:
        """The same for NumPy."""
        inputs = np.asarray(inputs)
        rows = np.ascontiguousarray(inputs, np.float64).reshape(-1, inputs.shape[-1])
        outputs = np.empty((len(rows), self.outputs))
        _SIGNATURE(self.address())(len(rows), rows.ctypes.data, outputs.ctypes.data)
        return outputs.reshape(*inputs.shape[:-1], self.outputs).astype(inputs.dtype)


def _shape(inputs: Any, *, step: ExternalStep) -> Any:
    return jax.core.ShapedArray((*inputs.shape[:-1], step.outputs), inputs.dtype)


def _batched(arguments: tuple[Array], axes: tuple[int], *, step: ExternalStep) -> tuple[Array, int]:
    return step(jnp.moveaxis(arguments[0], axes[0], 0)), 0


def _by_callback(inputs: Array, *, step: ExternalStep) -> Array:
    """A batch of rollouts in C calls the step itself. This is for all else on a CPU."""
    step.address()  # so that it is compiled before anything is timed
    return jax.pure_callback(step.on_host, _shape(inputs, step=step), inputs)


def _by_stand_in(inputs: Array, *, step: ExternalStep) -> Array:
    return jnp.vectorize(step.stand_in(), signature="(i)->(o)")(inputs)


PRIMITIVE = core.Primitive("external_step")
PRIMITIVE.def_abstract_eval(_shape)
PRIMITIVE.def_impl(lambda inputs, *, step: jnp.asarray(step.on_host(inputs)))
batching.primitive_batchers[PRIMITIVE] = _batched
_lowering = functools.partial(mlir.lower_fun, multiple_results=False)
mlir.register_lowering(PRIMITIVE, _lowering(_by_callback), platform="cpu")
mlir.register_lowering(PRIMITIVE, _lowering(_by_stand_in))
