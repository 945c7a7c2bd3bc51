"""Reacher in closed form: scalar arithmetic, two square roots and no other transcendental call.

The joints' armature of 1 dwarfs the links' inertia, so the joints couple by less than 1e-3. The elbow takes MuJoCo's
own Runge-Kutta stages against its soft limit, with the coupling held at its value in mid-step. The shoulder follows
from the arm's angular momentum, which only its motor and its damping change.
"""

import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gss.domains._reacher_elbow import FOREARM, LIMIT, UPPER_ARM, past_pi

GEAR, SUBSTEP, DT = 200.0, 0.01, 0.02  # and a damping of 1 at each joint
# The mass matrix is [[SHOULDER + 2 k, LINK + k], [LINK + k, ELBOW]] with k = COUPLING cos q1.
_CAPSULE_MASS, _CAPSULE_INERTIA, _TIP_MASS, _TIP_INERTIA = 3.560471674e-2, 3.917566039e-5, 4.188790205e-3, 1.675516e-7
_CAPSULE = _CAPSULE_INERTIA + _CAPSULE_MASS * 0.05**2
LINK = _CAPSULE + _TIP_INERTIA + _TIP_MASS * FOREARM**2
COUPLING = UPPER_ARM * (_CAPSULE_MASS * 0.05 + _TIP_MASS * FOREARM)
ELBOW = 1 + LINK
SHOULDER = 1 + _CAPSULE + LINK + (_CAPSULE_MASS + _TIP_MASS) * UPPER_ARM**2
# MuJoCo's default constraint: a time constant of 0.02 s, and an impedance that rises from 0.9 to 0.95 over 0.001 rad.
LIMIT_DAMPING, LIMIT_STIFFNESS = 2 / (0.95 * 0.02), 1 / (0.95 * 0.02) ** 2


def _even_polynomial(function: Callable[[np.ndarray], np.ndarray], reach: float, terms: int) -> Callable[..., Array]:
    """x² -> function(x), by interpolation at Chebyshev points of |x| <= reach."""
    fit = np.polynomial.Chebyshev.interpolate(lambda square: function(np.sqrt(square)), terms - 1, [0, reach**2])
    highest, *others = fit.convert(kind=np.polynomial.Polynomial).coef[::-1].tolist()

    def evaluate(square: Array) -> Array:
        total = highest
        for coefficient in others:
            total = total * square + coefficient
        return total

    return evaluate


_MOST_TURN = GEAR * DT  # at the speed where damping cancels full torque
_sin_ratio = _even_polynomial(lambda x: np.sin(x) / x, _MOST_TURN, 7)
_cos_ratio = _even_polynomial(lambda x: (np.cos(x) - 1) / x**2, _MOST_TURN, 7)
_atan_ratio = _even_polynomial(lambda x: np.arctan(x) / x, 1.0, 7)


def _unit(cos: Array, sin: Array) -> tuple[Array, Array]:
    scale = lax.rsqrt(cos * cos + sin * sin + 1e-30)
    return cos * scale, sin * scale


def _turned(cos: Array, sin: Array, angle: Array) -> tuple[Array, Array]:
    angle = jnp.clip(angle, -_MOST_TURN, _MOST_TURN)
    square = angle * angle
    along, across = 1 + square * _cos_ratio(square), angle * _sin_ratio(square)
    return cos * along - sin * across, sin * along + cos * across


def _elbow_substep(depth: Array, speed: Array, drive: Array) -> tuple[Array, Array, Array]:
    """Depth past the nearer limit and outward speed after one RK4 step, and the depth at its last stage."""

    def acceleration(depth: Array, speed: Array) -> Array:
        free = drive - speed * (1 / ELBOW)
        ramp = jnp.minimum(1000 * depth - 0.5, 0.5)
        impedance = 0.925 + ramp * (0.1 - 0.1 * jnp.abs(ramp))
        push = jnp.maximum(free + LIMIT_DAMPING * speed + LIMIT_STIFFNESS * depth * impedance, 0.0)
        return jnp.where(depth > 0, free - impedance * push, free)

    h = SUBSTEP
    first = acceleration(depth, speed)
    second = acceleration(depth + h / 2 * speed, speed + h / 2 * first)
    third = acceleration(depth + h / 2 * speed + h * h / 4 * first, speed + h / 2 * second)
    last_stage = depth + h * speed + h * h / 2 * second
    fourth = acceleration(last_stage, speed + h * third)
    middle = second + third
    return depth + h * speed + h * h / 6 * (first + middle), speed + h / 6 * (first + 2 * middle + fourth), last_stage


def closed_form_step(s: Array, a: Array, xi: Array) -> Array:
    """The next observation [10] after one decision, which is two steps of MuJoCo."""
    (c0, s0), (c1, s1), gx, gy, v0, v1 = _unit(s[0], s[2]), _unit(s[1], s[3]), s[4], s[5], s[6], s[7]
    torque0, torque1 = GEAR * jnp.clip(a[0], -1, 1), GEAR * jnp.clip(a[1], -1, 1)

    tangent = jnp.abs(s1) / jnp.maximum(1 - c1, 1.0)  # of half the gap to ±π; too far to matter where c1 > 0
    tangent = jnp.where(c1 > 0, 1.0, tangent)
    gap = 2 * tangent * _atan_ratio(tangent * tangent)
    beyond = past_pi(s, gap)
    side = jnp.where((s1 < 0) == beyond, 1.0, -1.0)
    start = math.pi - LIMIT + jnp.where(beyond, gap, -gap)

    half_turn, a0 = DT / 2 * v1, torque0 - v0
    mid_cos, mid_sin, mid_v0 = c1 - half_turn * s1, s1 + half_turn * c1, v0 + DT / 2 * a0
    mutual = LINK + COUPLING * mid_cos
    drive = side * (torque1 - mutual * a0 - COUPLING * mid_sin * mid_v0 * mid_v0) * (1 / ELBOW)
    depth, speed, _ = _elbow_substep(start, side * v1, drive)
    depth, speed, last_stage = _elbow_substep(depth, speed, drive)
    turn1, next_v1, lag = side * (depth - start), side * speed, side * (last_stage - depth)
    next_c1, next_s1 = _turned(c1, s1, turn1)

    def shoulder_speed(momentum: Array, cos: Array, elbow_momentum: Array) -> Array:
        return (momentum - elbow_momentum) * (1 / SHOULDER - 2 * COUPLING / SHOULDER**2 * cos)

    momentum = (SHOULDER + 2 * COUPLING * c1) * v0 + (LINK + COUPLING * c1) * v1
    swept = DT * momentum + (DT**2 / 2 - DT**3 / 6) * a0  # the momentum's integral over the step
    turn0 = shoulder_speed(swept, mid_cos, mutual * turn1)
    next_v0 = shoulder_speed(momentum + DT * torque0 - turn0, next_c1, (LINK + COUPLING * next_c1) * next_v1)
    next_c0, next_s0 = _turned(c0, s0, turn0)

    along, across = FOREARM - FOREARM / 2 * lag * lag, FOREARM * lag
    x, y = UPPER_ARM + next_c1 * along - next_s1 * across, next_s1 * along + next_c1 * across
    dx, dy = next_c0 * x - next_s0 * y - gx, next_s0 * x + next_c0 * y - gy
    return jnp.stack([next_c0, next_c1, next_s0, next_s1, gx, gy, next_v0, next_v1, dx, dy])
