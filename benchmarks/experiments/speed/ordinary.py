"""A small domain for each operation that people often write in a step, to see that none of them is slow."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import gss

_TABLE, _KNOTS = np.linspace(0, 1, 100), np.arange(4.0)
_ACTIONS = 65
MANY_ACTIONS = f"{_ACTIONS} finite actions"

OPERATIONS: dict[str, Callable[[Array], Array]] = {
    "arithmetic": lambda s: s,
    "`.at[0].add`": lambda s: s.at[0].add(0.1),
    "`.at[i].set`": lambda s: s.at[s[0].astype(int) % len(s)].set(0.0),
    "a table of 100": lambda s: s + jnp.asarray(_TABLE)[s[0].astype(int)],
    "`interp`": lambda s: s + jnp.interp(s[0], _KNOTS, _KNOTS**2),
    "`sort`": jnp.sort,
    "`norm.cdf`": lambda s: s + jax.scipy.stats.norm.cdf(s[0]),
    "`solve`": lambda s: jnp.linalg.solve(jnp.eye(len(s)) + jnp.outer(s, s), s),
    "an integer `%`": lambda s: s + s[0].astype(int) % 7,
    "`cumprod`": lambda s: jnp.cumprod(jnp.tanh(s)),
    MANY_ACTIONS: lambda s: s,
}


def using(operation: str) -> gss.Domain:
    """Keep three noisy coordinates near 0."""
    finite = gss.Finite(np.linspace(-1, 1, _ACTIONS)[:, None])
    return gss.Domain(
        name="ordinary",
        initial=lambda key: jnp.ones(3),
        step=lambda s, a, xi: OPERATIONS[operation](s) / 2 + a + xi / 10,
        noise_dim=3,
        reward=lambda s, a, s_next: -(s_next**2).sum(),
        actions=finite if operation == MANY_ACTIONS else gss.Box([-1.0], [1.0]),
        horizon=30,
    )
