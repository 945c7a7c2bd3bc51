"""Turning a function that draws from a PRNG key into one of standard normal noise.

Each normal, uniform or whole number that it draws gets a coordinate of the noise, and so does all that JAX builds from
those: Bernoulli, categorical, exponential and more. Planners can then pair such noise, differentiate through it and
print it as C. Any other draw, as in the rejection loops of gamma and Poisson, runs as written on a real key that is
made from two more coordinates. Either way the distribution is the function's own, and one key gives one draw.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend import core

from gss.compiler import jaxprs
from gss.loading.references import is_library

_KEY_KIND, _KEY_WORDS = "threefry2x32", 2
_SEED_SCALE = 2.0**20  # a coordinate times this gives a key's word; as a power of two it is exact in any precision
_MOST_UNROLLED = 32  # steps of a loop that draws; a longer one keeps the real key
_MOST_WHOLE_NUMBERS = 4096  # in the range of a draw, beyond which a uniform float32 would favour some of them
_BELOW_ONE = 1 - 2.0**-24
_OF_KEYS = {f"random_{name}" for name in ("seed", "split", "fold_in", "wrap", "unwrap", "clone")}  # these draw nothing
# JAX's own samplers and their arguments. Should it rename one, that one's draws keep the real key.
_NORMAL, _UNIFORM, _WHOLE = "_normal", "_uniform", "_randint"
_ARGUMENTS = {_NORMAL: ("key",), **dict.fromkeys((_UNIFORM, _WHOLE), ("key", "minval", "maxval"))}


def with_noise(function: Callable[..., Any], *arguments: jax.ShapeDtypeStruct) -> core.ClosedJaxpr:
    """From `function`(key, *arguments), the jaxpr of (noise [any], *arguments). It gives the result's leaves."""
    closed, real = jax.make_jaxpr(function)(_probe_key(), *arguments), jnp.result_type(float)
    slots: dict[tuple[bytes, int], int] = {}

    def run(normals: Callable[[np.ndarray], Array], seed: Array, *values: Array) -> list[Array]:
        words = jnp.floor(seed * _SEED_SCALE).astype(jnp.int32).astype(jnp.uint32)
        key = _Value(jax.random.wrap_key_data(words, impl=_KEY_KIND), _probe_key, keyed=True)
        return [result.live for result in _Rewriter(normals, slots).run(closed, [key, *map(_Value, values)])]

    counted = jax.make_jaxpr(functools.partial(run, lambda places: jnp.zeros(len(places), real)))
    needs_seed = jaxprs.pruned(counted(jax.ShapeDtypeStruct((_KEY_WORDS,), real), *arguments))[1][0]
    count = len(slots)

    def of_noise(noise: Array, *values: Array) -> list[Array]:
        seed = noise[count:] if needs_seed else jnp.zeros(_KEY_WORDS, real)
        return run(lambda places: noise[places], seed, *values)

    noise = jax.ShapeDtypeStruct((count + _KEY_WORDS * needs_seed,), real)
    return jaxprs.pruned(jax.make_jaxpr(of_noise)(noise, *arguments))[0]


def _probe_key() -> Array:
    with jax.ensure_compile_time_eval():
        return jax.random.key(0, impl=_KEY_KIND)


class _Value(NamedTuple):
    live: Any
    # What it is if the function is given `_probe_key`, where that needs no argument and no draw. It tells keys apart.
    probe: Callable[[], Any] | None = None
    keyed: bool = False  # whether that depends on the key


def _constant(value: Any) -> _Value:
    return _Value(value, None if isinstance(value, jax.core.Tracer) else lambda: value)


def _derived(function: Callable[..., Sequence[Any]], operands: Sequence[_Value]) -> list[_Value]:
    """The results of a `function` that draws nothing. Their probes are computed only if a draw asks for them."""
    results, probes = function(*(x.live for x in operands)), [x.probe for x in operands if x.probe]
    if len(probes) < len(operands):
        return list(map(_Value, results))

    @functools.cache
    def probed() -> Sequence[Any]:
        with jax.ensure_compile_time_eval():
            return function(*(probe() for probe in probes))

    keyed = any(x.keyed for x in operands)
    return [_Value(live, functools.partial(lambda i: probed()[i], i), keyed) for i, live in enumerate(results)]


