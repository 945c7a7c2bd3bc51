"""The continuous Lunar Lander of Mern et al. (2021), as Lev-Yehudi and Indelman state it."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import gss
from gss._validation import OwnNames, OwnOutcomes

DT, MASS, INERTIA, GRAVITY = 0.4, 1.0, 10.0, 9.0
START = np.array([0.0, 50.0, 0.0, 0.0, -10.0, 0.0])
START_STD = np.sqrt([0.1, 0.1, 0.01, 0.1, 0.1, 0.01])


def _step(s: Array, a: Array, xi: Array) -> Array:
    x, z, theta, vx, vz, omega = s
    lateral, thrust, offset = a
    fx = jnp.cos(theta) * lateral - jnp.sin(theta) * thrust
    fz = jnp.cos(theta) * thrust + jnp.sin(theta) * lateral
    return jnp.array(
        [
            x + DT * vx,
            z + DT * vz,
            theta + DT * omega,
            vx + DT * fx / MASS + 0.1 * xi[0],
            vz + DT * (fz / MASS - GRAVITY) + 0.1 * xi[1],
            omega - DT * offset * lateral / INERTIA + 0.01 * xi[2],
        ]
    )


def _crashed(s: Array) -> Array:
    return (jnp.abs(s[0]) >= 15) | (jnp.abs(s[2]) >= 0.5)


def _reward(s: Array, a: Array, s_next: Array) -> Array:
    landing = 100 - jnp.abs(s_next[0]) - s_next[4] ** 2
    return jnp.where(_crashed(s_next), -1000.0, jnp.where(s_next[1] <= 1, landing, -1.0))


def _brake_near_ground(s: Array) -> Array:
    """The paper does not publish its guide. This one was fitted so that its DPW and VPW rows are reproduced."""
    _, z, _, vx, vz, _ = s
    return jnp.array([-0.1 * vx, jnp.where((z < 30) & (vz < -1), 13.0, -0.1 * vz), 0.0])


def _descent(s: Array, steps_left: Array) -> Array:
    """Track a descent of constant deceleration, steer to x = 0 and damp the attitude."""
    x, z, theta, vx, vz, omega = s
    height = z + DT * vz - 1  # after this step, which no action can change
    wanted_vz = jnp.where(height > 0, -jnp.sqrt(2 * 5.0 * jnp.maximum(height, 0.0) + 0.5), 0.0)
    fx, fz = -MASS * (x + 2 * vx), MASS * (GRAVITY + (wanted_vz - vz) / DT)
    thrust = jnp.clip(jnp.cos(theta) * fz - jnp.sin(theta) * fx, 0.0, 15.0)
    torque = -INERTIA * (0.2 * theta + 1.0 * omega)
    lateral = (fx + jnp.sin(theta) * thrust) / jnp.cos(theta)
    size = jnp.clip(jnp.maximum(jnp.abs(lateral), jnp.abs(torque)), 1e-6, 5.0)  # only lateral thrust gives torque
    lateral = jnp.where(lateral < 0, -size, size)
    return jnp.array([lateral, thrust, jnp.clip(-torque / lateral, -1.0, 1.0)])


def lunar_lander() -> gss.Domain:
    """Land softly near x = 0. The state is (x, z, θ, vx, vz, ω); the action is (lateral thrust, thrust, offset)."""
    return gss.Domain(
        name="lunar-lander",
        initial=lambda key: START + START_STD * jax.random.normal(key, (6,)),
        step=_step,
        noise_dim=3,
        reward=_reward,
        actions=gss.Box([-5.0, 0.0, -1.0], [5.0, 15.0, 1.0]),
        horizon=35,
        discount=0.99,
        terminal=lambda s: _crashed(s) | (s[1] <= 1),
        guide=_brake_near_ground,
        bandwidth=[0.02, 0.02, 0.005, 0.02, 0.02, 0.002],
        metric="discounted",
        best_known=80.9,
        best_known_kind="best-found",
        outcomes=OwnOutcomes({"crashed": _crashed, "landed": lambda s: (s[1] <= 1) & ~_crashed(s)}),
        state_names=OwnNames(["x", "z", "θ", "vx", "vz", "ω"]),
        controllers={"descent": _descent},
        planner_defaults={
            "vpw": {"voo_std": [0.2, 0.5, 0.05]},
            "gss-paper": {
                "depth": 12,
                "state_proposal": "gaussian",
                "top_fraction": 0.8,
                "inflation": 1.1,
                "direct_sample": True,
                "rollout_steps": 24,
                "primitives": [[0, 15, 0], [0, 0, 0], [3, 12, 1], [-3, 12, 1], [3, 12, -1], [-3, 12, -1]],
            },
        },
    )
