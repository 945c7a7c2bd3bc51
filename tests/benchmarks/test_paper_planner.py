"""`gss-paper`: what a budget chooses, and what it leaves to the suite and to the paper."""

import dataclasses
import types
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import gss
from baselines import calibration
from baselines.agent import Setup
from benchmarks.planners import paper, registry
from benchmarks.suites import expansion, loaded_domains, suite_file
from gss.graph.layer import Root
from gss.graph.state_proposals import Stratified

PAPERS = {
    "rotating-ddi": {"depth": 50, "top_fraction": 0.95, "scenarios": 0, "direct_sample": True},
    "lunar-lander": {"depth": 12, "top_fraction": 0.8, "scenarios": 0, "direct_sample": True},
    "reacher": {"depth": 20, "top_fraction": 1.0, "scenarios": 0, "direct_sample": False},
}

UNBUILT = types.SimpleNamespace(density="linearised")


def settled(domain, budget=None, **options):
    loaded = loaded_domains.load(domain, {}, Path())
    return registry.settle("gss-paper", options, "auto", loaded, Path()).setup(loaded, budget, Path())


def seconds(size):
    """A made-up clock, which counts pairs and edges."""
    candidates = np.broadcast_to(size["n_actions"], size["depth"])
    pairs = candidates[0] + size["width"] * candidates[1:].sum()
    return 1e-4 * size["depth"] + pairs * (5e-7 + 1e-9 * size["width"])


@pytest.fixture
def chosen(monkeypatch):
    """What the harness would play, with nothing compiled or timed."""
    monkeypatch.setattr(gss, "Planner", lambda *arguments, **parts: UNBUILT)
    monkeypatch.setattr(paper, "_PaperAgent", lambda planner, info, confirmed_steps: types.SimpleNamespace(info=info))
    monkeypatch.setattr(calibration, "rollout_cost", lambda domain: calibration.RolloutCost(5e-9, 50))
    monkeypatch.setattr(calibration, "mean_decision_time", lambda agent, domain, budget: seconds(agent.info))
    return lambda *arguments, **options: paper.GSS_PAPER.build(settled(*arguments, **options)).info


def test_a_larger_budget_buys_depth_as_well_as_width_for_finite_actions(chosen):
    small, medium, large = (chosen("puddle-world", budget) for budget in (0.001, 0.03, 1.0))
    assert small["depth"] < medium["depth"] < large["depth"] < 12
    assert medium["width"] < large["width"]
    assert seconds(small) < 0.001  # one layer may leave time unused where a second does not fit
    assert 0.7 * 0.03 < seconds(medium) < 0.03 and 0.7 < seconds(large) < 1


