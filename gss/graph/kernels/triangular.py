"""Factors of many small matrices [batch, n, n], a row or a column at a time.

JAX's own call LAPACK once for each matrix, and two such batches at once can deadlock XLA's thread pool on a CPU.
"""

import jax.numpy as jnp
from jax import Array, lax


def cholesky(matrices: Array) -> Array:
    """The lower L with L Lᵀ = the matrix. A pivot that rounding has left too small is raised."""
    n = matrices.shape[1]
    floors = jnp.finfo(matrices.dtype).eps * jnp.diagonal(matrices, axis1=1, axis2=2)

    def eliminate(rest: Array, j: Array) -> tuple[Array, Array]:
        root = jnp.sqrt(jnp.maximum(rest[:, j, j], floors[:, j]))[:, None]
        column = jnp.where(jnp.arange(n) > j, rest[:, :, j] / root, root * (jnp.arange(n) == j))
        return rest - column[:, :, None] * column[:, None, :], column

    return jnp.moveaxis(lax.scan(eliminate, matrices, jnp.arange(n))[1], 0, 2)


def lower_inverse(lower: Array) -> Array:
    n = lower.shape[1]

    def substitute(i: Array, inverse: Array) -> Array:
        known = (lower[:, i, :, None] * inverse).sum(axis=1)
        return inverse.at[:, i].set(((jnp.arange(n) == i) - known) / lower[:, i, i, None])

    return lax.fori_loop(0, n, substitute, jnp.zeros_like(lower))
