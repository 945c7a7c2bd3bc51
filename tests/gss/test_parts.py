"""The anytime planner's parts in `gss.Planner`, and what the search tells a part that asks."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import foldnorm

import gss

from . import lq

KEY = jax.random.key(0)
LQ = dataclasses.replace(lq.LQ, guide=lambda s: -0.7 * s)


def optimum(steps):
    """From s = 1, by Riccati's recursion for V(s) = -p s² - c."""
    p = c = 0.0
    for _ in range(steps):
        gain = 1 + 0.9 * p
        p, c = 0.5 * gain / (gain + 0.5), 0.16 * gain + 0.9 * c
    return -p - c


@pytest.mark.parametrize(
    ("backup", "proposal"),
    [
        ("snis", gss.AlongPolicy()),
        ("regression", gss.AlongPolicy(with_density=False)),
        ("regression", gss.FittedGaussian()),
    ],
)
def test_they_give_the_riccati_value(backup, proposal):
    parts = {"action_proposal": gss.AroundPolicy(), "state_proposal": proposal, "tail": gss.PolicyRollout(scenarios=64)}
    plan = gss.Planner(LQ, 1000, 16, 2, backup=backup, **parts).plan([1.0], KEY)
    assert float(plan.value) == pytest.approx(optimum(4), abs=0.08)
    assert float(plan.action[0]) == pytest.approx(-0.72, abs=0.15)


def test_the_regression_backup_counts_the_chance_of_ending_once():
    domain = dataclasses.replace(LQ, reward=lambda s, a, x: 0.0, terminal=lambda s: s[0] > 1, discount=1.0)
    parts = {"state_proposal": gss.FixedGaussian(1.0, 0.6), "tail": lambda s, steps_left: 1.0}
    planner = gss.Planner(
        dataclasses.replace(domain, actions=gss.Finite([[0.0]])), 500, 1, 1, backup="regression", **parts
    )
    assert float(planner.plan([1.0], KEY).value) == pytest.approx(0.5, abs=0.01)


def test_a_state_proposal_sees_the_earlier_layers_and_their_actions():
    class Counting:
        def propose(self, model, key, states, n_actions, *, layer):
            return jnp.full((len(states), n_actions, 1), 100.0 * layer)

        def sample(self, model, key, pairs, width, *, history):
            return jnp.full((width, 1), jnp.nansum(history.states) + jnp.nansum(history.actions)), jnp.zeros(width)

    parts = {"action_proposal": Counting(), "state_proposal": Counting(), "tail": "zero", "backup": "nearest"}
    graph = gss.Planner(LQ, [3, 3, 3, 2], 2, **parts).graph([1.0], KEY)
    first, second = 1, 1 + 3 * 1 + 6 * 100
    third = second + 3 * second + 6 * 200
    assert [float(layer[0, 0]) for layer in graph.states[1:]] == [first, second, third, 4 * third + 6 * 300]


def test_a_backup_that_needs_the_proposals_density_says_so():
    with pytest.raises(gss.InputError, match="with_density"):
        gss.Planner(LQ, state_proposal=gss.AlongPolicy(with_density=False))
    with pytest.raises(gss.InputError, match="policy must be a function"):
        gss.PolicyRollout("guide")


def test_regression_is_as_exact_with_six_idle_coordinates_turned_into_the_state():
    """V(x) = -|x|, with x = s + a + 0.4 ξ, has a closed form that no plane fits."""
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(7, 7)))[0] * np.geomspace(0.1, 100, 7)[:, None]
    back, moves = np.linalg.inv(turn), np.array([-1.5, -1.0, -0.5, 0.0])
    domain = gss.Domain(
        name="padded",
        initial=lambda key: jnp.asarray(turn[:, 0]),
        step=lambda s, a, xi: s + turn[:, 0] * a + turn @ (0.4 * xi),
        noise_dim=7,
        reward=lambda s, a, x: -jnp.abs(back[0] @ s),
        actions=gss.Finite(moves[:, None]),
        horizon=2,
    )
    planner = gss.Planner(domain, 400, depth=1, state_proposal=gss.TransitionMixture(), backup=gss.Regression(64))
    exact = -1 - foldnorm.mean(np.abs(1 + moves) / 0.4, scale=0.4)
    np.testing.assert_allclose(planner.plan(turn[:, 0], KEY).q_values, exact, atol=0.1)


class CountedBackup:
    """A user's own, with no class of ours behind it."""

    def calls(self, model):
        return 7

    def estimate(self, model, key, pairs, successors):
        return pairs.actions[:, 0]


def test_a_users_part_is_counted_and_checked_as_ours_are():
    class Uncounted:
        estimate = CountedBackup.estimate

    class Tail:
        def values(self, model, key, states, steps_left):
            return self.counted_values(model, key, states, steps_left)[0]

        def counted_values(self, model, key, states, steps_left):
            return jnp.zeros(len(states)), jnp.full(len(states), 3.0)

    class Choosy(CountedBackup):
        def check(self, model):
            raise gss.InputError("not this domain")

    def work(**parts):
        planner = gss.Planner(gss.domains.load("storage"), 8, 5, 1, **{"tail": "zero"} | parts)
        return planner.plan([5.0, 0.0], jax.random.key(0)).work

    plain = work(backup=Uncounted())
    assert work(backup=CountedBackup()) == plain + 7 * 5
    assert work(backup=Uncounted(), tail=Tail()) == plain + 3 * 8
    with pytest.raises(gss.InputError, match="not this domain"):
        work(backup=Choosy())


def test_a_subclass_that_replaces_a_tails_values_is_heeded():
    class Constant(gss.Rollout):
        def values(self, model, key, states, steps_left):
            return jnp.full(len(states), 1000.0)

    planner = gss.Planner(gss.domains.load("storage"), 8, 5, 1, tail=Constant())
    assert planner.plan([5.0, 0.0], jax.random.key(0)).value > 900
