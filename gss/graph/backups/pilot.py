"""A short pilot run that shows a domain's scales, its discrete coordinates, and which density follows its noise.

The densities are tried in turn. The linearised one must agree with sampled means and variances to 70%, and fails where
noise passes through a threshold, `round` or `stop_gradient`, or shifts the mean. Sigma points must agree to 85%.
Otherwise, and always for a random discrete coordinate, it is Monte Carlo. Noise below a tenth of a typical step is not
checked.

Where no smoothing τ is given, it is 0 for constant noise of full rank, and a hundredth of noise of full rank that
varies. Otherwise it is a tenth of each coordinate's typical step, not counting a leap that ends an episode. Monte Carlo
kernels without a given τ, and under "auto", are also widened by Scott's rule. Their centres then move closer together,
so that this adds no variance.

A coordinate is discrete if its values are whole numbers, or recur between episodes. Every built-in state proposal
copies it from the simulator, and its τ is at most a tenth of the gap between its values, whatever `bandwidth` says.
"""

import concurrent.futures
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gss.compiler import compiling, jaxprs
from gss.domain import Domain
from gss.graph import structure
from gss.graph.backups import discrete
from gss.graph.backups.densities import Linearised, SigmaPoint, is_full_rank
from gss.loading import precision
from gss.sampling import random

_KEPT = 64  # domains whose pilots are remembered: a suite is checked planner by planner, each on all of its domains
_EPISODES, _STEPS = 32, 16  # enough for scales that are right to within a factor of two
_ROUNDING = 1e-5  # a coordinate whose steps are below this share of its size counts as never moving
_STILL_SCALE = 0.1  # of its size: the step that such a coordinate is given
_LEAP = 2.0  # the factor by which the steps that end an episode may raise a typical one
STEP_SHARE = 0.1  # of a typical step: the bandwidth where the noise leaves a direction out. Less noise goes unchecked
_PAIRS, _DRAWS = 64, 256  # on which a density is checked; so many draws tell a variance to within a tenth
_MOST_DRIFT = 0.05  # the error of a mean, added up over an episode, as a share of the noise of that episode
# The densities to try, with the agreement that each needs. The first is far cheaper, so it is given more slack.
_GAUSSIANS = {"linearised": (Linearised, 0.7), "sigma-point": (SigmaPoint, 0.85)}


class Pilot(NamedTuple):
    scale: np.ndarray  # [n]: how far a coordinate typically moves in a step; above 0
    noise: np.ndarray  # [n]: the typical standard deviation of its noise
    full_rank: bool  # whether the noise reached every continuous direction wherever the pilot went
    density: str  # the cheapest that agrees with sampled successors
    spacing: np.ndarray  # [n]: between the values of a discrete coordinate; 0 for a continuous one


@functools.lru_cache(maxsize=_KEPT)
def has_jacobian(domain: Domain) -> bool:
    """Whether JAX can differentiate a batch of steps in the noise, in forward mode."""
    batch = (jnp.zeros((2, size)) for size in (domain.state_dim, domain.actions.dim))
    return jaxprs.can_trace(jax.vmap(functools.partial(structure.noise_jacobian, domain)), *batch)


