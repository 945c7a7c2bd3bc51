"""The adjusted return, against a domain that is solved in closed form."""

import dataclasses
import functools
import json
import runpy
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from benchmarks.execution import episodes, luck
from benchmarks.planners import registry
from benchmarks.planners.user import UserAgent
from benchmarks.suites import loaded_domains

GAMBLE = runpy.run_path(str(Path(__file__).parents[1] / "user" / "gamble.py"))
gamble, mean_return = GAMBLE["gamble"], GAMBLE["mean_return"]
METRICS = ["discounted", "undiscounted"]


@functools.cache
def harness(value, metric):
    domain = gamble(value, metric)
    return episodes.Environment(domain), luck.Luck(domain)


def play(environment, measure, seed, act=lambda *_: 0.0):
    """An episode's raw and adjusted returns, and its transitions."""
    steps = []
    raw = episodes.play(environment, UserAgent(act), seed, None, trajectory=steps)[
        f"{environment.domain.metric}_return"
    ]
    return raw, raw - measure.of_episode(seed, environment.start(seed)[0], steps), steps


def returns(value, metric, seeds):
    return np.array([play(*harness(value, metric), seed)[:2] for seed in range(seeds)]).T


@pytest.mark.parametrize("metric", METRICS)
def test_a_wrong_value_leaves_the_mean_unbiased(metric):
    raw, adjusted = returns("wrong", metric, 1000)
    assert np.std(raw - adjusted) > 1
    assert adjusted.mean() == pytest.approx(mean_return(metric), abs=3.5 * stats.sem(adjusted))
    assert stats.sem(adjusted) < 0.035 * mean_return(metric)


@pytest.mark.parametrize("metric", METRICS)
def test_an_exact_value_leaves_a_tiny_spread_about_the_true_mean(metric):
    raw, adjusted = returns("exact", metric, 300)
    assert (raw == 0).any(), "some starts are terminal"
    assert adjusted.std() < raw.std() / 100
    assert adjusted.mean() == pytest.approx(mean_return(metric), abs=3.5 * stats.sem(adjusted))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 2**32 - 1), st.floats(-1, 1), st.sampled_from(METRICS))
def test_with_an_exact_value_an_episode_falls_short_by_the_cost_of_its_actions(seed, action, metric):
    _, adjusted, steps = play(*harness("exact", metric), seed, lambda *_: action)
    discount = GAMBLE["DISCOUNT"] if metric == "discounted" else 1.0
    cost = sum(action**2 * discount**step for step in range(len(steps)))
    assert adjusted == pytest.approx(mean_return(metric) - cost, abs=0.15)


def test_without_noise_only_the_start_is_lucky():
    domain = dataclasses.replace(
        gamble(metric="undiscounted"),
        step=lambda s, a, xi: s,
        noise_dim=0,
        terminal=None,
        value=lambda s, steps_left: s[0] * steps_left,
    )
    raw, adjusted, _ = play(episodes.Environment(domain), luck.Luck(domain), 1)
    assert abs(raw - 10) > 1 and adjusted == pytest.approx(10, abs=0.15)


@pytest.mark.parametrize("real", [np.float32, np.float64])
def test_each_draw_is_standard_normal_and_together_they_are_even(real):
    with jax.enable_x64(real is np.float64):
        points = luck._sobol_points(3, np.dtype(real))
        keys = jax.random.split(jax.random.key(0), 500)
        draws = np.asarray(jax.vmap(lambda key: luck._shifted_normals(points, key, np.dtype(real)))(keys))
    assert draws.dtype == real
    assert stats.kstest(draws[:, 0].ravel(), "norm").pvalue > 0.01
    means = np.exp(draws[..., 0] / 2 + draws[..., 2] / 2).mean(axis=1, dtype=float)
    assert means.mean() == pytest.approx(np.exp(0.25), abs=3.5 * stats.sem(means))
    assert means.std() < np.sqrt((np.e - np.exp(0.5)) / luck.STEP_DRAWS) / 5


def gambles(**params):
    return [{"name": "gamble.py:gamble", "params": params}]


def test_a_run_stores_the_adjusted_return_and_no_planner_of_a_users_sees_the_value(run):
    rows = run(domains=gambles(), planners=["guide", "players.py:peeking"], seeds=5)
    assert rows["adjusted_return"].tolist() == pytest.approx([mean_return("discounted")] * 10, abs=0.15)
    assert set(rows["best_known_kind"]) == {"optimum"}


def test_a_failing_value_is_noted_once(run, user_folder):
    rows = run(domains=gambles(value="nan"))
    assert set(rows["status"]) == {"ok"} and rows["adjusted_return"].isna().all()
    (note,) = json.loads((user_folder / "out/provenance.json").read_text())["unadjusted"]
    assert "NaN" in note


def test_an_episode_is_played_again_if_its_worker_is_killed_while_adjusting_it(run, user_folder):
    rows = run(domains=gambles(value="killed"))
    assert rows["adjusted_return"].notna().tolist() == [True] * 3
    provenance = json.loads((user_folder / "out/provenance.json").read_text())
    assert (len(provenance["restarts"]), provenance["unadjusted"]) == (1, [])


def test_editing_value_or_metric_keeps_episodes_current_and_never_mislabels_them(run, user_folder):
    path = user_folder / "gamble.py"
    source = path.read_text()

    def run_with(defaults, seeds):
        path.write_text(source.replace('value="exact", metric="discounted"', defaults))
        rows = run(domains=["gamble.py:gamble"], seeds=seeds)
        assert pd.read_csv(user_folder / "out/episodes.csv")["current"].tolist() == [True] * seeds
        return rows["adjusted_return"].tolist()

    discounted, undiscounted = map(mean_return, METRICS)
    near = functools.partial(pytest.approx, abs=0.15, nan_ok=True)
    assert run_with('value="none", metric="discounted"', 1) == near([np.nan])
    assert run_with('value="exact", metric="discounted"', 2) == near([np.nan, discounted])
    assert run_with('value="exact", metric="undiscounted"', 3) == near([np.nan, np.nan, undiscounted])
    assert run_with('value="wrong", metric="discounted"', 3) == near([np.nan, discounted, np.nan])


@pytest.mark.parametrize("name", [*(name for name in registry.BUILT_IN if name != "pomdps"), "idle"])
def test_a_built_in_planner_is_given_no_value_and_no_controller_but_its_own(name, user_folder):
    loaded = loaded_domains.load("gamble.py:gamble", {}, user_folder)
    seen = registry.settle(name, {}, "auto", loaded, user_folder).setup(loaded, 0.01, user_folder).domain
    assert seen.value is None and list(seen.controllers) == [name] * (name == "idle")
    assert loaded.domain.value(jnp.ones(2), 1) == pytest.approx(1) and loaded.domain.controllers


@pytest.mark.parametrize(
    ("value", "why"),
    [("raises", "JaxRuntimeError"), ("unsolvable", "no solution"), ("hangs", "took over 1 s"), ("crashes", "crashed")],
)
def test_a_value_that_fails_loses_no_episode(pool, plan_of, user_folder, value, why):
    (job,), worker = plan_of(domains=gambles(value=value)).jobs, pool.slots()[0]
    if value == "hangs":
        assert "adjusted_return" in worker.play(job, 1).row
        (user_folder / "hang").touch()
        job = dataclasses.replace(job, setup_timeout=1)
    reply = worker.play(job, 1)
    assert reply.row["status"] == "ok"
    assert reply.row["discounted_return"] == pytest.approx(play(*harness("exact", "discounted"), 1)[0])
    assert "adjusted_return" not in reply.row and why in reply.unadjusted
