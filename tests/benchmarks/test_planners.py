"""GSS as the harness builds it, and the built-in suites."""

import json
import types

import jax
import numpy as np
import pytest

import gss
from baselines import calibration
from baselines.agent import Setup
from benchmarks.planners import anytime, graph, paper
from benchmarks.suites import expansion, suite_file
from gss.anytime.settings import Settings

SUITES = {path.stem for path in suite_file.BUILT_IN_FOLDER.glob("*.toml")} - {"ippc2023"}  # that has a test of its own


@pytest.mark.parametrize("name", sorted(SUITES))
def test_built_in_suites_are_valid_and_have_the_guide_on_every_domain(name):
    jobs = expansion.make(*suite_file.read(name)).jobs
    settings = {(job.domain, str(job.params)) for job in jobs}
    assert {(job.domain, str(job.params)) for job in jobs if job.kind == "guide"} == settings


@pytest.mark.parametrize("budget", [0.003, 0.01, 1.0])
def test_sizing_finds_a_size_within_the_budget(budget):
    def seconds(scale):
        return 1e-3 + 1e-5 * scale + 1e-8 * scale**2.5

    found = calibration.fit_scale(lambda scale: seconds(scale) / budget, 20, calibration.Window(0.76, 0.85, 0.95))
    assert 0.7 * budget < seconds(found["scale"]) < budget


@pytest.mark.parametrize(("seconds_a_step", "shrunk"), [(1e-8, False), (5e-7, True), (3e-6, True)])
def test_gss_shrinks_only_where_a_pass_does_not_fit(monkeypatch, seconds_a_step, shrunk):
    def compiled(planner, domain, counted, without, **sizes):
        s = Settings(**sizes)
        steps = {"near": s.rollouts * s.scenarios * s.lookahead, "comparison": 320 * s.reach}
        return types.SimpleNamespace(least_seconds={name: seconds_a_step * count for name, count in steps.items()}), []

    monkeypatch.setattr(anytime, "compiled", compiled)
    domain = gss.domains.load("rotating-ddi")
    sizes = anytime.GSS.build(Setup(domain, anytime.AnytimeOptions(n_actions=8), 0.01)).info
    assert (sizes != Settings.checked(domain, n_actions=8).sizes) == shrunk
    assert sizes["n_actions"] == 8 and sum(compiled(None, domain, False, (), **sizes)[0].least_seconds.values()) < 0.01


def test_the_sizes_found_for_a_slow_simulator_can_be_kept_in_the_cache(monkeypatch):
    monkeypatch.setattr(anytime, "_SLOW_STEP", -1.0)
    monkeypatch.setattr(anytime, "compiled", lambda *_, **__: (types.SimpleNamespace(least_seconds={"near": 1.0}), []))
    domain = gss.domains.load("rotating-ddi")
    setup = Setup(domain, anytime.AnytimeOptions(), 100.0, calibrate=lambda measure: json.loads(json.dumps(measure())))
    assert anytime.GSS.build(setup).info == Settings.checked(domain).sizes


def test_gss_paper_takes_a_users_tail_and_repeats_itself_from_a_seed(tmp_path):
    (tmp_path / "tail.py").write_text("def charged(state, steps_left):\n    return 1000 * state[0]\n")
    options = paper.PaperOptions(width=64, n_actions=16, depth=1, tail="tail.py:charged", backup="learned")
    assert not paper.GSS_PAPER.takes_budget(options)
    agent, actions = paper.GSS_PAPER.build(Setup(gss.domains.load("storage"), options, folder=tmp_path)), []
    for seed in (0, 1, 0):
        agent.reset(seed)
        actions.append(agent.act(np.array([5.0, 1.0]), 9).action[0])
    assert actions[0] == actions[2] != actions[1]
    assert max(actions) < 1.5  # it keeps its charge, where the guide would sell 3


@pytest.mark.parametrize("kind", [paper.GSS_PAPER, anytime.GSS])
def test_a_graph_too_large_for_memory_is_refused_with_the_estimate(kind):
    with pytest.raises(gss.InputError, match=r"about [\d,]+ GB"):
        kind.check(Setup(gss.domains.load("storage"), kind.options(width=10**7, n_actions=1000, depth=5)))


def test_the_variants_are_their_originals_in_other_coordinates():
    variants = suite_file.BUILT_IN_FOLDER / "variants.py"
    plain, key = gss.domains.load("windy-cliff"), jax.random.key(0)
    hidden = gss.domains.load(f"{variants}:disguised", of="windy-cliff", padding=2, mixed=True)
    s, disguised = plain.initial(key), hidden.initial(key)
    assert hidden.state_dim == 4 and not np.allclose(s, disguised[:2], atol=0.1)
    for xi in np.random.default_rng(0).normal(size=(8, 4)):
        a = plain.guide_action(s)
        np.testing.assert_allclose(hidden.guide_action(disguised), a, atol=1e-3)
        after = plain.step(s, a, xi[:2]), hidden.step(disguised, a, xi)
        assert plain.reward(s, a, after[0]) == hidden.reward(disguised, a, after[1])
        s, disguised = after


def test_a_controller_keeps_a_name_that_was_free_in_an_earlier_release(plan_of, user_folder):
    path = user_folder / "walk.py"
    path.write_text(path.read_text().replace("dead_beat", "UCT"))
    assert [(job.kind, job.budget) for job in plan_of(planners="uct", budgets=0.1).jobs] == [("UCT", None)]


def test_the_long_way_rounds_best_known_return_is_what_dynamic_programming_gives():
    domain = gss.domains.load(f"{suite_file.BUILT_IN_FOLDER / 'variants.py'}:long_way_round")
    starts = np.c_[np.zeros(64), 1 + (np.arange(64) + 0.5) / 32]
    values = jax.vmap(lambda start: domain.value(start, np.int32(domain.horizon)))(starts)
    assert values.mean() == pytest.approx(domain.best_known, abs=0.1)


def test_gss_graph_takes_a_budget_unless_its_passes_are_fixed_and_refuses_a_graph_too_large():
    assert graph.GSS_GRAPH.takes_budget(graph.GraphOptions(width=64))
    assert not graph.GSS_GRAPH.takes_budget(graph.GraphOptions(passes=2))
    with pytest.raises(gss.InputError, match=r"about [\d,]+ GB"):
        options = graph.GraphOptions(width=16_384, n_actions=1024, draws=256)
        graph.GSS_GRAPH.check(Setup(gss.domains.load("storage", count=8), options))
