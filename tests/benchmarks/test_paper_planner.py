"""`gss-paper`: what a budget chooses, and what it leaves to the suite and to the paper."""

import dataclasses
import types
from pathlib import Path

import numpy as np
import pytest

import gss
from baselines import calibration
from baselines.agent import Setup
from benchmarks.planners import paper, registry
from benchmarks.suites import expansion, loaded_domains, suite_file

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
    monkeypatch.setattr(paper, "_PaperAgent", lambda planner, info: types.SimpleNamespace(info=info))
    monkeypatch.setattr(calibration, "rollout_cost", lambda domain: calibration.RolloutCost(5e-9, 50))
    monkeypatch.setattr(calibration, "mean_decision_time", lambda agent, domain, budget: seconds(agent.info))
    return lambda *arguments, **options: paper.GSS_PAPER.build(settled(*arguments, **options)).info


@pytest.mark.parametrize("domain", ["rotating-ddi", "storage"])
def test_a_larger_budget_buys_depth_as_well_as_width(chosen, domain):
    small, medium, large = (chosen(domain, budget) for budget in (0.001, 0.03, 1.0))
    assert small["depth"] < medium["depth"] < large["depth"] < 12
    assert medium["width"] < large["width"] and seconds(small) < 0.001
    assert seconds(small) < 0.001  # one layer may leave time unused where a second does not fit
    assert 0.6 * 0.03 < seconds(medium) < 0.03 and 0.6 < seconds(large) < 1


def test_under_a_budget_only_the_domains_depth_and_top_fraction_give_way(chosen):
    options = settled("lunar-lander", 0.01).options
    assert (options.depth, options.top_fraction) == (None, None)
    assert options.state_proposal == "gaussian" and len(options.primitives) == 6
    info = chosen("rotating-ddi", 0.01)
    assert (info["top_fraction"], info["scenarios"], info["direct_sample"]) == (0.1, 2, True)
    assert info["n_actions"][0] > 50 * info["n_actions"][1]
    assert chosen("storage", 0.01)["top_fraction"] == 1


@pytest.mark.parametrize("budget", [1e-4, 0.01])
def test_a_budget_keeps_what_the_suite_sets(chosen, budget):
    given = {"depth": 50, "n_actions": 5, "top_fraction": 0.95, "scenarios": 0, "direct_sample": False}
    assert given.items() <= chosen("rotating-ddi", budget, **given).items()


def test_lists_and_counts_hold_under_a_budget(chosen):
    assert {"depth": 3, "n_actions": [9, 5, 3]}.items() <= chosen("rotating-ddi", 0.01, n_actions=[9, 5, 3]).items()
    assert chosen("rotating-ddi", 0.01, counts=[0, 1, 2, 3])["n_actions"] == 6


def test_a_budgets_defaults_suit_the_other_parts(chosen):
    assert not chosen("storage", 0.01, backup="nearest")["direct_sample"]
    assert chosen("storage", 0.01, tail="zero")["depth"] == 12
    assert chosen("mountain-car", 0.01)["scenarios"] == 0  # it has no guide, so its rollouts stay random


@pytest.mark.parametrize("suite", ["paper-ddi", "paper-lunar", "paper-reacher"])
def test_the_papers_suites_keep_the_papers_settings(chosen, suite):
    job = next(job for job in expansion.make(*suite_file.read(suite)).jobs if job.kind == "gss-paper")
    size = {name: job.given_options[name] for name in ("width", "n_actions")}
    assert job.budget is None
    assert chosen(job.domain, **job.given_options) == size | PAPERS[job.domain] | vars(UNBUILT)


def test_a_fixed_size_has_the_defaults_of_the_library(chosen):
    expected = {"width": 8, "n_actions": 64, "depth": 12, "top_fraction": 1, "scenarios": 0, "direct_sample": False}
    assert chosen("storage", width=8) == expected | vars(UNBUILT)


@pytest.mark.parametrize(("options", "tail"), [({}, gss.PolicyRollout), ({"scenarios": 0}, gss.Rollout)])
def test_the_choices_reach_the_planner(chosen, monkeypatch, options, tail):
    built = []
    monkeypatch.setattr(gss, "Planner", lambda domain, **arguments: built.append(arguments) or UNBUILT)
    chosen("rotating-ddi", 0.01, **options)
    assert type(built[-1]["tail"]) is tail
    assert built[-1]["direct_sample"] and built[-1]["state_proposal"].uses_targets and built[-1]["backup"] == "snis"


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

    monkeypatch.setattr(calibration, "time", types.SimpleNamespace(perf_counter=lambda: clock.now))
    agent = types.SimpleNamespace(reset=lambda seed: None, act=act)
    assert calibration.mean_decision_time(agent, gss.domains.load("storage"), budget) == pytest.approx(budget, rel=0.02)
    assert clock.now < 1 + 5 * budget
