"""A model that is written in Julia, from `new-domain` to a report. It needs no Julia package."""

import subprocess
import sys

import pandas as pd
import pytest

PLANNERS = ["gss", "gss-graph", "gss-paper", "cem", "dpw", "uct", "voot"]
SUITE = """
name = "all"
seeds = 2
budgets = [0.01]
[[domains]]
name = "cart.jl:cart"
params = { horizon = 8 }
[[planners]]
name = "random"
"""
FAULTY = """
function step(s, a, rng)
    s[2] < 150 || error("worn out")
    return (s[1] + randn(rng), s[2] + 1), s[1], false
end
walk() = (; initial=rng -> (randn(rng), 0), step, actions=[-1, 1], horizon=3)
"""


def gss_bench(folder, *arguments, status=0):
    command = [sys.executable, "-m", "benchmarks.cli", *arguments]
    process = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert process.returncode == status, process.stdout + process.stderr
    return process.stdout + process.stderr


def planner(name):
    return f'[[planners]]\nname = "{name}"\n' + 'backend = "native"\n' * (name in ("dpw", "uct"))


@pytest.fixture(scope="module")
def folder(julia, tmp_path_factory):
    folder = tmp_path_factory.mktemp("julia")
    gss_bench(folder, "new-domain", "cart", "--julia")
    return folder


def test_every_kind_of_planner_plays_the_starting_point(folder):
    assert '"cart.jl:cart"' in (folder / "cart.toml").read_text()
    (folder / "all.toml").write_text(SUITE + "".join(map(planner, PLANNERS)))
    gss_bench(folder, "run", "all.toml", "--out", "all", "--workers", "1")
    episodes = pd.read_csv(folder / "all" / "episodes.csv")
    returns = episodes.groupby("planner")["discounted_return"].mean()
    assert (returns[PLANNERS] > returns["random"]).all(), returns
    assert episodes["c_kernel"].dropna().all()
    assert (folder / "all" / "report.html").is_file()


def test_seeds_are_paired_and_an_error_fails_only_its_episodes(folder):
    """The action changes nothing, so all planners get one return for a seed. The trial at loading stops before 150."""
    (folder / "walk.jl").write_text(FAULTY)
    suite = 'name = "walk"\nseeds = 2\nbudgets = [0.001]\n'
    suite += '[[domains]]\nname = "walk.jl:walk"\nsweep = { horizon = [5, 160] }\n'
    (folder / "walk.toml").write_text(suite + planner("random") + planner("dpw"))
    gss_bench(folder, "run", "walk.toml", "--out", "walk", "--workers", "1", status=1)
    episodes = pd.read_csv(folder / "walk" / "episodes.csv")
    short, long = (episodes[episodes["params"].str.contains(horizon)] for horizon in (":5|: 5", "160"))
    returns = short.pivot(index="seed", columns="planner", values="undiscounted_return")
    assert returns["dpw"].tolist() == returns["random"].tolist() and returns["dpw"].nunique() == 2
    assert len(long) == 4 and long["error"].str.contains("walk.jl:3: worn out").all()
