"""The anytime planner against known optima, with counted passes so that nothing depends on the clock."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import gss
from gss.graph.backups import moments, regression
from gss.graph.backups.metric import Metric
from gss.pacing import clock
from gss.pacing.programs import TimedProgram
from tests.gss.sale import sale, worth_of_waiting


def play(domain, planner, seeds, passes):
    step = jax.jit(lambda s, a, xi: (x := domain.step(s, a, xi), domain.reward(s, a, x), domain.is_terminal(x)))
    returns = []
    for seed in seeds:
        rng, state, total = np.random.default_rng(seed), domain.initial(jax.random.key(seed)), 0.0
        planner.reset(seed)
        for steps_left in range(domain.horizon, 0, -1):
            action = planner.plan(state, steps_left, passes=passes).action
            assert domain.actions.contains(action)
            state, reward, ended = step(state, action, rng.standard_normal(domain.noise_dim))
            total += float(reward)
            if ended:
                break
        returns.append(total)
    return np.array(returns)


@pytest.fixture(scope="module")
def regulator():
    """A double integrator with no guide and no noise, whose states, actions and rewards have wild units."""
    unit = np.array([1e4, 1e-3])
    domain = gss.Domain(
        name="regulator",
        initial=lambda key: jnp.array([1e4, 0.0]),
        step=lambda s, a, xi: s + 0.2 * unit * jnp.array([s[1] / unit[1], (a[0] - 500) / 100]),
        noise_dim=0,
        reward=lambda s, a, x: -1e-6 * (jnp.sum((s / unit) ** 2) + ((a[0] - 500) / 100) ** 2),
        actions=gss.Box([300.0], [700.0]),
        horizon=25,
    )
    return domain, gss.AnytimePlanner(domain)


def test_it_reaches_the_riccati_optimum_whatever_the_units(regulator):
    A, B, P = np.array([[1, 0.2], [0, 1]]), np.array([[0], [0.2]]), np.zeros((2, 2))
    for _ in range(25):
        P = np.eye(2) + A.T @ P @ (A - B @ np.linalg.solve(1 + B.T @ P @ B, B.T @ P @ A))
    returns = play(*regulator, [0, 1, 0], passes=2)
    np.testing.assert_allclose(returns, -1e-6 * P[0, 0], rtol=0.005)
    assert returns[0] == returns[2] != returns[1]


def test_the_graph_prices_an_option_that_a_fixed_plan_cannot_see():
    domain, worth = sale(8), worth_of_waiting(8)
    returns = play(domain, gss.AnytimePlanner(domain, without=["learned-policy", "far-sequence"]), range(150), passes=1)
    assert returns.mean() == pytest.approx(worth, abs=3 * returns.std() / np.sqrt(150))
    assert returns.mean() > 0.9  # selling at once gives 0.5


def test_the_regression_backup_gives_exact_values_where_the_layer_covers_and_less_where_not():
    domain = dataclasses.replace(
        gss.domains.load("windy-cliff"),
        step=lambda s, a, xi: s + a + 0.4 * xi,
        reward=lambda s, a, x: -a @ a,
        terminal=None,
    )
    nodes = 1.2 * jax.random.normal(jax.random.key(0), (2, 2000))
    actions = jnp.array([[0.0, 0.5, -1.0, 40.0], [0.0, 0.5, 0.3, 0.0]])

    @jax.jit
    def q_values(values):
        pairs = moments.transition_moments(domain, jax.random.key(1), jnp.zeros((2, 4)), actions, 16, jnp.eye(2))
        return (
            regression.action_values(
                pairs, regression.fit_values(nodes, values, jnp.ones(2000, bool), pairs.std, Metric.plain(2))
            )
            - pairs.reward
        )

    exact = 3 * actions[0] - (actions**2).sum(axis=0) - 0.32
    np.testing.assert_allclose(q_values(3 * nodes[0] - (nodes**2).sum(axis=0))[:3], exact[:3], atol=0.06)
    assert q_values(jnp.tanh(nodes[1]))[3] < q_values(jnp.tanh(nodes[1]))[0] - 0.2


def test_it_finds_a_first_reward_200_steps_away_though_every_step_costs():
    domain = gss.Domain(
        name="far",
        initial=lambda key: jnp.zeros(1),
        step=lambda s, a, xi: s + a + 0.05 * xi,
        noise_dim=1,
        reward=lambda s, a, x: jnp.where(x[0] < -200, 100.0, 0.0) - 0.05 * a[0] ** 2,
        actions=gss.Box([-1.0], [1.0]),
        horizon=240,
        terminal=lambda s: s[0] < -200,
    )
    returns = play(domain, gss.AnytimePlanner(domain, without=["graph-backup"]), [0], passes=1)
    assert returns[0] > 0.95 * (100 - 0.05 * 200**2 / 240)  # the least effort is at an even pace


def test_bad_arguments_are_named(regulator):
    domain, planner = regulator
    with pytest.raises(gss.InputError, match="Did you mean 'warm-start'"):
        gss.AnytimePlanner(domain, without=["warmstart"])
    with pytest.raises(gss.InputError, match="either `seconds` or `passes`"):
        planner.plan([0.0, 0.0], 3)
    with pytest.raises(gss.InputError, match="`state` has shape"):
        planner.plan([0.0], 3, passes=1)


def test_a_slow_spell_bars_a_step_neither_for_long_nor_in_the_next_episode():
    """Under a clock of steps, a program costs what it reports."""
    program = TimedProgram(lambda carry, state, flags: (carry, state * flags[1]))

    def stall():
        for _ in range(3):
            program.run((), np.float32([1e6]), 1, 1)
        program.end_decision()
        assert program.cost(1) > 300 * clock.STEP_SECONDS

    with clock.counting(clock.StepClock()):
        program.warm_up((), np.float32([100.0]), 1)
        stall()
        for _ in range(10):
            program.end_decision()
        assert program.cost(1) == 100 * clock.STEP_SECONDS
        stall()
        program.start_episode()
        assert program.cost(1) == 100 * clock.STEP_SECONDS
