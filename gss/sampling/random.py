"""Random numbers from a keyed hash of a counter. On a CPU, `jax.random.normal` costs more than a domain's step.

Keys are ordinary JAX keys. The hash is two rounds of Chris Wellons' public-domain `lowbias32`, one key word in each.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtri

from gss.compiler.batches import materialised
from gss.spaces import Box, Finite

# The shifts and multipliers of `lowbias32`, chosen so that each bit of the input flips half those of the output.
_ROUNDS = ((16, np.uint32(0x7FEB352D)), (15, np.uint32(0x846CA68B)))
_LAST_SHIFT = 16
_KEY_OFFSET = np.uint32(0x9E3779B9)  # 2³² over the golden ratio; without it keys 0 and 1 give one stream, a step apart
_WORD_BITS = 32
_KEY_WORDS = 2  # of a Threefry key, JAX's default kind
_FRACTION_BITS = 23  # the most for which float32 holds each whole number plus a half exactly, so no draw is 0 or 1
_EXTREME = 0.75  # the share of `levels` that are a bound or the middle of the range


def _mix(x: Array) -> Array:
    for shift, multiplier in _ROUNDS:
        x = (x ^ (x >> shift)) * multiplier
    return x ^ (x >> _LAST_SHIFT)


def _hash(key: Array, counter: Array) -> Array:
    words = jax.random.key_data(key)
    start = _mix(words[-1] + _KEY_OFFSET)
    # Where a chain of keys is fused into a loop over the counter, LLVM can take hours to vectorise it.
    start, other = materialised(jnp.stack([start, words[0] ^ start]))
    return _mix(_mix(counter + start) ^ other)


def fold(key: Array, number: Array | int) -> Array:
    """A new key for each `number`."""
    words = jax.random.key_data(key)
    counter = _KEY_WORDS * jnp.asarray(number).astype(jnp.uint32) + jnp.arange(_KEY_WORDS, dtype=jnp.uint32)
    return jax.random.wrap_key_data(_mix(_mix(_mix(~counter) ^ words[-1]) + words[0]), impl="threefry2x32")


def split(key: Array, count: int) -> list[Array]:
    """`count` new keys."""
    return [fold(key, number) for number in range(count)]


def uniform(key: Array, shape: tuple[int, ...] = ()) -> Array:
    """Uniform on the open interval (0, 1)."""
    bits = _hash(key, lax.iota(jnp.uint32, math.prod(shape)).reshape(shape))
    return ((bits >> (_WORD_BITS - _FRACTION_BITS)).astype(jnp.int32).astype(float) + 0.5) / 2**_FRACTION_BITS


def normal(key: Array, shape: tuple[int, ...] = ()) -> Array:
    """Standard normal."""
    return materialised(math.sqrt(2) * lax.erf_inv(2 * uniform(key, (math.prod(shape),)) - 1)).reshape(shape)


def latin_hypercube(key: Array, count: int, size: int) -> Array:
    """Standard normal [count, size], with one draw of each coordinate in each of `count` equally likely ranges."""
    order_key, place_key = split(key, 2)
    ranks = jnp.argsort(uniform(order_key, (count, size)), axis=0)
    shares = jnp.minimum((ranks + uniform(place_key, (count, size))) / count, 1 - 2.0**-_FRACTION_BITS)
    return ndtri(shares)


def integers(key: Array, count: int, shape: tuple[int, ...] = ()) -> Array:
    """Uniform on 0 .. count - 1."""
    return jnp.minimum((uniform(key, shape) * count).astype(jnp.int32), count - 1)


def actions(key: Array, space: Box | Finite, shape: tuple[int, ...]) -> Array:
    """Uniform actions [*shape, m]."""
    if isinstance(space, Finite):
        return jnp.asarray(space.values)[integers(key, len(space.values), shape)]
    return space.low + (space.high - space.low) * jnp.moveaxis(uniform(key, (space.dim, *shape)), 0, -1)


def levels(key: Array, space: Box | Finite, count: int) -> Array:
    """Points [m, count] of the actions' box, whose coordinates are mostly a bound or the middle of their range."""
    level_key, extreme_key = split(key, 2)
    shares = uniform(level_key, (space.dim, count))
    shares = jnp.where(uniform(extreme_key, shares.shape) < _EXTREME, jnp.floor(3 * shares) / 2, shares)
    return space.low[:, None] + (space.high - space.low)[:, None] * shares
