"""Sweeping and tuning the options of a user's planner."""

import contextlib
import json
import re
import tomllib

import optuna
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gss
from benchmarks.experiments import tuning
from benchmarks.suites import expansion, search_spaces, suite_file

FILE = """
import jax.numpy as jnp
import gss

def hill():
    return gss.Domain(
        name="hill", initial=lambda key: jnp.zeros(1), step=lambda s, a, noise: a, noise_dim=0,
        reward=lambda s, a, s_next: -((a[0] - 0.6) ** 2), actions=gss.Box([-9.0], [9.0]), horizon=1,
    )

def plan(domain, push=0.0, times=1, way="left"):
    return lambda *_: [push * times * {"left": -1, "right": 1}[way]]
"""
PLAN = {"name": "mine.py:plan"}


@pytest.fixture(autouse=True)
def mine(user_folder):
    (user_folder / "mine.py").write_text(FILE)


def test_a_sweep_plays_every_combination_under_its_own_label(run):
    planner = PLAN | {"options": {"times": 2}, "sweep": {"push": [0, 0.5], "way": ["left", "right"]}}
    rows = run(domains="mine.py:hill", planners=[planner], seeds=1).set_index("planner")
    actions = {"0.0, way=left": 0, "0.0, way=right": 0, "0.5, way=left": -1, "0.5, way=right": 1}
    expected = {f"plan[push={point}]": -((action - 0.6) ** 2) for point, action in actions.items()}
    assert rows["undiscounted_return"].to_dict() == pytest.approx(expected)
    assert json.loads(rows.loc["plan[push=0.5, way=left]", "options"]) == {"push": 0.5, "times": 2, "way": "left"}


def test_tuning_nears_the_known_best_for_each_swept_point(user_folder, command_line, pool, monkeypatch):
    monkeypatch.setattr(tuning, "LocalPool", lambda *_: contextlib.nullcontext(pool))
    (user_folder / "study.toml").write_text("""
        seeds = 1
        domains = "mine.py:hill"
        [[planners]]
        name = "mine.py:plan"
        options = { push = 2.0 }
        sweep = { times = [1, 2] }
        tune = { push = { low = 0.1, high = 1.0, log = true }, way = ["left", "right"] }
    """)
    out = user_folder / "tuning"
    status, output, _ = command_line("tune", user_folder / "study.toml", "--trials", 12, "--seeds", "5-5", "--out", out)
    assert status == 0 and "plan[times=1]: -6.76 as given" in output
    for entry in tomllib.loads((out / "tuned.toml").read_text("utf-8"))["planners"]:
        best = entry["options"]
        assert best["way"] == "right" and best["push"] * best["times"] == pytest.approx(0.6, abs=0.2)
    jobs = expansion.make(*suite_file.read(out / "tuned.toml")).jobs
    assert [job.planner for job in jobs] == ["plan-tuned[times=1]", "plan-tuned[times=2]"]


def test_a_suites_space_replaces_the_built_in_one_and_a_changed_space_starts_anew(
    user_folder, command_line, monkeypatch
):
    monkeypatch.setattr(tuning._Study, "_mean_return", lambda study, options, seeds: options.get("inertia", -1))
    monkeypatch.setattr(tuning, "LocalPool", lambda *_: contextlib.nullcontext())
    suite, out = user_folder / "study.toml", user_folder / "tuning"
    for choices in ([0.1, 0.2], [0.3, 0.4]):
        planner = f'{{ name = "cem", tune = {{ inertia = {choices} }} }}'
        suite.write_text(f'seeds = 1\nbudgets = 0.01\ndomains = "walk.py:walk"\nplanners = [{planner}]')
        assert command_line("tune", suite, "--trials", 3, "--out", out)[0] == 0
        [entry] = tomllib.loads((out / "tuned.toml").read_text("utf-8"))["planners"]
        assert entry["options"] == {"inertia": max(choices)}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"tune": {"psuh": [1, 2]}}, "tune.psuh: Unknown option 'psuh'. Did you mean 'push'"),
        ({"sweep": {"psuh": [1, 2]}}, "Unknown option 'psuh'. Did you mean 'push'"),
        ({"tune": {"push": {"low": 1, "hi": 2}}}, "tune.push: {'low': 1, 'hi': 2} is no search space"),
        ({"tune": {"push": {"low": 2, "high": 1}}}, "`low` below `high`"),
        ({"tune": {"push": {"low": 0, "high": 1, "log": True}}}, "Make `low` positive"),
        ({"sweep": {"push": [1, 1.0]}}, "holds a value twice"),
        ({"sweep": {"way": [1, "1"]}}, "also called 'plan[way=1]'"),
        ({"sweep": {"push": [1]}, "options": {"push": 1}}, "both `options` and `sweep`"),
        ({"sweep": {"push": [1]}, "tune": {"push": [1]}}, "both `tune` and `sweep`"),
        ({"sweep": dict.fromkeys("abcdefgh", tuple(range(10)))}, "the limit is"),
        ({"name": "cem", "sweep": {"inertia": [0.5, 7]}}, "sweep.inertia: Input should be less"),
        ({"name": "cem", "tune": {"inertia": {"low": 0, "high": 7}}}, "tune.inertia: Input should be less"),
    ],
)
def test_a_fault_is_named_before_anything_is_played(plan_of, keys, message):
    with pytest.raises(gss.InputError, match=re.escape(message)) as refusal:
        plan_of(planners=[PLAN | keys], budgets=0.01)
    assert "faults" not in str(refusal.value)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(1, 50) | st.floats(1e-3, 50), st.integers(1, 50), st.booleans())
def test_a_draw_lies_in_its_range_and_is_whole_if_both_ends_are(low, length, log):
    space = {"x": search_spaces.checked({"low": low, "high": low + length, "log": log}), "y": [[1, 2], {"a": 1}]}
    options = search_spaces.draw(space, optuna.create_study(sampler=optuna.samplers.RandomSampler(0)).ask())
    assert low <= options["x"] <= low + length and type(options["x"]) is type(low)
    assert options["y"] in space["y"]
