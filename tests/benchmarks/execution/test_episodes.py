import dataclasses
import functools
import itertools
import types

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import gss
from benchmarks.execution import episodes
from benchmarks.planners.user import UserAgent

DRIFT = gss.Domain(
    name="drift",
    initial=lambda key: jnp.zeros(2),
    step=lambda s, a, xi: jnp.array([s[0] + a[0], xi[0]]),  # the second coordinate shows the noise
    model=lambda s, a, xi: s + 100,
    noise_dim=1,
    reward=lambda s, a, s_next: s_next[0],
    actions=gss.Box([-1.0], [1.0]),
    horizon=5,
    discount=0.5,
    terminal=lambda s: s[0] > 2.5,
)


@functools.cache
def environment():
    return episodes.Environment(DRIFT)


def play(act, seed=0, budget=None, **keywords):
    return episodes.play(environment(), UserAgent(act), seed, budget, **keywords)


def noise(act, seed):
    trajectory = []
    play(act, seed, trajectory=trajectory)
    return [successor[1] for *_, successor in trajectory]


def test_returns_follow_the_true_dynamics_to_a_terminal_state():
    seen = []
    row = play(lambda state, steps_left, rng: seen.append(steps_left) or 1.0)
    assert (row["status"], row["steps"], seen) == ("ok", 3, [5, 4, 3])
    assert (row["undiscounted_return"], row["discounted_return"]) == (1 + 2 + 3, 1 + 2 / 2 + 3 / 4)


def test_noise_depends_on_seed_and_step_alone():
    def meddler(state, steps_left, rng):
        state[:] = 99
        return rng.uniform(-1, 0, 1)

    assert noise(meddler, 1) == noise(lambda *_: 0.0, 1)
    draws = np.ravel([noise(meddler, seed) for seed in [*range(199), 2**32 - 1]])
    assert len(set(draws)) == 1000
    assert stats.kstest(draws, "norm").pvalue > 0.01


def test_a_planners_seed_is_no_seed_of_the_environment():
    seeds = {episodes.planner_seed(seed) for seed in range(1000)}
    assert len(seeds) == 1000 and min(seeds) >= 1000 and max(seeds) < 2**32


def test_the_clock_covers_fetching_the_action_and_nothing_else(monkeypatch):
    clock = types.SimpleNamespace(wall=0.0, cpu=0.0)
    monkeypatch.setattr(
        episodes, "time", types.SimpleNamespace(perf_counter=lambda: clock.wall, process_time=lambda: clock.cpu)
    )
    delays = iter([1.0, 1.0, 1.05, 1.0, 3.95])

    class OnADevice:
        def __array__(self, dtype=None, copy=None):
            clock.wall += next(delays)
            clock.cpu += 0.8
            return np.zeros(1)

    def beat():
        clock.wall += 100

    row = play(lambda *_: OnADevice(), budget=1.0, beat=beat)
    names = ("decision_time_mean", "decision_time_max", "overrun_rate", "cpu_share")
    assert [row[name] for name in names] == pytest.approx([1.6, 3.95, 0.2, 0.5])
    assert row["disturbed"]
    assert not episodes.is_disturbed(cpu=0.97, wall=1.0)


@pytest.mark.parametrize(
    ("act", "why"),
    [
        (lambda: 1 / 0, "ZeroDivisionError at test_episodes.py"),
        (lambda: exit(0), "SystemExit"),
        (lambda: [np.nan], "NaN"),
        (lambda: [np.inf], "out of bounds"),
        (lambda: [1.01], "out of bounds"),
        (lambda: [0.0, 0.0], "shape (2,)"),
        (lambda: None, "None"),
        (lambda: "left", "ValueError"),
    ],
)
def test_a_bad_decision_fails_the_episode_and_says_why(act, why):
    count = itertools.count()
    row = play(lambda *_: act() if next(count) == 2 else 0.0)
    assert (row["status"], row["steps"]) == ("error", 2)
    assert "planner failed at step 2" in row["error"] and why in row["error"]
    assert "undiscounted_return" not in row


def test_a_terminal_start_is_worth_nothing_and_a_nan_start_fails():
    def start_at(value):
        domain = dataclasses.replace(DRIFT, initial=lambda key: jnp.full(2, value), noise_dim=1)
        return episodes.play(episodes.Environment(domain), UserAgent(lambda *_: 1 / 0), 0, None)

    nothing = {"status": "ok", "undiscounted_return": 0, "discounted_return": 0, "steps": 0}
    assert start_at(3.0) == nothing | {"last_state": "[3.0, 3.0]"}
    assert "domain failed" in start_at(np.nan)["error"]
