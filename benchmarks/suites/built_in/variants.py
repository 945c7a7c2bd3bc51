"""Problems in disguise, for the suites `variants`, `ablation` and `graphs`. A disguise leaves the optimum as it is."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import gss

_PERSISTENCE, _SHOCK = 0.9, 0.5  # of a coordinate that matters to nothing
_SCALES = 0.1, 100.0  # that rotated coordinates are multiplied by
_GOAL, _RADIUS, _PRIZE, _EFFORT, _DRIFT, _HORIZON = (210.0, -70.0), 10.0, 100.0, 0.05, 0.1, 260
_GALE, _GALE_HORIZON, _GALE_OPTIMUM = 0.7, 40, -15.3


def disguised(of: str, guide: bool = True, padding: int = 0, mixed: bool = False, **params: Any) -> gss.Domain:
    """The built-in domain `of`, with or without its `guide`, with `padding` more coordinates, and all `mixed`."""
    domain = gss.domains.load(of, **params)
    domain = dataclasses.replace(domain, name=f"disguised-{of}", guide=domain.guide if guide else None)
    domain = _padded(domain, padding) if padding else domain
    return _mixed(domain) if mixed else domain


def distant_goal() -> gss.Domain:
    """No guide, and no reward for over 200 steps. The best known is a straight walk at even speed, with no drift."""

    def arrived(s: Array) -> Array:
        return jnp.hypot(*(s - jnp.array(_GOAL))) < _RADIUS

    return gss.Domain(
        name="distant-goal",
        initial=lambda key: jnp.zeros(2),
        step=lambda s, a, xi: s + a + _DRIFT * xi,
        noise_dim=2,
        reward=lambda s, a, s_next: jnp.where(arrived(s_next), _PRIZE, 0.0) - _EFFORT * a @ a,
        actions=gss.Box([-1.0, -1.0], [1.0, 1.0]),
        horizon=_HORIZON,
        terminal=arrived,
        best_known=_PRIZE - _EFFORT * (float(np.hypot(*_GOAL)) - _RADIUS) ** 2 / _HORIZON,
        best_known_kind="best-found",
    )


def long_way_round() -> gss.Domain:
    """The windy cliff in a gale that makes its passage a bad bet, with a guide that heads straight through it."""
    return dataclasses.replace(
        gss.domains.load("windy-cliff", wind=_GALE),
        name="long-way-round",
        guide=lambda s: jnp.array([1.0, 1.0 - s[1]]),
        horizon=_GALE_HORIZON,
        best_known=_GALE_OPTIMUM,
    )


def _padded(domain: gss.Domain, count: int) -> gss.Domain:
    n, draws = domain.state_dim, domain.noise_dim

    def initial(key: Array) -> Array:
        return jnp.concatenate([domain.initial(key), jax.random.normal(jax.random.fold_in(key, 1), (count,))])

    def step(s: Array, a: Array, xi: Array) -> Array:
        return jnp.concatenate([domain.step(s[:n], a, xi[:draws]), _PERSISTENCE * s[n:] + _SHOCK * xi[draws:]])

    return _seen_through(domain, lambda s: s[:n], initial=initial, step=step, noise_dim=draws + count)


def _mixed(domain: gss.Domain) -> gss.Domain:
    """The coordinates are rotated into each other, and then each is rescaled."""
    n, rng = domain.state_dim, np.random.default_rng(1)
    mixing = (
        np.exp(rng.uniform(np.log(_SCALES[0]), np.log(_SCALES[1]), (n, 1))) * np.linalg.qr(rng.normal(size=(n, n)))[0]
    )
    unmixing = np.linalg.inv(mixing)
    return _seen_through(
        domain,
        lambda s: jnp.asarray(unmixing) @ s,
        initial=lambda key: jnp.asarray(mixing) @ domain.initial(key),
        step=lambda s, a, xi: jnp.asarray(mixing) @ domain.step(jnp.asarray(unmixing) @ s, a, xi),
    )


def _seen_through(domain: gss.Domain, original: Callable[[Array], Array], **changes: Any) -> gss.Domain:
    """With these `changes`, and every function of a state given the `original` of that state."""

    def through(function: Callable[..., Any] | None) -> Any:
        return function and (lambda s, *others: function(original(s), *others))

    return dataclasses.replace(
        domain,
        reward=lambda s, a, s_next: domain.reward(original(s), a, original(s_next)),
        terminal=through(domain.terminal),
        guide=through(domain.guide),
        value=through(domain.value),
        controllers={name: through(controller) for name, controller in domain.controllers.items()},
        bandwidth=None,
        **changes,
    )
