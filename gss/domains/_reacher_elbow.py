"""Reading the elbow's angle from a Reacher observation.

The elbow's limit at ±3 rad is soft. A hard hit overshoots to 3.45 rad, which has the cosine and sine of -2.83 rad.
The elbow's speed and the fingertip's lag tell the two apart in 98 of 100 overshoots. For the rest the environment
leaves a mark: it scales (cos q1, sin q1) by 1 ± 1e-5. Nothing else distinguishes our states from Gymnasium's.

So whole episodes follow Gymnasium. A single step from one of its own observations has no mark to read, and goes wrong
in those rare states.
"""

import math

import jax.numpy as jnp
from jax import Array

UPPER_ARM, FOREARM, LIMIT = 0.1, 0.11, 3.0
_MARK = 1e-5


def past_pi(s: Array, gap: Array) -> Array:
    """Whether |q1| exceeds π, given gap = |π - |q1||. A state off the unit circle, as planners draw, never does."""
    c0, c1, s0, s1, gx, gy, _, v1, dx, dy = s
    # Suppose that it does. The fingertip belongs to the integrator's last stage, so it lags by a multiple of the jerk.
    side = jnp.where(s1 < 0, 1.0, -1.0)
    x, y = gx + dx - UPPER_ARM * c0, gy + dy - UPPER_ARM * s0
    lag = side * ((c0 * c1 - s0 * s1) * y - (s0 * c1 + c0 * s1) * x) * (1 / FOREARM)
    depth, speed = math.pi - LIMIT + gap, side * v1
    # The thresholds enclose the states that torques within the limits can reach.
    braked = jnp.abs(lag + 0.0006 - jnp.maximum(0.0576 * depth + 0.00158 * speed, 0.0)) < 0.0013
    braked &= (lag > 2e-4) | ((speed < -4) & (speed > 167 * gap - 23.5))
    arriving = ((speed > 5) & (jnp.abs(lag) > 0.01)) | ((speed > 20) & (gap < 0.1))
    excess = c1 * c1 + s1 * s1 - 1
    return (gap < 0.32) & jnp.where(jnp.abs(excess) < _MARK, braked | arriving, jnp.abs(excess - 2 * _MARK) < _MARK)


def angle(s: Array) -> Array:
    """q1, which may lie beyond ±π."""
    principal = jnp.arctan2(s[3], s[1])
    turn = jnp.where(s[3] < 0, 2 * math.pi, -2 * math.pi)
    return principal + jnp.where(past_pi(s, math.pi - jnp.abs(principal)), turn, 0.0)


def marked(s: Array, q1: Array) -> Array:
    """`s`, marked if `angle` would not otherwise find `q1` in it."""
    scale = jnp.where(jnp.abs(q1) > math.pi, 1 + _MARK, 1 - _MARK)
    scale = jnp.where(jnp.abs(angle(s) - q1) > 1, scale, 1.0)
    return s.at[1].multiply(scale).at[3].multiply(scale)
