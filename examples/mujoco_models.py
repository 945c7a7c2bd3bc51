"""Gymnasium's InvertedPendulum-v5 and Hopper-v5 (Towers et al., 2024), from the models that it ships."""

from importlib.resources import files

import jax
import jax.numpy as jnp
from jax import Array

import gss

MODELS = files("gymnasium") / "envs" / "mujoco" / "assets"


def inverted_pendulum(horizon: int = 100) -> gss.Domain:
    """Keep a pole upright on a cart. The state is (x, θ, their speeds)."""

    def fallen(s: Array) -> Array:
        return jnp.abs(s[1]) > 0.2

    return gss.Domain.from_mjx(
        str(MODELS / "inverted_pendulum.xml"),
        name="inverted-pendulum",
        initial=lambda key: jax.random.uniform(key, (4,), minval=-0.01, maxval=0.01),
        reward=lambda s, a, s_next: 1.0 - fallen(s_next),
        terminal=fallen,
        frame_skip=2,
        horizon=horizon,
    )


def hopper(horizon: int = 100) -> gss.Domain:
    """Hop forwards on one leg. The state is (x, z, pitch, three joints, their speeds)."""
    seconds, standing = 0.008, jnp.zeros(12).at[1].set(1.25)

    def fallen(s: Array) -> Array:
        return (s[1] <= 0.7) | (jnp.abs(s[2]) >= 0.2) | (jnp.abs(s[2:]) >= 100).any()

    return gss.Domain.from_mjx(
        str(MODELS / "hopper.xml"),
        name="hopper",
        initial=lambda key: standing + jax.random.uniform(key, (12,), minval=-0.005, maxval=0.005),
        reward=lambda s, a, s_next: (s_next[0] - s[0]) / seconds + 1.0 - fallen(s_next) - 1e-3 * a @ a,
        terminal=fallen,
        frame_skip=4,
        horizon=horizon,
    )
