"""A simulator's state, a pytree of floats, integers and booleans, as one vector of floats."""

import itertools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from gss.errors import InputError

_KINDS = jnp.floating, jnp.signedinteger, jnp.uint8, jnp.uint16, jnp.bool_  # not uint32, which is what raw keys are


class Layout:
    """The leaves follow each other in the order of `jax.tree.leaves`. Booleans are 0 or 1."""

    def __init__(self, first: Any, later: Any = None) -> None:
        """From the shapes of a `first` state, and of a `later` one, in which a 0 may have become a float."""
        self._structure: Any = jax.tree.structure(first)
        later = first if later is None else later
        form: Any = jax.tree.structure(later)
        if form != self._structure:
            raise InputError(
                f"`step` returns a state of the form {form}, and `reset` one of the form "
                f"{self._structure}. Make them the same."
            )
        pairs = zip(jax.tree.leaves_with_path(first), jax.tree.leaves(later), strict=True)
        self._leaves = [_joined(f"state{jax.tree_util.keystr(path)}", leaf, other) for (path, leaf), other in pairs]
        self._ends = [0, *itertools.accumulate(leaf.size for leaf in self._leaves)]
        self.size = self._ends[-1]
        if not self.size:
            raise InputError("`reset` returns a state that holds no numbers. Return a pytree of arrays.")

    def pack(self, leaves: Sequence[Any]) -> Array:
        """The vector [size] of a state's `leaves`."""
        return jnp.concatenate([jnp.ravel(jnp.asarray(leaf)).astype(float) for leaf in leaves])

    def unpack(self, vector: Array) -> Any:
        """The state that `vector` starts with. Whole numbers are rounded, as a planner may have smoothed them."""
        parts = (vector[start:end] for start, end in itertools.pairwise(self._ends))
        return self._structure.unflatten(map(_restored, parts, self._leaves))


def _joined(name: str, first: Any, later: Any) -> jax.ShapeDtypeStruct:
    for leaf in first, later:
        if not any(jnp.issubdtype(leaf.dtype, kind) for kind in _KINDS):
            raise InputError(
                f"`{name}` is of type {leaf.dtype}, which a vector of floats cannot hold. Keep to floats, signed "
                "integers and booleans, and draw from the key that `step` is given, not from one in the state."
            )
    if first.size != later.size:
        raise InputError(f"`{name}` has shape {first.shape} from `reset`, and {later.shape} from `step`. Mend one.")
    return jax.ShapeDtypeStruct(first.shape, jnp.promote_types(first.dtype, later.dtype))


def _restored(part: Array, leaf: jax.ShapeDtypeStruct) -> Array:
    if leaf.dtype == bool:
        part = part > 0.5
    elif jnp.issubdtype(leaf.dtype, jnp.integer):
        part = jnp.rint(part)
    return part.astype(leaf.dtype).reshape(leaf.shape)
