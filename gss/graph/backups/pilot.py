"""A short pilot run that shows a domain's scales, and which density follows its noise."""

import concurrent.futures
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gss import random
from gss._xla import structure
from gss.domain import Domain
from gss.graph.backups.densities import Linearised, SigmaPoint, is_full_rank

_EPISODES, _STEPS = 32, 16  # enough for scales that are right to within a factor of two
_ROUNDING = 1e-5  # a coordinate whose steps are below this share of its size counts as never moving
_STILL_SCALE = 0.1  # of its size: the step that such a coordinate is given
STEP_SHARE = 0.1  # of a typical step: the bandwidth where the noise leaves a direction out. Less noise goes unchecked
_PAIRS, _DRAWS = 64, 256  # on which a density is checked; so many draws tell a variance to within a tenth
# The densities to try, with the agreement that each needs. The first is far cheaper, so it is given more slack.
_GAUSSIANS = {"linearised": (Linearised, 0.7), "sigma-point": (SigmaPoint, 0.85)}


class Pilot(NamedTuple):
    scale: np.ndarray  # [n]: how far a coordinate typically moves in a step; above 0
    noise: np.ndarray  # [n]: the typical standard deviation of its noise
    full_rank: bool  # whether the noise reached every direction wherever the pilot went
    density: str  # the cheapest that agrees with sampled successors


@functools.lru_cache(maxsize=8)
def has_jacobian(domain: Domain) -> bool:
    """Whether JAX can differentiate a batch of steps in the noise, in forward mode."""
    try:
        batch = (jnp.zeros((2, size)) for size in (domain.state_dim, domain.actions.dim))
        jax.eval_shape(jax.vmap(functools.partial(structure.noise_jacobian, domain)), *batch)
    except Exception:  # each thing without a derivative raises its own kind
        return False
    return True


@functools.lru_cache(maxsize=8)
def run_pilot(domain: Domain) -> Pilot:
    """Half of the episodes follow the guide and half act at random. The seed is fixed."""

    def episode(key: Array, guided: Array) -> tuple[Array, ...]:
        def advance(carry: tuple[Array, Array], t: Array) -> tuple[tuple[Array, Array], tuple[Array, ...]]:
            state, live = carry
            action_key, noise_key = random.split(random.fold(key, t), 2)
            uniform = random.actions(action_key, domain.actions, ())
            action = jnp.where(guided, domain.guide_action(state, uniform), uniform)
            after = domain.simulate(state, action, random.normal(noise_key, (domain.noise_dim,)))
            jacobian = structure.noise_jacobian(domain, state, action) if has_jacobian(domain) else after[:, None]
            return (after, live & ~domain.is_terminal(after)), (state, action, after, jacobian, live)

        start = jnp.asarray(domain.initial(key), float), jnp.array(True)
        return jax.lax.scan(advance, start, jnp.arange(min(_STEPS, domain.horizon)))[1]

    def episodes() -> tuple[Array, ...]:
        return jax.vmap(episode)(jax.random.split(jax.random.key(0), _EPISODES), jnp.arange(_EPISODES) % 2 == 0)

    states, actions, after, jacobians, live = (np.asarray(array, np.float64) for array in outside_trace(episodes))
    usable = (live > 0) & np.isfinite(after).all(axis=-1)
    if not usable.any():
        density = "linearised" if has_jacobian(domain) else "sigma-point"
        return Pilot(np.ones(domain.state_dim), np.zeros(domain.state_dim), False, density)
    states, after, jacobians = states[usable], after[usable], np.nan_to_num(jacobians[usable], posinf=0, neginf=0)
    size = np.abs(states).mean(axis=0)
    scale = np.sqrt(((after - states) ** 2).mean(axis=0))
    scale = np.where(scale > _ROUNDING * size, scale, _STILL_SCALE * np.where(size > 0, size, 1.0))
    density, covariances = "linearised", jacobians @ jacobians.swapaxes(1, 2)
    if domain.noise_dim:
        some = np.random.default_rng(0).permutation(len(states))[np.arange(_PAIRS) % len(states)]
        density, sampled = _checked(domain, states[some], actions[usable][some], STEP_SHARE * scale)
        covariances = covariances if density == "linearised" else sampled
    return Pilot(scale, np.sqrt(np.diagonal(covariances.mean(axis=0))), is_full_rank(covariances), density)


def _checked(domain: Domain, states: np.ndarray, actions: np.ndarray, least: np.ndarray) -> tuple[str, np.ndarray]:
    """The first density that has the successors' mean and variance, and their covariances [pairs, n, n].

    A derivative misses noise that passes through a threshold, a rounding or `stop_gradient`. Coordinates whose noise
    is below the `least` [n] are let be.
    """
    names = [name for name in _GAUSSIANS if name != "linearised" or has_jacobian(domain)]

    def measured() -> tuple[Array, list[tuple[Array, Array]]]:
        pairs = jnp.asarray(states), jnp.asarray(actions)
        noise = random.normal(jax.random.key(1), (len(states), _DRAWS, domain.noise_dim))
        successors = jax.vmap(jax.vmap(domain.simulate, (None, None, 0)))(*pairs, noise)
        return successors, [jax.vmap(_GAUSSIANS[name][0](domain, least).moments)(*pairs) for name in names]

    successors, gaussians = jax.tree.map(lambda x: np.asarray(x, np.float64), outside_trace(measured))
    sound = np.isfinite(successors).all(axis=(1, 2))
    gaps = np.nan_to_num(successors - successors.mean(axis=1, keepdims=True), posinf=0, neginf=0)
    covariances = gaps.swapaxes(1, 2) @ gaps / _DRAWS
    for name, (means, factors) in zip(names, gaussians, strict=True):
        found = np.nan_to_num((successors[sound] - means[sound, None]) ** 2).mean(axis=1)
        claimed = (np.nan_to_num(factors[sound], posinf=0, neginf=0) ** 2).sum(axis=2)
        smaller, larger = np.minimum(found, claimed).sum(axis=0), np.maximum(found, claimed).sum(axis=0)
        if ((smaller >= _GAUSSIANS[name][1] * larger) | (larger <= sound.sum() * least**2)).all():
            return name, covariances
    return "monte-carlo", covariances


def outside_trace(function: Callable[[], Any]) -> Any:
    """The concrete result of a JAX function, even while the caller is being traced: tracing is local to a thread."""
    x64 = jax.config.read("jax_enable_x64")

    def compute() -> Any:
        with jax.enable_x64(x64):
            return jax.device_get(jax.jit(function)())

    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        return pool.submit(compute).result()
