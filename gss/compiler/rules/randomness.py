"""Rules for `jax.random`, which give its numbers to the bit. A key is one int64, with its first word in the upper half.

Only JAX's default generator is covered: Threefry (Salmon et al., 2011) in its partitionable form.
"""

import functools
import sys
from typing import Any

import jax
import numpy as np

from gss.compiler.builder import Builder
from gss.compiler.program import INT64, Value, dtype_of
from gss.compiler.rules.arrays import NoScalarForm, Rule, along, constant, each, tabulate

_WORD, _MASK = 32, 2**32 - 1


def is_key(aval: Any) -> bool:
    """Whether an array holds keys of the kind that is covered."""
    return str(getattr(aval, "dtype", "")) == "key<fry>"


def _low_word(b: Builder, x: Value) -> Value:
    return b("and", b.convert(x, INT64), _MASK)


def _words(b: Builder, x: Value) -> list[Value]:
    return [b.convert(half, np.dtype(np.uint32)) for half in (b("shift_right", x, _WORD), x)]


def wrap(b: Builder, words: np.ndarray, **_: Any) -> np.ndarray:
    """Keys from their two words, along the last axis."""

    def joined(pair: list[Value]) -> Value:
        return b("or", b("shift_left", b.convert(pair[0], INT64), _WORD), b.convert(pair[1], INT64))

    return along(joined, words, [words.ndim - 1])


def _unwrap(b: Builder, keys: np.ndarray, **_: Any) -> np.ndarray:
    return tabulate((*keys.shape, 2), lambda i: _words(b, keys[i[:-1]])[i[-1]])


def _seed(b: Builder, seeds: np.ndarray, **_: Any) -> np.ndarray:
    return each(lambda seed: seed if dtype_of(seed).itemsize == INT64.itemsize else _low_word(b, seed), seeds)


def _split(b: Builder, keys: np.ndarray, *, shape: tuple[int, ...], **_: Any) -> np.ndarray:
    """The hashes [*keys, *shape] of each key with the numbers from 0."""
    if not jax.threefry_partitionable.value:
        raise NoScalarForm
    counters = constant(np.arange(int(np.prod(shape)), dtype=INT64).reshape(shape))
    return each(functools.partial(b, "threefry"), keys.reshape((*keys.shape, *[1] * len(shape))), counters)


def _bits(b: Builder, keys: np.ndarray, *, bit_width: int, shape: tuple[int, ...], **_: Any) -> np.ndarray:
    hashes = _split(b, keys, shape=shape)
    return hashes if bit_width == 64 else each(lambda x: b("xor", *_words(b, x)), hashes)


def _rejection_loop(*names: str) -> Rule:
    """A rule that traces JAX's own sampler. That is private, and goes by one of these `names` in the versions known."""

    def rule(b: Builder, *operands: np.ndarray, run: Any, equation: Any, result: Any, **_: Any) -> Any:
        samplers = vars(sys.modules[jax.random.gamma.__module__])
        for name in samplers.keys() & names:
            options = {key: value for key, value in equation.params.items() if key != "out_sharding"}
            avals = [jax.ShapeDtypeStruct(atom.aval.shape, atom.aval.dtype) for atom in equation.invars]
            with jax.enable_x64(result.dtype.itemsize == 8):
                jaxpr = jax.make_jaxpr(functools.partial(samplers[name], **options))(*avals)
            return run(jaxpr, operands)
        raise NoScalarForm

    return rule


RULES: dict[str, Rule] = {
    "random_seed": _seed,
    "random_wrap": wrap,
    "random_unwrap": _unwrap,
    "random_clone": lambda b, keys, **_: keys,
    "random_split": _split,
    "random_fold_in": lambda b, keys, data, **_: each(lambda key, x: b("threefry", key, _low_word(b, x)), keys, data),
    "random_bits": _bits,
    "random_gamma": _rejection_loop("_gamma_impl", "_gamma_impl_local"),
    "random_poisson": _rejection_loop("_poisson_impl_local"),
}