class _Rewriter:
    """Runs a jaxpr with `normals`(places in the noise) for its draws. `slots` holds the place of each draw so far."""

    def __init__(self, normals: Callable[[np.ndarray], Array], slots: dict[tuple[bytes, int], int]) -> None:
        self._normals, self._slots = normals, slots
        self._caller: core.JaxprEqn | None = None  # the user's call of the library that is being inlined

    def run(self, closed: core.ClosedJaxpr, inputs: Sequence[_Value]) -> list[_Value]:
        return jaxprs.evaluate(closed, inputs, self._apply, lambda value, aval: _constant(value))

    def _apply(self, equation: core.JaxprEqn, operands: list[_Value]) -> list[_Value]:
        name, params, keyed = equation.primitive.name, equation.params, any(x.keyed for x in operands)
        if name == "stop_gradient":  # it hides the noise from densities, and the dynamics from gradients
            return operands
        if name == "jit" and (results := self._inlined(equation, operands, keyed)):
            return results
        if keyed and name == "scan" and 0 < params["length"] <= _MOST_UNROLLED:
            return self._unrolled(params, operands)
        if keyed and name == "cond":
            branches = [functools.partial(self._lives, branch, operands[1:]) for branch in params["branches"]]
            return list(map(_Value, lax.switch(operands[0].live, branches)))
        results = _derived(lambda *values: jaxprs.replay(equation, values, self._caller), operands)
        may_draw = name.startswith(("random_", "while", "scan")) and name not in _OF_KEYS
        return [_Value(result.live) for result in results] if may_draw or equation.effects else results

    def _inlined(self, call: core.JaxprEqn, operands: list[_Value], keyed: bool) -> list[_Value] | None:
        """The results of a jitted function. None for one of JAX's own that has no key, which can stay whole."""
        source = call.params["jaxpr"].jaxpr.debug_info
        place, arguments = source.func_src_info or "", dict(zip(source.arg_names or (), operands, strict=False))
        own = jaxprs.is_jaxs_own(call.params["jaxpr"].jaxpr)
        if own and not keyed:
            return None
        if own and (drawn := self._draw(call.params["name"], call.outvars[0].aval, arguments)):
            return [drawn]
        outer = self._caller
        self._caller = (outer or call) if is_library(place) else None
        results, self._caller = self.run(call.params["jaxpr"], operands), outer
        return results

    def _lives(self, closed: core.ClosedJaxpr, inputs: Sequence[_Value]) -> list[Any]:
        return [result.live for result in self.run(closed, inputs)]

    def _unrolled(self, params: dict[str, Any], operands: list[_Value]) -> list[_Value]:
        constants, carried = jaxprs.scan_groups(params)
        carry, rows = operands[constants : constants + carried], {}
        for t in range(params["length"])[:: -1 if params["reverse"] else 1]:
            row = functools.partial(lambda t, array: [array[t]], t)
            inputs = [_derived(row, [x])[0] for x in operands[constants + carried :]]
            results = self.run(params["jaxpr"], [*operands[:constants], *carry, *inputs])
            carry, rows[t] = results[:carried], results[carried:]
        columns = zip(*(rows[t] for t in sorted(rows)), strict=True)
        return [*carry, *(_derived(lambda *xs: [jnp.stack(xs)], column)[0] for column in columns)]

    def _draw(self, name: str, result: Any, arguments: dict[str, _Value]) -> _Value | None:
        """What JAX's sampler of this `name` gives, from the noise. None if it must run as it is."""
        if name not in _ARGUMENTS or arguments.keys() != set(_ARGUMENTS[name]):
            return None
        key, *limits = (arguments[argument] for argument in _ARGUMENTS[name])
        if not (key.keyed and key.probe and result.size):
            return None
        batch = key.live.shape  # under `vmap`
        aligned = not batch or all(jnp.shape(x.live) in ((), result.shape) for x in limits)
        if not aligned or result.shape[: len(batch)] != batch or jnp.issubdtype(result.dtype, jnp.complexfloating):
            return None
        if name == _NORMAL:
            return _Value(self._noise(key.probe(), result))
        known = [np.asarray(x.probe(), float) for x in limits if x.probe and not x.keyed]
        span = np.max(np.abs(known[1] - known[0])) if len(known) == len(limits) else math.inf
        low, high = (jnp.asarray(x.live, result.dtype) for x in limits)
        if not span:
            return _Value(jnp.broadcast_to(low, result.shape))
        if name == _WHOLE and span > _MOST_WHOLE_NUMBERS:
            return None
        normal = self._noise(key.probe(), result.update(dtype=jnp.result_type(float)))
        offset = jnp.minimum((1 + lax.erf(normal / math.sqrt(2))) / 2, _BELOW_ONE) * (high - low)
        return _Value(jnp.maximum(low + offset.astype(result.dtype), low))

    def _noise(self, keys: Array, result: Any) -> Array:
        """As in JAX, a draw depends on its key and on its place among those that the key gives."""
        with jax.ensure_compile_time_eval():
            words = np.asarray(jax.random.key_data(keys)).reshape(keys.size, -1)
        draws = [(key.tobytes(), place) for key in words for place in range(result.size // keys.size)]
        places = np.array([self._slots.setdefault(draw, len(self._slots)) for draw in draws])
        return self._normals(places).reshape(result.shape).astype(result.dtype)