@functools.lru_cache(maxsize=_KEPT)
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
            goes_on = live & ~domain.is_terminal(after)
            return (after, goes_on), (state, action, after, jacobian, live, goes_on)

        start = jnp.asarray(domain.initial(key), float), jnp.array(True)
        return jax.lax.scan(advance, start, jnp.arange(min(_STEPS, domain.horizon)))[1]

    def episodes() -> tuple[Array, ...]:
        return jax.vmap(episode)(jax.random.split(jax.random.key(0), _EPISODES), jnp.arange(_EPISODES) % 2 == 0)

    recorded = (np.asarray(array, np.float64) for array in outside_trace(episodes))
    states, actions, after, jacobians, live, goes_on = recorded
    usable = (live > 0) & np.isfinite(after).all(axis=-1)
    if not usable.any():
        density, zeros = "linearised" if has_jacobian(domain) else "sigma-point", np.zeros(domain.state_dim)
        return Pilot(np.ones(domain.state_dim), zeros, False, density, zeros)
    states, after, jacobians = states[usable], after[usable], np.nan_to_num(jacobians[usable], posinf=0, neginf=0)
    size = np.abs(states).mean(axis=0)
    scale = _typical_step(after - states, goes_on[usable] > 0, _ROUNDING * size)
    scale = np.where(scale > _ROUNDING * size, scale, _STILL_SCALE * np.where(size > 0, size, 1.0))

    some = np.random.default_rng(0).permutation(len(states))[np.arange(_PAIRS) % len(states)]
    pairs = states[some], actions[usable][some]
    draws = _successors(domain, *pairs) if domain.noise_dim else np.zeros((_PAIRS, 0, domain.state_dim))
    numbers = np.nonzero(usable)[0]
    spacing = np.array([discrete.spacing(after[:, i], numbers, draws[..., i], step) for i, step in enumerate(scale)])

    density, covariances = "linearised", jacobians @ jacobians.swapaxes(1, 2)
    if domain.noise_dim:
        # No Gaussian has the chances of a few discrete outcomes.
        by_chance = (np.ptp(draws, axis=1) > 0).any(axis=0) & (spacing > 0)
        density = "monte-carlo" if by_chance.any() else _agreeing(domain, *pairs, draws, STEP_SHARE * scale)
        if density != "linearised":
            gaps = np.nan_to_num(draws - draws.mean(axis=1, keepdims=True), posinf=0, neginf=0)
            covariances = gaps.swapaxes(1, 2) @ gaps / _DRAWS
    continuous = spacing == 0
    full_rank = continuous.any() and is_full_rank(covariances[:, continuous][:, :, continuous])
    return Pilot(scale, np.sqrt(np.diagonal(covariances.mean(axis=0))), bool(full_rank), density, spacing)


def _typical_step(moves: np.ndarray, goes_on: np.ndarray, least: np.ndarray) -> np.ndarray:
    """The root mean square [n] of `moves` [count, n]. Leaps to a far value that only marks the end do not count."""
    of_all = np.sqrt((moves**2).mean(axis=0))
    of_others = np.sqrt((moves[goes_on] ** 2).sum(axis=0) / max(goes_on.sum(), 1))
    return np.where((of_others > least) & (of_all > _LEAP * of_others), of_others, of_all)


def _successors(domain: Domain, states: np.ndarray, actions: np.ndarray) -> np.ndarray:
    """[pairs, draws, n]."""

    def simulated(states: Array, actions: Array) -> Array:
        noise = random.normal(jax.random.key(1), (len(states), _DRAWS // 2, domain.noise_dim))
        noise = jnp.concatenate([noise, -noise], axis=1)  # so that the mean of a linear step is exact
        return jax.vmap(jax.vmap(domain.simulate, (None, None, 0)))(states, actions, noise)

    return np.asarray(outside_trace(simulated, states, actions), np.float64)


def _agreeing(domain: Domain, states: np.ndarray, actions: np.ndarray, draws: np.ndarray, least: np.ndarray) -> str:
    """The first density that has the mean and the variance of the successors `draws` [pairs, any, n].

    A derivative misses noise that passes through a threshold, a rounding or `stop_gradient`. Coordinates whose noise
    is below the `least` [n] are let be. It also misses the drift of noise that bends, as a price's does, and then
    the sigma points are preferred.
    """
    sound, best = np.isfinite(draws).all(axis=(1, 2)), "monte-carlo"
    for name, (gaussian, agreement) in _GAUSSIANS.items():
        if name == "linearised" and not has_jacobian(domain):
            continue
        moments = outside_trace(jax.vmap(gaussian(domain, least).moments), states, actions)
        means, factors = (np.asarray(array, np.float64)[sound] for array in moments)
        found = np.nan_to_num((draws[sound] - means[:, None]) ** 2).mean(axis=1)
        claimed = (np.nan_to_num(factors, posinf=0, neginf=0) ** 2).sum(axis=2)
        smaller, larger = np.minimum(found, claimed).sum(axis=0), np.maximum(found, claimed).sum(axis=0)
        slight = larger <= sound.sum() * least**2
        if ((smaller >= agreement * larger) | slight).all():
            drift = np.abs((draws[sound].mean(axis=1) - means).sum(axis=0)) * np.sqrt(domain.horizon)
            best = name
            if (slight | (drift <= _MOST_DRIFT * np.sqrt(found).sum(axis=0))).all():
                break
    return best


def outside_trace(function: Callable[..., Any], *arguments: np.ndarray) -> Any:
    """The concrete result of a JAX function, even while the caller is being traced: tracing is local to a thread."""
    x64 = precision.is_double()

    def compute() -> Any:
        with jax.enable_x64(x64):
            return jax.device_get(compiling.jit(function, effort=compiling.NO_EFFORT)(*arguments))

    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        return pool.submit(compute).result()
