"""`auto_scale`, on problems whose noise and best actions are known."""

import dataclasses

import jax.numpy as jnp
import numpy as np
import pydantic
import pytest

import gss
from baselines.agent import Setup
from baselines.controllers import GUIDE
from baselines.trees.probe import probe
from baselines.trees.rivals.uct import UCT
from baselines.trees.scaling import scaled
from baselines.trees.widening import DPW
from benchmarks.execution import episodes


def bandit(noise, unit=1.0, horizon=1):
    """The best action is 0.3, and the guide's loses 0.25 a step."""
    return gss.Domain(
        name="bandit",
        initial=lambda key: jnp.zeros(1),
        step=lambda s, a, xi: xi,
        noise_dim=1,
        reward=lambda s, a, x: unit * (noise * x[0] - (a[0] - 0.3) ** 2),
        actions=gss.Box([-1.0], [1.0]),
        guide=lambda s: jnp.array([-0.2]),
        horizon=horizon,
    )


def settings(domain, **options):
    setup = Setup(domain, DPW.options(auto_scale=True, iterations=2000, **options), backend="native")
    return DPW.build(setup).info["settings"]


def test_the_spread_is_the_returns_standard_deviation():
    domain = bandit(noise=5.0, horizon=16)
    assert probe(domain).spread(0) == pytest.approx(5.0, rel=0.15)
    assert probe(domain).steps[[0, -1]] == pytest.approx([1, 8.5], rel=0.25)


def test_the_unit_of_reward_changes_only_the_exploration_constant():
    small, large = (settings(bandit(1.0, unit)) for unit in (2.0**-10, 2.0**10))
    assert large == small | {"exploration_constant": pytest.approx(2**20 * small["exploration_constant"])}


def test_where_later_steps_add_only_noise_it_looks_less_far_and_plays_better():
    domain = bandit(noise=1.0, horizon=64)

    def loss(**options):
        agent = DPW.build(Setup(domain, DPW.options(iterations=2000, **options), backend="native"))
        return np.mean([(agent.act(np.zeros(1), 64).action[0] - 0.3) ** 2 for _ in range(100)])

    assert loss(auto_scale=True) < 0.1 < 0.15 < loss()


def test_given_options_hold_and_the_rest_are_recorded():
    options = DPW.options(auto_scale=True, exploration_constant=60.0, depth=1)
    assert options.auto_scale == ["k_action", "alpha_action", "k_state", "alpha_state", "lookahead"]
    assert DPW.options(**options.model_dump(exclude_unset=True)) == options
    assert settings(bandit(1.0), exploration_constant=60.0)["exploration_constant"] == 60
    assert UCT.options(auto_scale=True).auto_scale == ["exploration_constant", "depth", "lookahead"]
    with pytest.raises(pydantic.ValidationError, match="Write true or false"):
        DPW.options(auto_scale="yes")


def test_three_stores_are_played_about_as_well_as_the_guide_plays_them():
    """The released defaults score under a third of the guide's 95 here. Rewards are in another unit, too."""
    usual = gss.domains.load("storage", count=3)
    domain = dataclasses.replace(usual, reward=lambda s, a, x: usual.reward(s, a, x) / 1000)
    agent = DPW.build(Setup(domain, DPW.options(auto_scale=True, iterations=3000), backend="native"))
    guide, environment = GUIDE.build(Setup(domain, GUIDE.options())), episodes.Environment(domain)
    ours, guides = (
        np.mean([episodes.play(environment, player, seed, None)["undiscounted_return"] for seed in range(4)])
        for player in (agent, guide)
    )
    assert ours > 0.9 * guides > 0


def test_a_search_that_never_tries_the_guides_action_looks_far_enough_to_see_its_own():
    """An action is paid for two steps later. The guide is optimal, so a search that starts with it need see nothing."""
    domain = dataclasses.replace(
        bandit(noise=1.0, horizon=16),
        initial=lambda key: jnp.array([0.3, 0.3, 0.0]),
        step=lambda s, a, xi: jnp.array([s[1], a[0], xi[0]]),
        reward=lambda s, a, x: (s[0] - 0.3) ** 2 * (3 * s[2] - 1),
        guide=lambda s: jnp.array([0.3]),
    )
    agent = UCT.build(Setup(domain, UCT.options(auto_scale=True, iterations=300), backend="native"))
    assert agent.info["settings"]["lookahead"] >= 3


def test_nothing_is_built_while_the_machine_is_measured():
    """A build may wait for another worker's, and an idle measurement marks every episode as disturbed."""
    events = []

    def calibrate(measure):
        events.append("start")
        work = measure()
        events.append("end")
        return work

    def build(setup):
        events.append("build")
        return DPW.build(dataclasses.replace(setup, options=DPW.options(iterations=10), budget=None))

    setup = Setup(bandit(1.0), DPW.options(auto_scale=True), budget=0.01, backend="native", calibrate=calibrate)
    scaled(setup, build, tries_guide=True)
    assert events == ["build", "start", "end", "build"]
