"""Reacher in closed form: scalar arithmetic with no trigonometric call.

The joints' armature of 1 dwarfs the links' inertia, so the joints couple by less than 1e-3. The elbow takes MuJoCo's
own Runge-Kutta stages against its soft limit, with the coupling held at its value in mid-step. The shoulder follows
from the arm's angular momentum, which only its motor and its damping change.

XLA repeats a chain of cheap operations for every output that reads it, but never a division. So shared results end in
one, such as `/ side` where `* side` would do, which makes a batch several times faster.
"""

import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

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


def _turned(cos: Array, sin: Array, radius: Array, angle: Array) -> tuple[Array, Array]:
    angle = jnp.clip(angle, -_MOST_TURN, _MOST_TURN)
    square = angle * angle
    along, across = 1 + square * _cos_ratio(square), angle * _sin_ratio(square)
    return (cos * along - sin * across) / radius, (sin * along + cos * across) / radius


def _elbow_substep(side: Array, depth: Array, velocity: Array, drive: Array) -> tuple[Array, Array, Array]:
    """One RK4 step at `depth` past the limit on `side`: the turn, the new velocity, and the last stage's lag."""

    def acceleration(depth: Array, speed: Array) -> Array:
        free = drive - speed * (1 / ELBOW)
        ramp = jnp.minimum(1000 * depth - 0.5, 0.5)
        impedance = 0.925 + ramp * (0.1 - 0.1 * jnp.abs(ramp))
        push = jnp.maximum(free + LIMIT_DAMPING * speed + LIMIT_STIFFNESS * depth * impedance, 0.0)
        return jnp.where(depth > 0, free - impedance * push, free)

    h, speed = SUBSTEP, side * velocity
    first = acceleration(depth, speed)
    second = acceleration(depth + h / 2 * speed, speed + h / 2 * first)
    third = acceleration(depth + h / 2 * speed + h * h / 4 * first, speed + h / 2 * second)
    fourth = acceleration(depth + h * speed + h * h / 2 * second, speed + h * third)
    turn, lag = h * speed + h * h / 6 * (first + second + third), h * h / 6 * (2 * second - first - third)
    return turn / side, (speed + h / 6 * (first + 2 * (second + third) + fourth)) / side, lag / side


def closed_form_step(s: Array, a: Array, xi: Array) -> Array:
    """The next observation [10] after one decision, which is two steps of MuJoCo."""
    gx, gy, v0, v1 = s[4], s[5], s[6], s[7]
    radius0, radius1 = (jnp.sqrt(s[i] * s[i] + s[i + 2] * s[i + 2] + 1e-30) for i in (0, 1))  # 1, unless smoothed
    c1, s1 = s[1] / radius1, s[3] / radius1
    torque0, torque1 = GEAR * jnp.clip(a[0], -1, 1), GEAR * jnp.clip(a[1], -1, 1)

    # The tangent of half the gap to ±π. Where c1 > 0 the limit is too far away to matter.
    tangent = jnp.where(c1 > 0, 1.0, jnp.abs(s1)) / jnp.maximum(1 - c1, 1.0)
    gap = 2 * tangent * _atan_ratio(tangent * tangent)
    half = jnp.where(s1 < 0, -1.0, 1.0)
    side = half - 2 * half * jnp.sqrt(past_pi(s, gap).astype(gap.dtype))  # XLA does not repeat a root either
    start = (side * (math.pi - LIMIT) - half * gap) / side

    half_turn, a0 = DT / 2 * v1, torque0 - v0
    mid_cos, mid_sin, mid_v0 = c1 - half_turn * s1, s1 + half_turn * c1, v0 + DT / 2 * a0
    mutual = LINK + COUPLING * mid_cos
    drive = (torque1 - mutual * a0 - COUPLING * mid_sin * mid_v0 * mid_v0) / (side * ELBOW)
    first_turn, mid_v1, _ = _elbow_substep(side, start, v1, drive)
    second_turn, next_v1, lag = _elbow_substep(side, start + side * first_turn, mid_v1, drive)
    turn1 = first_turn + second_turn
    next_c1, next_s1 = _turned(s[1], s[3], radius1, turn1)

    momentum = (SHOULDER + 2 * COUPLING * c1) * v0 + (LINK + COUPLING * c1) * v1
    swept = DT * momentum + (DT**2 / 2 - DT**3 / 6) * a0  # the momentum's integral over the step
    turn0 = (swept - mutual * turn1) / (SHOULDER + 2 * COUPLING * mid_cos)
    momentum += DT * torque0 - turn0
    next_v0 = (momentum - (LINK + COUPLING * next_c1) * next_v1) / (SHOULDER + 2 * COUPLING * next_c1)
    next_c0, next_s0 = _turned(s[0], s[2], radius0, turn0)

    along, across = FOREARM - FOREARM / 2 * lag * lag, FOREARM * lag
    x, y = UPPER_ARM + next_c1 * along - next_s1 * across, next_s1 * along + next_c1 * across
    dx, dy = next_c0 * x - next_s0 * y - gx, next_s0 * x + next_c0 * y - gy
    return jnp.stack([next_c0, next_c1, next_s0, next_s1, gx, gy, next_v0, next_v1, dx, dy])
