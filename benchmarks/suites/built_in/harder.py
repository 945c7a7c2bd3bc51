"""Four kinds of problem that are unlike the built-in domains, for the suite `harder`. None has a guide that helps."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import gss

_START, _SHAKE, _EFFORT = 0.5, 0.05, 0.1  # of the linear systems
_DT, _GRAVITY, _TORQUE, _GOAL, _RADIUS, _CRASH = 0.1, 9.81, 12.0, (8.0, 2.0), 0.6, 100.0  # of the flights
_FLOOD, _DROUGHT, _CAPACITY, _FIRM = 9.0, 2.0, 10.0, 1.5  # of the dams
_SHORE, _WRECK = 12.0, 100.0  # of the straits


def unstable_linear(
    states: int = 16, actions: int = 4, growth: float = 1.02, bound: float = 5.0, horizon: int = 50, layout: int = 0
) -> gss.Domain:
    """A random rotation that also grows, with quadratic costs. The best known ignores the `bound` on the actions."""
    rng = np.random.default_rng(layout)
    drift = growth * np.linalg.qr(rng.normal(size=(states, states)))[0]
    push = 0.3 * rng.normal(size=(states, actions))
    weights, constants = [np.zeros((states, states))], [0.0]
    for _ in range(horizon):  # Riccati's equation, for one more step left each time
        ahead = np.eye(states) + weights[-1]
        gains = np.linalg.solve(_EFFORT * np.eye(actions) + push.T @ ahead @ push, push.T @ ahead @ drift)
        weights.append(drift.T @ ahead @ (drift - push @ gains))
        constants.append(constants[-1] + _SHAKE**2 * np.trace(ahead))
    return gss.Domain(
        name="unstable-linear",
        initial=lambda key: _START * jax.random.normal(key, (states,)),
        step=lambda s, a, xi: drift @ s + push @ a + _SHAKE * xi,
        noise_dim=states,
        reward=lambda s, a, s_next: -s_next @ s_next - _EFFORT * a @ a,
        actions=gss.Box([-bound] * actions, [bound] * actions),
        horizon=horizon,
        best_known=-float(constants[-1] + _START**2 * np.trace(weights[-1])),
        best_known_kind="upper-bound",
        value=lambda s, left: -s @ jnp.asarray(np.array(weights))[left] @ s - jnp.array(constants)[left],
    )


def pillars(count: int = 5, gusts: float = 0.08, horizon: int = 60, layout: int = 0) -> gss.Domain:
    """A planar quadrotor flies to a goal among discs. Its state is (x, z, tilt) and their speeds."""
    rng = np.random.default_rng(layout)
    centres = np.column_stack([np.linspace(2.0, 6.5, count), rng.uniform(0.8, 3.6, count)])

    def step(s: Array, a: Array, xi: Array) -> Array:
        thrust = a.sum()
        push = jnp.stack([-thrust * jnp.sin(s[2]), thrust * jnp.cos(s[2]) - _GRAVITY, _TORQUE * (a[1] - a[0]) / 4])
        speeds = s[3:] + _DT * (push - 0.2 * s[3:]) + gusts * xi
        return jnp.concatenate([s[:3] + _DT * speeds, speeds])

    def crashed(s: Array) -> Array:
        return (((s[:2] - centres) ** 2).sum(axis=1) < _RADIUS**2).any() | (s[1] < 0) | (s[1] > 4.5)

    def reward(s: Array, a: Array, s_next: Array) -> Array:
        distance = jnp.sqrt(((s_next[:2] - jnp.array(_GOAL)) ** 2).sum() + 0.01)
        return 2 - distance / 4 - _CRASH * crashed(s_next)

    return gss.Domain(
        name="pillars",
        initial=lambda key: jnp.zeros(6).at[1].set(1.5 + jax.random.uniform(key)),
        step=step,
        noise_dim=3,
        reward=reward,
        actions=gss.Box([0.0, 0.0], [10.0, 10.0]),
        horizon=horizon,
        terminal=crashed,
    )


def dam(rain: float = 0.5, persistence: float = 0.7, bonus: float = 3.0, horizon: int = 40) -> gss.Domain:
    """A firm release earns a bonus, and a flood or a drought costs. The state is (the level, the inflow's excess)."""

    def released(s: Array, a: Array) -> Array:
        return jnp.minimum(a[0], s[0])

    def step(s: Array, a: Array, xi: Array) -> Array:
        level = jnp.minimum(s[0] - released(s, a) + jnp.maximum(1.2 + s[1], 0.0), _CAPACITY)
        return jnp.stack([level, persistence * s[1] + rain * xi[0]])

    def reward(s: Array, a: Array, s_next: Array) -> Array:
        power = released(s, a) * (0.5 + s[0] / _CAPACITY) + bonus * (released(s, a) >= _FIRM)
        return power - 10.0 * (s_next[0] > _FLOOD) - 4.0 * (s_next[0] < _DROUGHT)

    return gss.Domain(
        name="dam",
        initial=lambda key: jnp.array([4.0 + 2.0 * jax.random.uniform(key), 0.0]),
        step=step,
        noise_dim=1,
        reward=reward,
        actions=gss.Box([0.0], [4.0]),
        horizon=horizon,
    )


def strait(width: float = 1.6, swell: float = 0.5, island: float = 5.0, horizon: int = 50) -> gss.Domain:
    """A boat can pass between two islands, or sail round one. The guide heads through the strait."""

    def wrecked(s: Array) -> Array:
        return (jnp.abs(s[0] - _SHORE / 2) < 3) & (jnp.abs(s[1]) > width / 2) & (jnp.abs(s[1]) < island)

    def step(s: Array, a: Array, xi: Array) -> Array:
        return s + a / jnp.maximum(jnp.sqrt(a @ a + 1e-6), 1.0) + jnp.array([0.1, swell]) * xi

    return gss.Domain(
        name="strait",
        initial=lambda key: jnp.array([-2.0, jax.random.normal(key)]),
        step=step,
        noise_dim=2,
        reward=lambda s, a, s_next: -1.0 - _WRECK * wrecked(s_next),
        actions=gss.Box([-1.0, -1.0], [1.0, 1.0]),
        horizon=horizon,
        terminal=lambda s: wrecked(s) | (s[0] >= _SHORE),
        guide=lambda s: jnp.array([1.0, -s[1]]),
    )
