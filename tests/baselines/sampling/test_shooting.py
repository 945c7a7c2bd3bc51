"""MPPI and CEM against closed forms and recorded output of pytorch-mppi."""

import json
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest

import gss
from baselines.agent import Setup
from baselines.sampling.cem import CEM
from baselines.sampling.mppi import MPPI
from gss.mpc import perturbations

A, B = np.array([[1, 0.2], [0, 1]]), np.array([[0], [0.2]])
REGULATOR = gss.Domain(
    name="regulator",
    initial=lambda key: jnp.array([1.0, 0.0]),
    step=lambda s, a, xi: A @ s + B @ a + 0.01 * xi,
    noise_dim=2,
    reward=lambda s, a, x: -(s @ s) - a @ a,
    actions=gss.Box([-2.0], [2.0]),
    horizon=20,
    guide=lambda s: -3 * s[:1],  # far from optimal: it only oscillates
)


@pytest.mark.parametrize("kind", [MPPI, CEM])
def test_it_reaches_the_optimum_and_repeats_itself_from_a_seed(kind):
    P = np.zeros((2, 2))
    for _ in range(20):
        P = np.eye(2) + A.T @ P @ (A - B @ np.linalg.solve(1 + B.T @ P @ B, B.T @ P @ A))
    agent, costs = kind.build(Setup(REGULATOR, kind.options(iterations=15))), []
    for seed in (0, 1, 0):
        agent.reset(seed)
        state, cost = np.array([1.0, 0.0]), 0.0
        for steps_left in range(20, 0, -1):
            action, work, _ = agent.act(state, steps_left)
            assert work == 15 * 192 * 4 * steps_left
            state, cost = A @ state + B @ action, cost + state @ state + action @ action
        costs.append(cost)
    np.testing.assert_allclose(costs, P[0, 0], rtol=0.01)
    assert costs[0] == costs[2] != costs[1]


def test_absurd_sizes_are_refused_with_the_estimate():
    with pytest.raises(gss.InputError, match=r"about [\d,]+ GB"):
        CEM.check(Setup(REGULATOR, CEM.options(rollouts=10**9)))


@pytest.mark.parametrize(("kind", "goal"), [(CEM, 39.5), (MPPI, 44.5)])
def test_a_goal_at_the_end_of_the_lookahead_is_reached_if_the_guide_reaches_it(kind, goal):
    """The further goal leaves no slack, so only the guide itself succeeds."""
    domain = gss.Domain(
        name="far",
        initial=lambda key: jnp.zeros(1),
        step=lambda s, a, xi: s + a + 0.01 * xi,
        noise_dim=1,
        reward=lambda s, a, x: 100.0 * (x[0] > goal) - 0.1 * a[0] ** 2,
        terminal=lambda s: s[0] > goal,
        guide=lambda s: jnp.ones(1),
        actions=gss.Box([-1.0], [1.0]),
        horizon=45,
    )
    agent, state, cost = kind.build(Setup(domain, kind.options(iterations=20, lookahead=45))), np.zeros(1), 0.0
    for steps_left in range(45, 0, -1):
        if state[0] <= goal:
            action = agent.act(state, steps_left).action
            state, cost = state + action, cost + 0.1 * action[0] ** 2
    assert state[0] > goal
    assert cost <= 0.1 * np.ceil(goal) + 1e-6


PYTORCH_MPPI = json.loads((Path(__file__).parents[2] / "data" / "pytorch_mppi_golden.json").read_text())
TEXTBOOK = {"drop_worse_half": False, "rescale_temperature": False, "annealing": 0.0, "fade_noise": False}
TEXTBOOK |= {"unperturbed": False, "control_cost": True, "candidates": "plain", "smoothness": 0.0}


@pytest.mark.parametrize("run", PYTORCH_MPPI["runs"], ids=lambda run: str(run["temperature"]))
def test_the_textbook_form_updates_as_pytorch_mppi_does_on_the_same_samples(run, monkeypatch):
    samples = np.moveaxis(PYTORCH_MPPI["samples"], 0, -1)
    monkeypatch.setattr(perturbations, "draw", lambda bank, key, count: jnp.asarray(samples))
    domain = gss.Domain(
        name="bent",
        initial=lambda key: jnp.array([1.0, -0.5]),
        step=lambda s, a, xi: s + 0.5 * jnp.sin(s[::-1]) + a,
        noise_dim=0,
        reward=lambda s, a, x: -(x @ x) - 0.1 * a @ a,
        actions=gss.Box([-1.0, -0.5], [1.0, 0.5]),
        horizon=4,
    )
    options = MPPI.options(**TEXTBOOK, temperature=run["temperature"], noise=0.4, rollouts=12, iterations=4)
    action = MPPI.build(Setup(domain, options)).act(np.array([1.0, -0.5]), 4).action
    np.testing.assert_allclose(action, run["actions"][-1], atol=1e-4)


def test_without_fading_a_far_risk_is_seen_in_full():
    """The return 40 a - a² Σ ξ², over 40 later steps, is highest at a = 20 / Σ E ξ²."""
    domain = gss.Domain(
        name="stake",
        initial=lambda key: jnp.zeros(3),  # the clock, the stake, and the last draw
        step=lambda s, a, xi: jnp.array([s[0] + 1, jnp.where(s[0] == 0, a[0], s[1]), xi[0]]),
        noise_dim=1,
        reward=lambda s, a, x: jnp.where(s[0] == 0, 40 * a[0], -((s[1] * x[2]) ** 2)),
        actions=gss.Box([0.0], [4.0]),
        horizon=41,
    )
    sizes = {"lookahead": 41, "scenarios": 32, "rollouts": 32, "iterations": 30}
    faded, full = (
        CEM.build(Setup(domain, CEM.options(**sizes, fade_noise=fade))).act(np.zeros(3), 41).action[0]
        for fade in (True, False)
    )
    assert full == pytest.approx(0.5, abs=0.15)
    assert faded == pytest.approx(20 / np.exp(-np.arange(1, 41) / 8).sum(), abs=0.6)
