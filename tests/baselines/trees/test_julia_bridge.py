"""Suites on the real juliacall, POMDPs.jl and MCTS.jl. Julia starts in the suite's worker, never in this process."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from baselines.trees.julia_setup import PACKAGE

DOMAINS = """
import jax.numpy as jnp
import gss

def maze(guided=True, root=2.0):
    "Deterministic, so that with a guide and all actions at each node, a search draws no number that matters."
    return gss.Domain(
        name="maze", initial=lambda key: jnp.zeros(1), step=lambda s, a, xi: s + a, noise_dim=0,
        reward=lambda s, a, sp: jnp.sin(3 * sp[0]) + jnp.sqrt(root) * sp[0] / 5,
        actions=gss.Finite([[-1.0], [0.5], [1.0]]), horizon=6, discount=0.9, terminal=lambda s: s[0] > 3,
        guide=(lambda s: jnp.cos(s)) if guided else None,
    )
"""
SOLVERS = {
    "uct.jl": "using MCTS\nbuild_solver(mdp, budget, rng) = MCTSSolver(; n_iterations=50, depth=steps_left(mdp), rng)",
    "guide.jl": "build_solver(mdp, budget, rng) = GuidePolicy(mdp, rng)",
    "throws.jl": '\nbuild_solver(mdp, budget, rng) = error("out of ideas")',
    "empty.jl": "",
}
EXACT = "iterations = 300, enable_action_pw = false, exploration_constant = 0.7, depth = 3, rollout_max_depth = 2"


def planner(name, label, options, backend="julia"):
    return f'[[planners]]\nname = "{name}"\nlabel = "{label}"\nbackend = "{backend}"\noptions = {{ {options} }}\n'


def run(folder, name, suite, status=0):
    (folder / f"{name}.toml").write_text(f'name = "{name}"\n{suite}')
    command = [sys.executable, "-m", "benchmarks.cli", "run", f"{name}.toml", "--out", name, "--workers", "1"]
    process = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert process.returncode == status, process.stdout + process.stderr
    return pd.read_csv(folder / name / "episodes.csv")


@pytest.fixture(scope="module")
def folder(julia_packages, tmp_path_factory):
    folder = tmp_path_factory.mktemp("julia") / "mes études $1"
    folder.mkdir()
    for name, text in {"maze.py": DOMAINS, **SOLVERS}.items():
        (folder / name).write_text(text)
    shutil.copy(PACKAGE / "examples" / "random_shooting.jl", folder)
    return folder


@pytest.fixture(scope="module")
def mazes(folder):
    suite = [
        'seeds = 3\nbudgets = [0.02]\n[[domains]]\nname = "maze.py:maze"\nsweep = { guided = [true, false] }\n',
        *(planner("dpw", backend, EXACT, backend) for backend in ("julia", "native")),
        *(planner("vpw", label, "iterations = 20, voo_explore = 0.5") for label in ("once", "again")),
        planner("dpw", "timed", "", "auto"),
        planner("pomdps", "shooting", 'file = "random_shooting.jl"'),
        planner("pomdps", "uct", 'file = "uct.jl", takes_budget = false'),
        planner("pomdps", "policy", 'file = "guide.jl", takes_budget = false, solve_per = "episode"'),
        '[[planners]]\nname = "guide"\n',
    ]
    frame = run(folder, "mazes", "".join(suite))
    frame["guided"] = frame["params"].map(lambda params: json.loads(params)["guided"])
    return frame.set_index(["planner", "guided", "seed"]).sort_index()


RESULTS = ["discounted_return", "steps", "work_mean", "iterations_mean"]


def test_both_backends_make_the_same_deterministic_search(mazes):
    pd.testing.assert_frame_equal(mazes.loc["julia", True][RESULTS], mazes.loc["native", True][RESULTS])
    assert (mazes.loc["julia"]["iterations_mean"] == 300).all()


def test_a_seed_fixes_an_episode(mazes):
    pd.testing.assert_frame_equal(mazes.loc["once"][RESULTS], mazes.loc["again"][RESULTS])
    assert mazes.loc["once", False]["work_mean"].nunique() > 1


def test_auto_is_julia_and_its_budget_ends_the_search(mazes, folder):
    timed = mazes.loc["timed"]
    assert set(timed["backend"]) == {"julia"}
    assert (timed["decision_time_mean"] > 0.6 * 0.02).all()  # a loaded machine can only lengthen it
    assert '"MCTS": "0.' in (folder / "mazes" / "provenance.json").read_text()


def test_other_solvers_join_a_suite(mazes):
    guide = mazes.loc["guide", True]["discounted_return"]
    np.testing.assert_allclose(mazes.loc["policy", True]["discounted_return"], guide)
    for label in ("shooting", "uct"):
        assert (mazes.loc[label, True]["discounted_return"] > guide).all()
        assert (mazes.loc[label]["work_mean"] > 0).all()


def test_julia_errors_are_readable_failed_episodes(folder):
    suite = [
        'seeds = 1\nbudgets = [0.01]\n[[domains]]\nname = "maze.py:maze"\nparams = { root = -1.0 }\n',
        planner("dpw", "undefined", ""),
        *(planner("pomdps", name, f'file = "{name}.jl"') for name in ("throws", "empty")),
    ]
    errors = run(folder, "errors", "".join(suite), status=1).set_index("planner")["error"]
    assert "NaN or infinite" in errors["undefined"]
    assert "throws.jl:2: out of ideas" in errors["throws"]
    assert "must define build_solver" in errors["empty"]
    assert not errors.str.contains("Stacktrace").any()


OWN_MDP = """
using POMDPs, POMDPTools
struct Ladder <: MDP{Int,Symbol} end
POMDPs.actions(::Ladder) = [:down, :up]
POMDPs.transition(::Ladder, s, a) = SparseCat([s, s + (a == :up ? 1 : -1)], [0.2, 0.8])
POMDPs.reward(::Ladder, s, a, sp) = sp
POMDPs.initialstate(::Ladder) = Deterministic(0)
POMDPs.discount(::Ladder) = 0.9
"""
# Only the user's own MDP has these probabilities.
GREEDY = """
using POMDPs, POMDPTools
gain(mdp, s, a) = pdf(transition(mdp, s, a), s + 1)
build_solver(mdp, budget, rng) = FunctionPolicy(s -> argmax(a -> gain(mdp, s, a), actions(mdp)))
"""


def test_solvers_run_on_a_users_own_mdp_with_paired_seeds(folder):
    (folder / "ladder.jl").write_text(OWN_MDP)
    (folder / "greedy.jl").write_text(GREEDY)
    suite = [
        'seeds = 4\n[[domains]]\nname = "ladder.jl:Ladder"\nparams = { horizon = 5 }\n',
        *(planner("uct", backend, "iterations = 3000", backend) for backend in ("julia", "native")),
        planner("pomdps", "greedy", 'file = "greedy.jl", takes_budget = false'),
    ]
    returns = run(folder, "ladder", "".join(suite)).pivot(index="seed", columns="planner", values="discounted_return")
    assert returns["greedy"].nunique() > 1  # always going up is best, and its return depends on the noise
    assert returns["julia"].tolist() == returns["native"].tolist() == returns["greedy"].tolist()


def test_the_report_tells_of_a_uct_that_cannot_try_its_actions(folder):
    suite = 'seeds = 1\nbudgets = [0.002]\n[[domains]]\nname = "lunar-lander"\n'
    run(folder, "grids", suite + planner("uct", "fine", "points = 20", "auto") + planner("uct", "coarse", "points = 2"))
    report = (folder / "grids" / "report.html").read_text()
    assert "fine on lunar-lander at 0.002 s: MCTS.jl" in report
    assert "coarse on lunar-lander at 0.002 s: MCTS.jl" not in report


def test_returns_agree_on_lunar_at_equal_iterations(folder):
    planners = [
        planner(name, f"{name}-{backend}", "iterations = 1000", backend)
        for name in ("dpw", "vpw")
        for backend in ("julia", "native")
    ]
    seeds = list(range(10_000, 10_040))
    frame = run(folder, "lunar", f'seeds = {seeds}\n[[domains]]\nname = "lunar-lander"\n' + "".join(planners))
    for column in ("discounted_return", "work_mean"):
        table = frame.pivot(index="seed", columns="planner", values=column)
        for name in ("dpw", "vpw"):
            difference = table[f"{name}-julia"] - table[f"{name}-native"]
            assert abs(difference.mean()) < 4 * difference.sem()
