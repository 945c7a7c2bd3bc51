"""The race's rules one at a time: the time shares, the comparison's simulation, and linear feedback."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as examples
from hypothesis import strategies as st

import gss
from gss.anytime import settings
from gss.anytime.candidate import Plan
from gss.anytime.comparison import Gap, Outcome
from gss.anytime.simulation import Simulation
from gss.anytime.time_shares import TimeShares
from gss.graph.layer import Root
from gss.mpc import descent, ilqg

STEPS, NOISE = 20, 0.05
DRIFT = np.array([[1.1, 0.3, 0.0], [0.0, 1.0, 0.3], [0.2, 0.0, 0.9]])
PUSH = np.array([[0.0, 0.1], [0.3, 0.0], [0.1, 0.4]])
UNSTABLE = gss.Domain(
    name="unstable",
    initial=lambda key: jnp.zeros(3),
    step=lambda s, a, xi: DRIFT @ s + PUSH @ a + NOISE * xi,
    noise_dim=3,
    reward=lambda s, a, x: -x @ x - 0.1 * a @ a,
    actions=gss.Box([-4.0, -4.0], [4.0, 4.0]),
    horizon=STEPS,
    discount=0.97,
)


def riccati():
    """The first step's gains, and the optimal return from 0."""
    weight, cost = np.zeros((3, 3)), 0.0
    for _ in range(STEPS):
        ahead = np.eye(3) + UNSTABLE.discount * weight
        gains = -np.linalg.solve(0.1 * np.eye(2) + PUSH.T @ ahead @ PUSH, PUSH.T @ ahead @ DRIFT)
        weight, cost = DRIFT.T @ ahead @ (DRIFT + PUSH @ gains), UNSTABLE.discount * cost + NOISE**2 * np.trace(ahead)
    return gains, -cost


def shares_after(gaps, error=0.01):
    shares, history = TimeShares({"leader": 1.0, "other": 1.0}, [], adapts=True), []
    for gap in gaps:
        shares.charge("other", 1.0)
        shares.observe("other", Gap(gap, error), steps_left=10)
        history.append(shares.standings["other"].share)
    return shares, history


def test_a_clear_loser_is_starved_quickly_and_is_noticed_when_it_recovers():
    shares, history = shares_after([5.0] * 5 + [3.0, 1.0, -1.0])
    assert history[0] == settings.FADING
    assert history[4] == settings.LEAST_SHARE
    assert history[5] > 1
    assert shares.leader == "other"


def test_a_lead_within_the_error_changes_nothing_and_a_tie_keeps_some_time():
    shares, history = shares_after([-1.0, 1.0] * 4, error=1.0)
    assert shares.leader == "leader"
    assert history[-1] == settings.TIED_SHARE


@examples(derandomize=True, max_examples=50, deadline=None)
@given(st.lists(st.integers(-20, 100), min_size=1, max_size=12), st.integers(-30, 30))
def test_shares_stay_within_their_limits_whatever_the_rewards_units(gaps, power):
    history = shares_after(gaps, error=3.0)[1]
    assert all(settings.LEAST_SHARE <= share <= settings.MOST_SHARE for share in history)
    assert shares_after([gap * 2.0**power for gap in gaps], error=3.0 * 2.0**power)[1] == history


def test_a_gap_is_paired_and_an_undefined_return_loses():
    luck, gains = np.random.default_rng(0).normal(size=(2, 4000)) * [[100], [2]]
    gap = Gap.between(Outcome((luck + gains + 3)[:3600], None, 0), Outcome(luck, None, 0))
    assert gap == pytest.approx((3.0, 2 / 60), rel=0.05)
    assert Gap.between(Outcome(np.array([np.nan]), None, 0), Outcome(np.array([-1e6]), None, 0)).mean < 0


def test_one_disaster_unseats_a_leader_and_bars_a_challenger():
    safe = np.linspace(-1, 1, 7)
    risky = Outcome(np.array([2, 2, 2, -50, 2, 2, 2.0]), None, 0)
    shares = TimeShares({"risky": 1.0, "safe": 1.0}, [], adapts=True)
    shares.observe("safe", Gap.between(risky, Outcome(safe, None, 0)), 10)
    assert shares.leader == "safe"
    shares.observe("risky", Gap.between(Outcome(safe - 8, None, 0), risky), 10)
    assert shares.leader == "safe"


