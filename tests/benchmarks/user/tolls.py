"""A user's domain that pays the first of its `costs`, or of those in the environment variable COSTS, ten times."""

import json
import os

import jax
import jax.numpy as jnp

import gss


def tolls(costs, doubles=False):
    if doubles:
        jax.config.update("jax_enable_x64", True)
    table = jnp.array(json.loads(os.environ.get("COSTS", "null")) or costs, float)
    return gss.Domain(
        name="tolls",
        initial=lambda key: jnp.zeros(1),
        step=lambda s, a, xi: s + 1,
        noise_dim=0,
        reward=lambda s, a, s_next: -table[a[0].astype(int)],
        actions=gss.Finite([[float(route)] for route in range(len(table))]),
        horizon=10,
        guide=lambda s: jnp.zeros(1),
    )
