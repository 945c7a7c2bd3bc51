"""Every backup prices the Bermudan put of Longstaff and Schwartz (2001), here with five dates."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import binom

import gss
from gss.graph.state_proposals import Stratified

SPOT, STRIKE, RATE, VOLATILITY, DATES = 36.0, 40.0, 0.06, 0.2, 5
DISCOUNT, DRIFT, SHOCK = np.exp(-RATE / DATES), (RATE - VOLATILITY**2 / 2) / DATES, VOLATILITY / DATES**0.5
PUT = gss.Domain(
    name="put",
    initial=lambda key: jnp.array([SPOT, 0.0]),
    step=lambda s, a, xi: jnp.array([s[0] * jnp.exp(DRIFT + SHOCK * xi[0]), a[0]]),
    noise_dim=1,
    reward=lambda s, a, x: a[0] * jnp.maximum(STRIKE - s[0], 0),
    terminal=lambda s: s[1] == 1,
    actions=gss.Finite([[0.0], [1.0]]),
    horizon=DATES + 1,
    discount=DISCOUNT,
)


def held_value(steps=200):
    """By a binomial tree with so many `steps` between two dates."""
    chances, values = binom.pmf(np.arange(steps + 1), steps, 0.5), np.zeros(DATES * steps + 1)
    for date in range(DATES, 0, -1):
        prices = SPOT * np.exp(DRIFT * date + SHOCK * np.arange(-date * steps, date * steps + 1, 2) / steps**0.5)
        values = DISCOUNT * np.convolve(np.maximum(values, STRIKE - prices), chances, "valid")
    return values[0]


@pytest.mark.parametrize("backup", ["snis", "mom", "kde", "nearest", "learned", "regression"])
def test_the_value_of_holding_is_the_trees(backup):
    planner = gss.Planner(PUT, 384 if backup in ("kde", "nearest") else 1024, backup=backup)  # those are slow
    values = [planner.plan(jnp.array([SPOT, 0.0]), jax.random.key(seed)).q_values[0] for seed in range(12)]
    assert np.mean(values) == pytest.approx(held_value(), rel=0.03)


def test_stratified_layers_price_it_too():
    planner = gss.Planner(PUT, 512, state_proposal=Stratified())
    values = [planner.plan(jnp.array([SPOT, 0.0]), jax.random.key(seed)).q_values[0] for seed in range(12)]
    assert np.mean(values) == pytest.approx(held_value(), rel=0.015)


@pytest.mark.parametrize("backup", ["snis", "kde"])
def test_a_leap_to_a_value_that_marks_the_end_does_not_widen_the_smoothing(backup):
    put = dataclasses.replace(
        PUT,
        initial=lambda key: jnp.array([SPOT]),
        step=lambda s, a, xi: jnp.where(a > 0.5, -10.0, s * jnp.exp(DRIFT + SHOCK * xi)),
        terminal=lambda s: s[0] < 0,
    )
    planner = gss.Planner(put, 384, backup=backup)
    values = [planner.plan(jnp.array([SPOT]), jax.random.key(seed)).q_values[0] for seed in range(12)]
    assert np.mean(values) == pytest.approx(held_value(), rel=0.04)