@pytest.mark.parametrize("bound", [4.0, 4000.0])
def test_ilqg_finds_riccatis_gains_however_wide_the_box(bound):
    domain = dataclasses.replace(UNSTABLE, actions=gss.Box([-bound] * 2, [bound] * 2))
    state, gains = np.array([0.3, -0.2, 0.1], np.float32), riccati()[0]
    step = jax.jit(lambda last: ilqg.step(domain, last, state, STEPS, jnp.zeros((STEPS, 2)))[0])
    found = ilqg.init(domain, STEPS)
    for _ in range(4):
        found = step(found)
    np.testing.assert_allclose(found.regulator.gains[0], gains, atol=0.02)
    np.testing.assert_allclose(found.regulator.action(0, state), gains @ state, atol=0.01)


def test_descent_finds_the_best_of_a_hundred_coordinates_and_takes_up_a_better_offer():
    """Each coordinate has a target of its own, and a far better one that no gradient leads to."""
    targets = np.linspace(-0.5, 0.5, 100)
    wide = gss.Domain(
        name="wide",
        initial=lambda key: jnp.zeros(1),
        step=lambda s, a, xi: s + xi,
        noise_dim=1,
        reward=lambda s, a, x: 1000.0 * (a.min() > 0.8) - ((a - targets) ** 2).sum(),
        actions=gss.Box([-1.0] * 100, [1.0] * 100),
        horizon=3,
    )
    step = jax.jit(lambda last, key, offer: descent.step(wide, last, Root(jnp.zeros(1), key, 3), offer)[0])
    found = descent.init(wide, 3)
    for seed in range(40):
        found = step(found, jax.random.key(seed), -jnp.ones((3, 100)))
    np.testing.assert_allclose(found.actions, np.tile(targets, (3, 1)), atol=0.04)
    assert step(found, jax.random.key(0), jnp.ones((3, 100))).actions.min() > 0.9


@jax.custom_vjp
def once_differentiable(x):
    return x


once_differentiable.defvjp(lambda x: (once_differentiable(x), None), lambda _, gradient: (gradient,))


def test_a_step_with_only_a_first_derivative_is_planned_without_ilqg():
    domain = dataclasses.replace(UNSTABLE, step=lambda s, a, xi: once_differentiable(UNSTABLE.step(s, a, xi)))
    assert ilqg.has_curvature(UNSTABLE) and not ilqg.has_curvature(domain)
    planner = gss.AnytimePlanner(domain, without=["graph-backup", "learned-policy", "far-sequence"])
    planner.reset(0)
    state = np.array([0.3, -0.2, 0.1])
    best = riccati()[0] @ state
    assert np.linalg.norm(planner.plan(state, STEPS, passes=20).action - best) < np.linalg.norm(best)


def played(domain, simulation, plan, tail, ways):
    root = Root(jnp.zeros(domain.state_dim), jax.random.key(0), jnp.int32(domain.horizon))
    found = jax.jit(lambda: simulation.play([plan], tail, root, jnp.int32(0), jnp.int32(4), jnp.int32(ways)))()
    return np.asarray(found.returns[:ways, :4]).mean(axis=(1, 2))


def test_a_tracked_sequence_is_valued_near_the_optimum_and_never_above_it():
    """To do nothing is optimal without noise. As a fixed plan it lets the state run away."""
    rest = Plan(lambda t, state: jnp.zeros(2), STEPS)
    fixed, tracked = played(UNSTABLE, Simulation(UNSTABLE, STEPS, STEPS, True), rest, rest.policy, ways=2)
    optimum = riccati()[1]
    assert fixed < 50 * optimum
    assert 2 * optimum < tracked < optimum


@pytest.mark.parametrize(("steps", "averts", "expected"), [(2, True, 10.0), (2, False, -97.0), (5, True, -97.0)])
def test_a_plan_is_spared_a_crash_only_if_it_comes_after_its_end(steps, averts, expected):
    road = gss.Domain(
        name="road",
        initial=lambda key: jnp.zeros(1),
        step=lambda s, a, xi: s + a,
        noise_dim=0,
        reward=lambda s, a, x: jnp.where(x[0] > 3.5, -100.0, 1.0),
        actions=gss.Box([0.0], [1.0]),
        horizon=10,
        terminal=lambda s: s[0] > 3.5,
    )
    onward = Plan(lambda t, state: jnp.ones(1), steps)
    assert played(road, Simulation(road, 10, 0, averts), onward, onward.policy, ways=1) == expected
