"""Models that are costly to compile: a large matrix, a neural network and an ODE solver. Each is steered to 0."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

import gss

ACTIONS, NOISE, HORIZON = 2, 0.01, 50
DIMENSIONS, FEATURES, UNITS = 200, 4, 256

_rng = np.random.default_rng(0)


def _weights(outputs: int, inputs: int) -> np.ndarray:
    return _rng.normal(size=(outputs, inputs)) / inputs**0.5


DRIFT, INPUTS = 0.9 * _weights(DIMENSIONS, DIMENSIONS), 0.1 * _weights(DIMENSIONS, ACTIONS)
LAYERS = [_weights(UNITS, FEATURES + ACTIONS), _weights(UNITS, UNITS), _weights(FEATURES, UNITS)]


def _regulator(name: str, size: int, move: Callable[[Array, Array], Array]) -> gss.Domain:
    return gss.Domain(
        name=name,
        initial=lambda key: jnp.ones(size),
        step=lambda s, a, xi: move(s, a) + NOISE * xi,
        noise_dim=size,
        reward=lambda s, a, s_next: -jnp.mean(s_next**2) - 0.01 * a @ a,
        actions=gss.Box([-1.0] * ACTIONS, [1.0] * ACTIONS),
        horizon=HORIZON,
    )


def linear_system() -> gss.Domain:
    """A dense, random linear system."""
    return _regulator("linear-system", DIMENSIONS, lambda s, a: jnp.dot(DRIFT, s) + jnp.dot(INPUTS, a))


def network() -> gss.Domain:
    """A network with two hidden layers and random weights gives the change of the state."""

    def move(s: Array, a: Array) -> Array:
        units = jnp.concatenate([s, a])
        for layer in LAYERS[:-1]:
            units = jnp.tanh(jnp.dot(layer, units))
        return s + 0.1 * jnp.dot(LAYERS[-1], units)

    return _regulator("network", FEATURES, move)


def oscillator() -> gss.Domain:
    """A forced Van der Pol oscillator, with adaptive steps. It needs `pip install diffrax`."""
    import diffrax

    term = diffrax.ODETerm(lambda t, s, a: jnp.array([s[1], (1 - s[0] ** 2) * s[1] - s[0]]) + a)
    controller = diffrax.PIDController(rtol=1e-3, atol=1e-6)

    def move(s: Array, a: Array) -> Array:
        solution = diffrax.diffeqsolve(term, diffrax.Tsit5(), 0.0, 0.1, 0.05, s, a, stepsize_controller=controller)
        return solution.ys[-1]

    return _regulator("oscillator", 2, move)
