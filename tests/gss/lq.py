"""A linear-quadratic problem in one dimension, whose values have closed forms."""

import jax.numpy as jnp

import gss

LQ = gss.Domain(
    name="lq",
    initial=lambda key: jnp.ones(1),
    step=lambda s, a, xi: s + a + 0.4 * xi,
    noise_dim=1,
    reward=lambda s, a, x: -(x[0] ** 2) - 0.5 * a[0] ** 2,
    actions=gss.Box([-2.0], [2.0]),
    horizon=4,
    discount=0.9,
    guide=lambda s: -0.5 * s,
)
