"""A reward of -inf, or a model that is undefined, costs only the actions that risk it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import norm

import gss

PLACES = np.array([-1.0, 0.1, 1.0, 2.0])  # the place that each action leads to, give or take 0.1
EDGES = {
    "penalty": (lambda s: s, lambda s, a, x: jnp.where(x[0] < 0, -jnp.inf, -((x[0] - 1) ** 2))),
    "tangled": (lambda s: s, lambda s, a, x: jnp.where(x[0] < 0 * a[0], jnp.nan, -((x[0] - 1) ** 2))),
    "undefined": (lambda s: jnp.sqrt(s) ** 2, lambda s, a, x: -((x[0] - 1) ** 2)),
}


def ledge(edge):
    """Below 0 lies failure: at once, or in the next step."""
    through, reward = EDGES[edge]
    return gss.Domain(
        name="ledge",
        initial=lambda key: jnp.ones(1),
        step=lambda s, a, xi: 1e-6 * through(s) + a + 0.1 * xi,
        noise_dim=1,
        reward=reward,
        guide=lambda s: jnp.ones(1),
        actions=gss.Finite(PLACES[:, None]),
        horizon=3,
    )


@pytest.mark.parametrize(
    ("edge", "options"),
    [
        ("penalty", {}),
        ("tangled", {"direct_sample": True}),
        ("undefined", {"backup": "mom", "state_proposal": gss.FittedGaussian()}),
        ("undefined", {"backup": "kde"}),
    ],
)
def test_safe_actions_keep_their_values_and_risky_ones_rank_by_their_chance(edge, options):
    plan = gss.Planner(ledge(edge), 1024, **options).plan(jnp.ones(1), jax.random.key(0))
    np.testing.assert_allclose(plan.q_values[2:], [-0.03, -1.03], rtol=0.1, atol=0.02)
    assert plan.q_values[0] == -np.inf
    assert plan.q_values[1] / -1e30 == pytest.approx(norm.cdf(-1), abs=0.08)
    assert plan.action == 1


@pytest.mark.parametrize("backup", ["nearest", "learned", "regression"])
def test_backups_without_weights_keep_clear_too(backup):
    plan = gss.Planner(ledge("undefined"), 128, backup=backup).plan(jnp.ones(1), jax.random.key(0))
    assert plan.action == 1
    assert np.isfinite(plan.value)
