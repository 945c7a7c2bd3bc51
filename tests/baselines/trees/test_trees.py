"""DPW and VPW as a suite sees them."""

import jax
import numpy as np
import pydantic
import pytest

import gss
from baselines.agent import Setup
from baselines.trees.pomdps import POMDPS
from baselines.trees.widening import DPW, VPW
from benchmarks.execution import episodes
from gss.adapters.julia import installation

both = pytest.mark.parametrize("kind", [DPW, VPW], ids=["dpw", "vpw"])
LUNAR = gss.domains.load("lunar-lander")


@pytest.mark.parametrize("name", gss.domains.names())
def test_plans_on_every_built_in_domain(name):
    domain = gss.domains.load(name)
    start = np.asarray(domain.initial(jax.random.key(0)), np.float64)
    for planner, kind in (("dpw", DPW), ("vpw", VPW)):
        options = kind.options(**domain.planner_defaults.get(planner, {}), iterations=200)
        setup = Setup(domain, options, backend="native")
        kind.check(setup)
        decision = kind.build(setup).act(start, domain.horizon)
        assert domain.actions.contains(decision.action)
        assert decision.iterations == 200
        assert 0 < decision.work <= 200 * domain.horizon
        assert not kind.takes_budget(options)
        assert kind.seconds(setup) > 0


@pytest.mark.parametrize(("kind", "name", "published"), [(DPW, "dpw", 73.582), (VPW, "vpw", 74.402)])
def test_lunar_returns_are_the_papers(kind, name, published):
    """The paper's rows at 0.01 s, in which MCTS.jl makes about 2,500 iterations."""
    options = kind.options(**LUNAR.planner_defaults.get(name, {}), iterations=2500)
    agent, environment = kind.build(Setup(LUNAR, options, backend="native")), episodes.Environment(LUNAR)
    returns = [episodes.play(environment, agent, seed, None)["discounted_return"] for seed in range(10_000, 10_025)]
    assert np.mean(returns) == pytest.approx(published, abs=1.5)


@both
def test_the_search_space_gives_valid_options(kind):
    optuna = pytest.importorskip("optuna")
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    drawn = [kind.options(**kind.search_space(study.ask(), LUNAR)) for _ in range(30)]
    for options in drawn:
        kind.check(Setup(LUNAR, options, 0.01, "native"))
    constants = [options.exploration_constant for options in drawn if not options.auto_scale]
    assert 300 * min(constants) < max(constants)
    assert any(options.depth <= 2 and options.lookahead == LUNAR.horizon for options in drawn)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"voo_std": [0.1, 0.2]}, "`voo_std` has 2 entries, but an action has 3"),
        ({"enable_action_pw": False}, "needs a finite action set"),
        ({"max_nodes": 10**9}, "Lower `max_nodes`"),
    ],
)
def test_options_that_do_not_suit_the_domain_are_refused(options, message):
    with pytest.raises(gss.InputError, match=message):
        VPW.check(Setup(LUNAR, VPW.options(**options), 0.01, "native"))


@pytest.mark.parametrize("options", [{"depth": 0}, {"k_action": -1}, {"iterations": 0}, {"voo_std": 0.1}])
def test_bad_options_are_refused(options):
    with pytest.raises(pydantic.ValidationError):
        DPW.options(**options)


def test_mcts_jl_spelling_of_iterations():
    assert DPW.options(n_iterations=7).iterations == 7


def test_julia_never_falls_back(monkeypatch, tmp_path):
    monkeypatch.delenv("PYTHON_JULIACALL_EXE", raising=False)
    monkeypatch.delenv("PYTHON_JULIACALL_PROJECT", raising=False)
    monkeypatch.setattr(installation, "_record_paths", list)
    (tmp_path / "solver.jl").touch()
    for kind, options in ((DPW, DPW.options()), (POMDPS, POMDPS.options(file="solver.jl"))):
        for action in (kind.check, kind.build):
            with pytest.raises(gss.InputError, match="gss-bench setup-julia"):
                action(Setup(LUNAR, options, 0.01, "julia", tmp_path))


def test_a_missing_solver_file_is_named(tmp_path):
    with pytest.raises(gss.InputError, match=r"there is no .*absent\.jl"):
        POMDPS.check(Setup(LUNAR, POMDPS.options(file="absent.jl"), 0.01, "julia", tmp_path))
