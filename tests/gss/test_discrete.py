"""Clocks, counters and flags keep their values in a graph."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import gss
from gss.graph.model import Model


def payday(tick=1.0):
    """Saving costs 1, and is paid threefold on the fifth step, so the best return is 8."""
    return gss.Domain(
        name="payday",
        initial=lambda key: jnp.zeros(2),
        step=lambda s, a, xi: s + jnp.array([tick, a[0] + 0.05 * xi[0]]),
        noise_dim=1,
        reward=lambda s, a, x: 3 * s[1] * (s[0] == 4 * tick) - a[0],
        actions=gss.Finite([[0.0], [1.0]]),
        horizon=5,
    )


def tosses():
    """A head, with chance 0.3, adds a half to a count. Exactly two heads in three tosses pay 1."""
    return gss.Domain(
        name="tosses",
        initial=lambda key: jnp.zeros(2),
        step=lambda s, a, xi: s + jnp.array([1.0, 0.5 * (xi[0] > 0.5244)]),
        noise_dim=1,
        reward=lambda s, a, x: 1.0 * ((x[0] == 3) & (x[1] == 1)),
        actions=gss.Finite([[0.0]]),
        horizon=3,
    )


@pytest.mark.parametrize(
    ("tick", "options"),
    [
        (1.0, {"bandwidth": [0.0, 0.01]}),
        (0.25, {"state_proposal": gss.FittedGaussian(inflation=1.5), "backup": "kde"}),
    ],
)
def test_a_clock_is_not_jittered(tick, options):
    plan = gss.Planner(payday(tick), 512, **options).plan(jnp.zeros(2), jax.random.key(0))
    np.testing.assert_allclose(plan.q_values, [6, 8], atol=0.35)


@pytest.mark.parametrize("proposal", [gss.TransitionMixture(), gss.FixedGaussian(0.0, 1.0)])
def test_a_random_counter_has_its_binomial_chances(proposal):
    planner = gss.Planner(tosses(), 256, state_proposal=proposal)
    values = [planner.plan(jnp.zeros(2), jax.random.key(seed)).value for seed in range(32)]
    assert np.mean(values) == pytest.approx(3 * 0.3**2 * 0.7, abs=0.015)


def test_what_is_discrete_is_told_from_what_only_looks_so():
    def step(s, a, xi):
        clock, flag, stock, goal, level, _ = s
        return jnp.array(
            [
                clock + 0.1,
                jnp.maximum(flag, level > 1e3),  # never raised
                stock + jnp.round(300 * xi[0]),  # whole numbers that seldom come again
                goal,  # never moves, but is drawn from a continuum
                jnp.maximum(level + a[0], 0.0),  # often at its bound
                jnp.where(xi[0] > 2, xi[1], 0.0),  # nearly always 0
            ]
        )

    domain = dataclasses.replace(
        tosses(),
        initial=lambda key: jnp.zeros(6).at[3].set(jax.random.normal(key)),
        step=step,
        noise_dim=2,
        actions=gss.Box([-1.0], [0.5]),
        horizon=20,
    )
    assert Model(domain).discrete.tolist() == [True, True, True, False, False, False]
