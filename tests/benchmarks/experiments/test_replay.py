import numpy as np
import pandas as pd
import pytest
from PIL import Image

import gss
from baselines.agent import Options, Setup
from baselines.controllers import GUIDE
from benchmarks.execution import episodes
from benchmarks.experiments.replay import choosing, drawing
from benchmarks.suites.selection import Selection

SUITE = """
seeds = 3
budgets = [0.1, 0.01]
domains = [{ name = "walk.py:walk", sweep = { noise = [0.1, 0.2] } }]
planners = ["guide", "players.py:timed"]
"""


@pytest.fixture(autouse=True)
def own_folders(user_folder, monkeypatch):
    monkeypatch.chdir(user_folder)
    (user_folder / "suite.toml").write_text(SUITE)


def test_lunar_is_replayed_with_the_runs_noise_and_animated(command_line, user_folder):
    status, output, _ = command_line("replay", "Lunar_Lander", "--planners", "guide,descent", "--seed", "3")
    domain, steps = gss.domains.load("lunar-lander"), []
    row = episodes.play(episodes.Environment(domain), GUIDE.build(Setup(domain, Options())), 3, None, trajectory=steps)
    assert status == 0
    assert f"guide on lunar-lander, seed 3: discounted return {row['discounted_return']:.2f} in {len(steps)}" in output
    folder = user_folder / "results" / "replay"
    assert Image.open(folder / "lunar-lander-seed-3.gif").n_frames > len(steps)
    assert (folder / "lunar-lander-seed-3-trajectories.pdf").read_bytes().startswith(b"%PDF")
    table = pd.read_csv(folder / "lunar-lander-seed-3-steps.csv").query("planner == 'guide'")
    np.testing.assert_allclose(table.filter(like="state_")[1:], [step[3] for step in steps])
    np.testing.assert_allclose(table.filter(like="action_")[:-1], [step[1] for step in steps])
    assert table["reward"].sum() == pytest.approx(row["undiscounted_return"]) and "state_θ" in table


def test_a_failed_episode_is_told_and_a_graph_is_drawn(command_line, user_folder):
    (user_folder / "wild.py").write_text("def wild(domain):\n    return lambda *arguments: [9.0]\n")
    status, output, _ = command_line(
        "replay", "walk.py:walk", "--param", "horizon=2", "--planners", "guide,wild.py:wild", "--graph"
    )
    assert status == 1 and "out of bounds" in output
    written = {path.name for path in (user_folder / "results" / "replay").glob("*.png")}
    assert written == {f"walk-horizon=2-seed-0-{name}.png" for name in ("trajectories", "decisions", "graph")}


def test_a_suite_gives_a_group_for_each_setting_at_its_least_budget():
    groups = choosing.choose("suite.toml", Selection(), [])
    assert [[episode.label for episode in group] for group in groups] == [["guide", "timed, 0.01 s"]] * 2
    settings = [group[0].setting for group in groups]
    assert drawing.file_stems(settings) == ["walk-noise=0.1", "walk-noise=0.2"]
    assert drawing.file_stems(settings[:1] * 2) == ["walk-noise=0.1-1", "walk-noise=0.1-2"]
    selection = Selection(budgets=[0.02, 0.5], planners=["timed"], params={"noise": [0.2]})
    (group,) = choosing.choose("suite.toml", selection, [])
    assert [episode.job().budget for episode in group] == [0.02, 0.5]


WHIMS = """
import os

def whim(domain, budget):
    def act(state, steps_left, rng):
        action = os.urandom(1)[0] / 256
        return [action], {"twice": 2 * action, "mood": "=calm"}
    return act
"""


def test_a_run_shows_the_very_episode_that_it_kept_even_without_its_code(command_line, run, user_folder):
    (user_folder / "whims.py").write_text(WHIMS)
    rows = run(planners=["whims.py:whim", "guide"], budgets=[0.01, 0.1], seeds="7-8", traces=True)
    (user_folder / "whims.py").unlink()
    status, output, _ = command_line("replay", "out", "--seed", 8, "--budget", "0.1")
    table = pd.read_csv(user_folder / "results" / "replay" / "walk-seed-8-steps.csv").query("planner == 'whim, 0.1 s'")
    (row,) = rows.query("planner == 'whim' and seed == 8 and budget == 0.1").itertuples()
    assert status == 0 and output.count("as the run kept it") == 2
    assert table["reward"].sum() == pytest.approx(row.undiscounted_return)
    assert table["decision_time"].mean() == pytest.approx(row.decision_time_mean)
    np.testing.assert_allclose(table["planner_twice"], 2 * table["action_0"])
    assert set(table["planner_mood"].dropna()) == {"'=calm"}


def test_a_run_without_traces_is_played_again_or_says_why_not(command_line, run, user_folder):
    (user_folder / "whims.py").write_text(WHIMS)
    rows = run(planners=["whims.py:whim", "guide"], budgets=0.01, seeds="7-8")
    (user_folder / "whims.py").unlink()
    for flags, cause in [
        ([], "traces = true"),
        (["--seed", 0], "no such episodes with 0"),
        (["--planners", "gide"], "Did you mean 'guide'"),
        (["--planners", "guide", "--plane", "0,y"], "--plane names 'y'"),
    ]:
        status, _, errors = command_line("replay", "out", *flags)
        assert status == 2 and cause in errors and not (user_folder / "results").exists()
    status, output, _ = command_line("replay", "out", "--planners", "guide")
    stored = rows.query("planner == 'guide' and seed == 7")["undiscounted_return"].item()
    assert status == 0 and f"seed 7: undiscounted return {stored:.2f}" in output and f"had {stored:.2f})" in output


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["lunar-landr"], "or a domain"),
        (["suite.toml", "--seed", "-1"], "--seed"),
        (["suite.toml", "--seed", "0-99"], "200 episodes side by side"),
        (["suite.toml", "--budget", "soon"], "is not a time"),
        (["suite.toml", "--coordinate", "1"], "0 to 0"),
        (["storage", "--planners", "gide"], "Did you mean 'guide'"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(command_line, user_folder, arguments, cause):
    status, _, errors = command_line("replay", *arguments)
    assert status == 2 and cause in errors and not (user_folder / "results").exists()
