"""The rotating 4-D double integrator of Lev-Yehudi and Indelman, after Mansley et al. (2011)."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

import gss
from gss._validation import OwnNames
from gss.errors import is_number

DT, NOISE, LIMIT, HORIZON = 0.2, 0.02, 2.0, 50
START = np.array([1.0] * 4 + [0.0] * 4)


def linear_dynamics(alpha: float) -> tuple[np.ndarray, np.ndarray]:
    """A [8, 8] and B [8, 4] of one decision: 32 Euler substeps folded into one map, or a single step at α = 0."""
    substeps = 32 if alpha else 1
    turn = np.kron(np.eye(2), [[0.0, -1.0], [1.0, 0.0]])
    rate = np.zeros((12, 12))  # of (x, v, a)
    rate[:4, 4:8] = np.eye(4)
    rate[4:8] = np.hstack([alpha**2 * np.eye(4), -2 * alpha * turn, np.eye(4)])
    folded = np.linalg.matrix_power(np.eye(12) + DT / substeps * rate, substeps)
    return folded[:8, :8], folded[:8, 8:]


def _riccati(alpha: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The optimum with unbounded actions and no termination, by steps left - 1.

    Returns the gains [4, 8], and the matrices P [8, 8] and numbers c for which the value is c - s P s.
    """
    A, B = linear_dynamics(alpha)
    cost, constant, layers = np.zeros((8, 8)), 0.0, []
    for _ in range(HORIZON):
        constant += 1 - NOISE**2 * np.trace(cost) / 32
        gain = np.linalg.solve(np.eye(4) + B.T @ cost @ B, B.T @ cost @ A)
        closed = A - B @ gain
        cost = np.diag([1.0] * 4 + [0.0] * 4) + gain.T @ gain + closed.T @ cost @ closed
        layers.append((gain, cost / 32, constant))
    gains, costs, constants = map(np.array, zip(*layers, strict=True))
    return gains, costs, constants


def upper_bound(alpha: float) -> float:
    """The best mean undiscounted return if actions were unbounded and episodes never ended early."""
    _, costs, constants = _riccati(alpha)
    return float(constants[-1] - START @ costs[-1] @ START)


def _riccati_value(alpha: float) -> Callable[[Array, Array], Array]:
    _, costs, constants = _riccati(alpha)

    def value(s: Array, steps_left: Array) -> Array:
        cost, constant = (jnp.asarray(table, float)[steps_left - 1] for table in (costs, constants))
        return constant - s @ cost @ s

    return value


def _riccati_controller(alpha: float) -> Callable[[Array, Array], Array]:
    gains = _riccati(alpha)[0]
    return lambda s, steps_left: jnp.clip(-jnp.asarray(gains)[steps_left - 1] @ s, -LIMIT, LIMIT)


def _lqr(s: Array) -> Array:
    return -s[:4] - 2**0.5 * s[4:]


def rotating_ddi(alpha: float = 0.0) -> gss.Domain:
    """Steer (x, v) to the origin in a frame that turns at rate `alpha`, of which the guide knows nothing."""
    if not is_number(alpha) or abs(alpha) > 100:
        raise gss.InputError(f"Domain 'rotating-ddi': `alpha` must be a number from -100 to 100, not {alpha!r}.")
    A, B = linear_dynamics(alpha)
    solved = abs(alpha) <= 1.5  # beyond, bounded actions fall far short of the Riccati solution
    return gss.Domain(
        name="rotating-ddi",
        initial=lambda key: jnp.asarray(START),
        step=lambda s, a, xi: A @ s + B @ jnp.clip(a, -LIMIT, LIMIT) + NOISE * xi,
        noise_dim=8,
        reward=lambda s, a, s_next: 1 - (jnp.sum(s[:4] ** 2) + jnp.sum(jnp.clip(a, -LIMIT, LIMIT) ** 2)) / 32,
        actions=gss.Box([-LIMIT] * 4, [LIMIT] * 4),
        horizon=HORIZON,
        discount=0.99,
        terminal=lambda s: jnp.any(jnp.abs(s) > LIMIT),
        guide=_lqr,
        best_known=upper_bound(alpha) if solved else None,
        best_known_kind="upper-bound",
        value=_riccati_value(alpha) if solved else None,
        state_names=OwnNames(["x1", "x2", "x3", "x4", "v1", "v2", "v3", "v4"]),
        controllers={
            "lqr": lambda s, steps_left: jnp.clip(_lqr(s), -LIMIT, LIMIT),
            "riccati-nominal": _riccati_controller(0.0),
            "riccati": _riccati_controller(alpha),
        },
        planner_defaults={
            "vpw": {"voo_std": [0.5] * 4},
            "gss-paper": {"depth": 50, "top_fraction": 0.95, "direct_sample": True},
        },
    )
