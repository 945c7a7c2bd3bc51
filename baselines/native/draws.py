"""The search's random numbers: xoshiro256++ (Blackman and Vigna, 2021) and a ziggurat (Marsaglia and Tsang, 2000)."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np

from baselines.native.compiler import c_function, inner


class Draws(NamedTuple):
    """Addresses of C functions void(uint64 *generator, double *out, int64 n)."""

    normal: int  # n standard normal numbers
    uniform: int  # n numbers in [0, 1)
    pick: int  # one whole number in [0, n)


def seeded(seed: int) -> np.ndarray:
    """The state of a generator."""
    return np.random.SeedSequence(seed).generate_state(4, np.uint64)


def draw_function(function: Callable[..., None]) -> Any:
    return c_function(function, numba.types.CPointer(numba.uint64), numba.types.CPointer(numba.float64), numba.int64)


def random_draws() -> Draws:
    return Draws(*(draw_function(function).address for function in (_normal, _uniform, _pick)))


def _layer_edges(tail_start: float, layers: int) -> np.ndarray:
    """Right edges of the layers of equal area under exp(-x²/2), from the base, which includes the tail, to 0."""
    height = math.exp(-(tail_start**2) / 2)
    area = tail_start * height + math.sqrt(math.pi / 2) * math.erfc(tail_start / math.sqrt(2))
    edges = [area / height, tail_start]
    while len(edges) < layers:
        height += area / edges[-1]
        edges.append(math.sqrt(-2 * math.log(height)))
    return np.array([*edges, 0.0])


_TAIL_START = 3.6541528853610088  # at which 256 layers close
_EDGES = _layer_edges(_TAIL_START, 256)
_HEIGHTS = np.exp(-(_EDGES**2) / 2)


@inner
def _rotate(x: Any, places: int) -> Any:
    return (x << np.uint64(places)) | (x >> np.uint64(64 - places))


@inner
def _advance(state: Any) -> tuple[Any, Any]:
    """64 random bits, signed, and the next state. States are tuples here so that they stay in registers."""
    s0, s1, s2, s3 = state
    word = np.int64(_rotate(s0 + s3, 23) + s0)
    s2 ^= s0
    s3 ^= s1
    return word, (s0 ^ s3, s1 ^ s2, s2 ^ (s1 << np.uint64(17)), _rotate(s3, 45))


@inner
def _load(generator: Any) -> Any:
    return generator[0], generator[1], generator[2], generator[3]


@inner
def _store(generator: Any, state: Any) -> None:
    generator[0], generator[1], generator[2], generator[3] = state


@inner
def _unit(generator: Any) -> float:
    word, state = _advance(_load(generator))
    _store(generator, state)
    return (word >> 11) * 2.0**-53 + 0.5


@inner
def _beyond_core(generator: Any, layer: int, x: float) -> float:
    """The one draw in a hundred that is not surely under the curve: a normal number, or NaN to draw again."""
    if layer > 0:
        height = _HEIGHTS[layer] + _unit(generator) * (_HEIGHTS[layer + 1] - _HEIGHTS[layer])
        return x if height < math.exp(-x * x / 2) else math.nan
    while True:
        excess = -math.log(1 - _unit(generator)) / _TAIL_START
        if -2 * math.log(1 - _unit(generator)) > excess * excess:
            return math.copysign(_TAIL_START + excess, x)


def _normal(generator: Any, out: Any, n: int) -> None:
    state, done = _load(generator), 0
    while done < n:
        word, state = _advance(state)
        layer = word & 255
        x = (word >> 11) * 2.0**-52 * _EDGES[layer]
        if abs(x) >= _EDGES[layer + 1]:
            _store(generator, state)
            x = _beyond_core(generator, layer, x)
            state = _load(generator)
            if math.isnan(x):
                continue
        out[done] = x
        done += 1
    _store(generator, state)


def _uniform(generator: Any, out: Any, n: int) -> None:
    for i in range(n):
        out[i] = _unit(generator)


def _pick(generator: Any, out: Any, n: int) -> None:
    out[0] = int(_unit(generator) * n)
