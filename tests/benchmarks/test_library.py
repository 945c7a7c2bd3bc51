"""`benchmarks.run`, with domains and planners that are in no file."""

import os
import sys
import threading

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jupyter_client.manager import start_new_kernel

import benchmarks
import gss
from benchmarks.results.object_fingerprints import Description

DEFINITIONS = """
import dataclasses
import jax, jax.numpy as jnp, numpy as np
import analysis, benchmarks, gss
from beside import half

line = gss.Domain(
    name="line", initial=lambda key: jnp.zeros(1), step=lambda s, a, noise: s + a, noise_dim=0,
    reward=lambda s, a, s_next: s_next[0], actions=gss.Box([-1.0], [1.0]), horizon=4,
)
PUSH, WORDS = np.array([1.0]), {"a", "set", "of", "words"}

@jax.jit
def pushed(state):
    return half(PUSH) + 0 * state * len(WORDS)

def steady(domain, budget):
    return lambda state, steps_left, rng: pushed(state)

@dataclasses.dataclass
class Back:
    domain: gss.Domain
    speed: float = 1.0

    def act(self, state, steps_left):
        return [-self.speed]

def play(seeds):
    planners = [steady, {"name": Back, "options": {"speed": np.float32(0.25)}}]
    return benchmarks.run(domains=line, planners=planners, budgets="50ms", seeds=seeds, out="run", workers=1)
"""
SUM_OF_STEPS = 1 + 2 + 3 + 4  # the return of a steady push of 1


def in_a_new_kernel(folder, *cells):
    """All that the cells showed."""
    environment = os.environ | {"IPYTHONDIR": str(folder / "ipython")}
    manager, client = start_new_kernel(startup_timeout=300, cwd=folder, env=environment)
    shown = []
    try:
        for cell in cells:
            reply = client.execute_interactive(cell, output_hook=lambda m: shown.append(m["content"]), timeout=600)
            assert reply["content"]["status"] == "ok", "\n".join(reply["content"]["traceback"])
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    return " ".join(text for content in shown for text in [content.get("text", ""), *content.get("data", {}).values()])


def test_a_notebook_plays_its_own_objects_resumes_after_a_restart_and_replays_what_it_edits(tmp_path):
    (tmp_path / "beside.py").write_text("def half(x):\n    return x / 2\n")
    shown = in_a_new_kernel(tmp_path, DEFINITIONS, "play(2).to_pickle('first.pickle')")
    assert '<progress value="4" max="4">' in shown
    returns = pd.read_pickle(tmp_path / "first.pickle").groupby("planner")["undiscounted_return"].agg(list)
    assert returns.to_dict() == {"steady": [0.5 * SUM_OF_STEPS] * 2, "Back": [-0.25 * SUM_OF_STEPS] * 2}

    again = "# The same, on other lines.\n" + DEFINITIONS
    edited = "PUSH = 2 * PUSH\nepisodes = play(3)\nepisodes.to_pickle('second.pickle')"
    shown = in_a_new_kernel(tmp_path, again, "play(2);", edited, "analysis.write_report(episodes, 'report')")
    assert "4 already in run, 0 to run" in shown and "2 already in run, 4 to run" in shown
    steady = pd.read_pickle(tmp_path / "second.pickle").query("planner == 'steady'")
    assert steady["undiscounted_return"].tolist() == [SUM_OF_STEPS] * 3
    assert "steady (python) has the best mean return on line" in (tmp_path / "report/report.html").read_text("utf-8")


def test_float64_holds_for_the_callers_objects_and_nothing_is_left_behind(user_folder, monkeypatch):
    import jax
    import jax.numpy as jnp

    def tiny(gain):
        functions = {"initial": lambda key: jnp.ones(1), "step": lambda s, a, noise: s + gain}
        box = gss.Box([-1.0], [1.0])
        return gss.Domain(
            name="tiny", **functions, noise_dim=0, reward=lambda s, a, n: n[0] - 1, actions=box, horizon=1
        )

    monkeypatch.chdir(user_folder)
    jax.config.update("jax_enable_x64", True)
    try:
        domains = [{"name": tiny, "sweep": {"gain": (1e-12, 2e-12)}}, "walk.py:walk"]
        rows = benchmarks.run(domains=domains, planners=lambda domain: lambda *_: [0.0], seeds=range(1), workers=1)
        assert jax.config.jax_enable_x64
    finally:
        jax.config.update("jax_enable_x64", False)
    assert rows["status"].tolist() == ["ok"] * 3
    assert sorted(rows.query("domain == 'tiny'")["undiscounted_return"] / 1e-12) == pytest.approx([1, 2], rel=1e-3)
    assert not list(user_folder.rglob("*.sqlite")) and not any("gss-bench-" in entry for entry in sys.path)


def holding(thing):
    return lambda domain: thing


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"planners": ["guide", holding(threading.Lock())]}, r"planners\[2\]: .* cannot be sent to a worker .*lock"),
        ({"planners": [holding(1), holding(2)]}, "Give one a `label`"),
        ({"planners": lambda state, steps_left, rng: 0}, r"as \(domain, budget"),
        ({"domains": lambda: 3}, "Make it return a gss.Domain"),
        ({"planners": [3]}, r"planners\[1\]"),
        ({"budget": "10ms"}, "Did you mean 'budgets'"),
        ({"out": 3}, "path of a folder"),
        ({"out": "walk.py"}, "is a file"),
    ],
)
def test_bad_input_is_refused_before_anything_is_stored(user_folder, monkeypatch, keys, message):
    monkeypatch.chdir(user_folder)
    with pytest.raises(gss.InputError, match=message):
        benchmarks.run(**{"domains": "walk.py:walk", "planners": "guide", "seeds": 1, "out": "run"} | keys)
    assert not (user_folder / "run").exists()


CELL = """
import functools, jax, numpy as np
TABLE = np.zeros(2000)
TABLE[1000] = {}
class Base:
    def gain(self): return {}
class Mine(Base):
    @property
    def bias(self): return super().gain() + {}
@functools.cache
def helper(n): return helper(n - 1) if n else {}
batched = jax.jit(jax.vmap(lambda x: x * {}))
def make(inside):
    def plan(domain, depth={}):
        return [Mine().bias + TABLE[i] + helper(i) + batched(i) + inside for i in range(depth)]
    return plan
plan = make({})
"""


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.lists(st.integers(0, 9), min_size=7, max_size=7), st.integers(0, 6))
def test_a_fingerprint_changes_with_all_that_a_function_uses_and_not_with_its_place(numbers, edited):
    def fingerprint(numbers, file, above=""):
        namespace = {"__name__": "__main__"}
        exec(compile(above + CELL.format(*numbers), file, "exec"), namespace)
        return Description(namespace["plan"]).fingerprint

    first = fingerprint(numbers, "one")
    assert fingerprint(numbers, "another", "unused = 1\n") == first
    assert fingerprint([n + (i == edited) for i, n in enumerate(numbers)], "one") != first
