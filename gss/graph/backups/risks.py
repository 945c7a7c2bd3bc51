"""Values of -inf and NaN, which stand for failure, in a weighted sum.

A Gaussian gives every node some weight, so one failed node would make every sum -inf. Instead the chance of failure is
summed apart. Where it is negligible it is ignored. Otherwise it takes the value's place, as that chance times -1e30, so
that a safe action beats any risky one, and the least risky beats the rest. Sure failure is -inf.
"""

import jax.numpy as jnp
from jax import Array

_FAILURE = -1e30
_NEGLIGIBLE = 1e-3  # about the least chance that a layer can resolve; a smaller one is the tail of a smoothing kernel
_RISKY = -1e20  # any value below this is a risk, however it has been discounted


def split(values: Array) -> tuple[Array, Array]:
    """The values, with the worst safe one along the last axis in place of each that is not, and the risks."""
    safe = jnp.isfinite(values) & (values > _RISKY)
    worst = jnp.min(values, axis=-1, where=safe, initial=jnp.inf, keepdims=True)
    risks = jnp.where(safe, 0.0, jnp.where(jnp.isfinite(values), jnp.minimum(values / _FAILURE, 1.0), 1.0))
    return jnp.where(safe, values, jnp.where(jnp.isfinite(worst), worst, 0.0)), risks


def join(values: Array, risks: Array) -> Array:
    """The inverse of `split`, but for risks that are negligible, or short of 1 by a negligible amount."""
    return jnp.where(risks <= _NEGLIGIBLE, values, jnp.where(risks < 1 - _NEGLIGIBLE, _FAILURE * risks, -jnp.inf))
