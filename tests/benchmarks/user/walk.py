"""A user's domain, with a constant from a neighbouring file."""

import jax
import jax.numpy as jnp
from walk_constants import PULL

import gss


def walk(noise=0.1, horizon=4, poison=0.0):
    return gss.Domain(
        name="walk",
        initial=lambda key: jax.random.normal(key, (1,)),
        step=lambda s, a, xi: s + a + noise * xi,
        noise_dim=1,
        reward=lambda s, a, s_next: jnp.sqrt(-poison) - s_next[0] ** 2,
        actions=gss.Box([-1.0], [1.0]),
        horizon=horizon,
        discount=0.5,
        guide=lambda s: -PULL * s,
        controllers={"dead_beat": lambda s, steps_left: -s},
        planner_defaults={"dpw": {"k_action": 3.0, "k_state": 2.0}},
    )


def drift():
    """Each step drifts by 0.5, of which the model knows nothing."""
    return gss.Domain(
        name="drift",
        initial=lambda key: jnp.zeros(1),
        step=lambda s, a, xi: s + a + 0.5,
        model=lambda s, a, xi: s + a,
        noise_dim=0,
        reward=lambda s, a, s_next: -jnp.abs(s_next[0]),
        actions=gss.Box([-1.0], [1.0]),
        horizon=5,
    )