@pytest.mark.parametrize("domain", ["rotating-ddi", "storage"])
def test_for_a_box_it_buys_candidates_draws_for_each_and_scenarios(chosen, domain):
    sizes = {budget: chosen(domain, budget) for budget in (0.001, 0.03, 1.0)}
    for budget, size in sizes.items():
        assert size["depth"] == 1 and size["width"] % (2 * size["n_actions"][0]) == 0
        assert 0.7 * budget < seconds(size) < budget
    counts = [
        (size["n_actions"][0], size["width"] // size["n_actions"][0], size["scenarios"]) for size in sizes.values()
    ]
    assert (np.diff(counts, axis=0) > 0).all()


@pytest.mark.parametrize(
    ("noise", "guide", "deep"),
    [(0.0, jnp.negative, True), (0.005, jnp.negative, True), (0.2, jnp.negative, False), (0.0, None, False)],
)
def test_a_box_gets_more_than_one_layer_only_where_luck_is_slight(chosen, noise, guide, deep):
    drift = gss.Domain(
        name="drift",
        initial=lambda key: jnp.zeros(1),
        step=lambda s, a, xi: s + a + noise * xi,
        noise_dim=1,
        reward=lambda s, a, x: -(x[0] ** 2),
        actions=gss.Box([-1.0], [1.0]),
        horizon=20,
        guide=guide,
    )
    small, large = (paper.GSS_PAPER.build(Setup(drift, paper.PaperOptions(), budget)).info for budget in (0.003, 3.0))
    assert 3 <= small["depth"] < large["depth"] if deep else small["depth"] == large["depth"] == 1


def test_under_a_budget_the_domains_settings_for_a_large_graph_give_way(chosen):
    options = settled("lunar-lander", 0.01).options
    assert (options.depth, options.top_fraction, options.state_proposal, options.direct_sample) == (None,) * 4
    assert len(options.primitives) == 6
    info = chosen("rotating-ddi", 0.01, depth=2)
    assert (info["top_fraction"], info["scenarios"], info["direct_sample"]) == (0.1, 2, True)
    assert info["n_actions"][0] > 10 * info["n_actions"][1] and info["state_proposal"] == "stratified"
    assert chosen("storage", 0.01, depth=2)["top_fraction"] == 1


@pytest.mark.parametrize("budget", [1e-4, 0.01])
def test_a_budget_keeps_what_the_suite_sets(chosen, budget):
    given = {"depth": 50, "n_actions": 5, "top_fraction": 0.95, "scenarios": 0, "direct_sample": False}
    assert given.items() <= chosen("rotating-ddi", budget, **given).items()


def test_lists_and_counts_hold_under_a_budget(chosen):
    assert {"depth": 3, "n_actions": [9, 5, 3]}.items() <= chosen("rotating-ddi", 0.01, n_actions=[9, 5, 3]).items()
    assert chosen("rotating-ddi", 0.01, counts=[0, 1, 2, 3])["n_actions"] == 6


def test_a_budgets_defaults_suit_the_other_parts(chosen):
    assert not chosen("storage", 0.01, backup="nearest", depth=2)["direct_sample"]
    assert chosen("storage", 0.01, tail="zero")["depth"] == 12
    assert chosen("mountain-car", 0.01)["scenarios"] == 0  # it has no guide, so its rollouts stay random


@pytest.mark.parametrize("suite", ["paper-ddi", "paper-lunar", "paper-reacher"])
def test_the_papers_suites_keep_the_papers_settings(chosen, suite):
    job = next(job for job in expansion.make(*suite_file.read(suite)).jobs if job.kind == "gss-paper")
    size = {name: job.given_options[name] for name in ("width", "n_actions")}
    proposal = {"state_proposal": "gaussian" if job.domain == "lunar-lander" else "mixture"}
    assert job.budget is None
    assert chosen(job.domain, **job.given_options) == size | PAPERS[job.domain] | proposal | vars(UNBUILT)


def test_a_fixed_size_has_the_defaults_of_the_library(chosen):
    expected = {"width": 8, "n_actions": 64, "depth": 12, "top_fraction": 1, "scenarios": 0, "direct_sample": False}
    assert chosen("storage", width=8) == expected | {"state_proposal": "mixture"} | vars(UNBUILT)


@pytest.mark.parametrize(("options", "tail"), [({}, gss.PolicyRollout), ({"scenarios": 0}, gss.Rollout)])
def test_the_choices_reach_the_planner(chosen, monkeypatch, options, tail):
    built = []
    monkeypatch.setattr(gss, "Planner", lambda domain, **arguments: built.append(arguments) or UNBUILT)
    chosen("rotating-ddi", 0.01, depth=2, **options)
    assert type(built[-1]["tail"]) is tail
    assert built[-1]["direct_sample"] and built[-1]["state_proposal"].uses_targets and built[-1]["backup"] == "snis"


@pytest.mark.parametrize(("mean", "action"), [(-0.05, 0.0), (0.5, 1.0)])
def test_under_a_budget_it_leaves_the_guide_only_for_a_gain_beyond_the_error(mean, action):
    """A bet on the next two draws has a wide spread."""
    bet = gss.Domain(
        name="bet",
        initial=lambda key: np.zeros(1),
        step=lambda s, a, xi: a * xi[:1] * xi[1:],
        noise_dim=2,
        reward=lambda s, a, x: mean * a[0] + x[0],
        actions=gss.Finite([[0.0], [1.0]]),
        guide=lambda s: 0 * s,
        horizon=1,
    )
    size = paper._Confirmation(scenarios=256, steps=1)
    confirmed = jax.jit(lambda key: paper._confirmed(bet, Root(jnp.zeros(1), key, 1), jnp.ones(1), size)[0][0])
    taken = [float(confirmed(jax.random.key(seed))) for seed in range(100)]
    assert np.equal(taken, action).mean() > 0.85


def test_stratified_layers_tell_swings_actions_apart_where_independent_draws_do_not():
    swing, scatter = gss.domains.load("swing"), {}
    candidates = gss.ActionMixture([[0.0], [6.0]], counts=[2, 0, 0, 0])
    for proposal in gss.TransitionMixture(), Stratified():
        tail = gss.PolicyRollout(scenarios=32)
        planner = gss.Planner(swing, 128, 2, 1, action_proposal=candidates, state_proposal=proposal, tail=tail)
        plans = [planner.plan(jnp.array([0.0, 0.0, 1.0]), jax.random.key(seed)) for seed in range(16)]
        scatter[type(proposal)] = np.std([np.diff(plan.q_values) for plan in plans])
    assert scatter[Stratified] < 2 < 10 < scatter[gss.TransitionMixture]


def test_it_does_not_fall_back_on_the_guide_where_every_action_fails():
    doomed = dataclasses.replace(gss.domains.load("storage"), reward=lambda s, a, x: -np.inf + s[0], horizon=2)
    agent = paper.GSS_PAPER.build(Setup(doomed, paper.PaperOptions(width=8, n_actions=4, depth=1)))
    with pytest.raises(gss.InputError, match="Every candidate action leads to a reward or a state of -inf or NaN"):
        agent.act(np.zeros(2), 2)


@pytest.mark.parametrize("guided", [True, False])
def test_tuning_trials_are_valid_and_some_keep_the_graph_that_a_budget_chooses(guided):
    optuna = pytest.importorskip("optuna")
    study, domain = optuna.create_study(sampler=optuna.samplers.RandomSampler(0)), gss.domains.load("storage")
    domain = domain if guided else dataclasses.replace(domain, guide=None)
    drawn = [paper.GSS_PAPER.search_space(study.ask(), domain) for _ in range(20)]
    for options in drawn:
        paper.GSS_PAPER.check(Setup(domain, paper.PaperOptions(**options), 0.01))
    assert any(options and not options.keys() & {"depth", "top_fraction", "rollout_steps"} for options in drawn)
    assert any(options.get("depth", 0) > 5 for options in drawn)


@pytest.mark.parametrize("budget", [0.001, 1.0])
def test_the_mean_time_of_a_long_episode_is_found_from_a_few_decisions(monkeypatch, budget):
    clock = types.SimpleNamespace(now=0.0, decisions=0)

    def act(state, steps_left):
        clock.now, clock.decisions = clock.now + budget * steps_left / 30.5, clock.decisions + 1
        return types.SimpleNamespace(action=np.zeros(1))

    monkeypatch.setattr("gss.pacing.clock.time", types.SimpleNamespace(perf_counter=lambda: clock.now))
    agent = types.SimpleNamespace(reset=lambda seed: None, act=act)
    assert calibration.mean_decision_time(agent, gss.domains.load("storage"), budget) == pytest.approx(budget, rel=0.02)
    assert clock.now < 1 + 5 * budget
