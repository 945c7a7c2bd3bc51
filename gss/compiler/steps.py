"""How a loop over time is described to the code that runs it."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from jax import Array

Vectors = tuple[Array, ...]
# (step, carried vectors, this step's inputs) -> (carried vectors, vectors to record, whether to go on), for one
# trajectory. It may also be called after it has said no, and must then record zeros and keep what matters of its carry,
# whatever its inner loops, branches and external steps give: those may be skipped.
Step = Callable[[Array, Vectors, Vectors], tuple[Vectors, Vectors, Any]]


class Windows(NamedTuple):
    """An input for a batch [count] that at step t is `pool`[:, `stride` * t :][:, :count]."""

    pool: Array
    stride: int


class Loop(NamedTuple):
    """The arguments of `loop.scan` that are not arrays."""

    step: Step
    length: int
    reverse: bool = False
    # "each" gives [length, k, *batch]; "pooled" its sum over the first of two axes; "outer" takes the vectors in
    # pairs, and gives the sum [k, l] of each pair's outer product over all steps and trajectories.
    records: Literal["each", "pooled", "outer"] = "each"
