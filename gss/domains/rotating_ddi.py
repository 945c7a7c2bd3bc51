"""The rotating 4-D double integrator of Lev-Yehudi and Indelman, after Mansley et al. (2011)."""

import jax.numpy as jnp
import numpy as np

import gss

DT, NOISE, LIMIT, HORIZON = 0.2, 0.02, 2.0, 50


def linear_dynamics(alpha: float) -> tuple[np.ndarray, np.ndarray]:
    """A [8, 8] and B [8, 4] of one decision: 32 Euler substeps folded into one map, or a single step at α = 0."""
    substeps = 32 if alpha else 1
    turn = np.kron(np.eye(2), [[0.0, -1.0], [1.0, 0.0]])
    rate = np.zeros((12, 12))  # of (x, v, a)
    rate[:4, 4:8] = np.eye(4)
    rate[4:8] = np.hstack([alpha**2 * np.eye(4), -2 * alpha * turn, np.eye(4)])
    folded = np.linalg.matrix_power(np.eye(12) + DT / substeps * rate, substeps)
    return folded[:8, :8], folded[:8, 8:]


def rotating_ddi(alpha: float = 0.0) -> gss.Domain:
    """Steer (x, v) to the origin in a frame that turns at rate `alpha`, of which the guide knows nothing."""
    A, B = linear_dynamics(alpha)
    return gss.Domain(
        name="rotating-ddi",
        initial=lambda key: jnp.array([1.0] * 4 + [0.0] * 4),
        step=lambda s, a, xi: A @ s + B @ jnp.clip(a, -LIMIT, LIMIT) + NOISE * xi,
        noise_dim=8,
        reward=lambda s, a, s_next: 1 - (jnp.sum(s[:4] ** 2) + jnp.sum(jnp.clip(a, -LIMIT, LIMIT) ** 2)) / 32,
        actions=gss.Box([-LIMIT] * 4, [LIMIT] * 4),
        horizon=HORIZON,
        discount=0.99,
        terminal=lambda s: jnp.any(jnp.abs(s) > LIMIT),
        guide=lambda s: -s[:4] - 2**0.5 * s[4:],
        planner_defaults={"vpw": {"voo_std": [0.5] * 4}},
    )
