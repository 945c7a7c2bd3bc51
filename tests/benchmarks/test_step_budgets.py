"""Budgets of simulator steps: how they are written, kept, stored and handed to a user's planner."""

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gss
from baselines import counting
from baselines.agent import Setup
from benchmarks.execution import episodes
from benchmarks.planners import registry
from benchmarks.suites import schema
from benchmarks.suites.selection import Selection

STEPS = 10_000
DRIFT = gss.Domain(
    name="drift",
    initial=lambda key: jnp.array([2.0]),
    step=lambda s, a, xi: 1.05 * s + a + 0.3 * xi,
    noise_dim=1,
    reward=lambda s, a, x: -(x[0] ** 2) - a[0] ** 2,
    actions=gss.Box([-2.0], [2.0]),
    horizon=20,
    guide=lambda s: -0.1 * s,
)
PLANNERS = """
def both(domain, budget, step_budget):
    assert (budget is None) != (step_budget is None)
    return lambda state, steps_left, rng: ([0.0], {"work": step_budget or 7, "iterations": 2, "mood": "calm"})

def counted(domain, step_budget, share=1.0):
    return lambda state, steps_left, rng: ([0.0], {"work": share * step_budget})

def optional(domain, step_budget=5):
    return lambda state, steps_left, rng: ([0.0], {"work": step_budget})

def muddled(domain):
    return lambda state, steps_left, rng: ([0.0], {"work": "much"})
"""


@pytest.mark.parametrize("name", ["gss", "gss-graph", "gss-paper", "dpw", "sparse-sampling", "cem", "policy-gradient"])
def test_a_planner_keeps_to_its_steps_and_repeats_itself(name):
    kind = registry.built_in(name)
    setup = counting.with_steps(Setup(DRIFT, kind.options(), None, kind.backends[-1]), STEPS)
    agent, environment = counting.build(kind, setup), episodes.Environment(DRIFT)
    first, other, again = (episodes.play(environment, agent, seed, None) for seed in (0, 1, 0))
    assert all(row["work_mean"] == pytest.approx(STEPS, rel=0.1) for row in (first, other))
    assert first["undiscounted_return"] == again["undiscounted_return"] != other["undiscounted_return"]
    assert first["work_mean"] == again["work_mean"]


def test_a_tree_that_runs_out_of_new_states_still_stops():
    tiny = gss.Domain(
        name="tiny",
        initial=lambda key: jnp.zeros(1),
        step=lambda s, a, xi: s + a,
        noise_dim=0,
        reward=lambda s, a, x: a[0],
        actions=gss.Finite([[0.0], [1.0]]),
        horizon=2,
    )
    kind = registry.built_in("dpw")
    setup = Setup(tiny, kind.options(enable_state_pw=False), None, "native")
    agent = counting.build(kind, counting.with_steps(setup, 500))
    agent.reset(0)
    decision = agent.act(np.zeros(1), 2)
    assert decision.work < 20 and 40_000 < decision.iterations <= 50_000 and decision.action == 1


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.integers(1, 10**12), st.sampled_from(["{} steps", "{:,} steps", " {:_}Steps ", "{} step"]))
def test_steps_are_read_as_people_write_them(count, form):
    assert schema.seconds_and_steps(schema.budget(form.format(count))) == (None, count)


def test_short_forms_and_flags_are_read_and_nonsense_is_refused():
    assert {schema.budget(text) for text in ("1e4 steps", "10k steps", "0.01M steps", "10 000 steps")} == {
        "10000 steps"
    }
    flags = Selection.from_flags(None, "10,000 steps,0.1,1,2000steps", None, None, [])
    assert schema.in_order(flags.budgets) == [0.1, 1.0, "2000 steps", "10000 steps"]
    for text in ("0 steps", "1.5 steps", "10.000 steps", "steps", "1e99 steps", "-5 steps"):
        with pytest.raises(ValueError, match="whole number of steps"):
            schema.budget(text)


def test_a_users_planner_gets_either_budget_and_reports_its_work(run, user_folder):
    (user_folder / "own.py").write_text(PLANNERS)
    rows = run(planners=["own.py:both", "own.py:optional", "own.py:muddled"], budgets=["300 steps", 0.01], seeds=1)
    assert rows["planner"].tolist() == ["both", "both", "optional", "muddled"]
    assert rows["budget"].fillna(0).tolist() == [0.01, 0, 0, 0]
    assert rows["step_budget"].fillna(0).tolist() == [0, 300, 0, 0]
    assert rows["work_mean"][:3].tolist() == [7, 300, 5] and rows["iterations_mean"][:2].tolist() == [2, 2]
    assert "'much' as its `work`" in rows["error"][3]


@pytest.mark.parametrize(
    ("planner", "budget", "fix"),
    [("own.py:counted", 0.01, "a parameter `budget`"), ("players.py:timed", "9 steps", "a parameter `step_budget`")],
)
def test_the_wrong_kind_of_budget_is_refused_or_skipped(plan_of, user_folder, planner, budget, fix):
    (user_folder / "own.py").write_text(PLANNERS)
    with pytest.raises(gss.InputError, match=fix):
        plan_of(planners=[planner], budgets=[0.01, "9 steps"])
    kept = plan_of(planners=[planner], budgets=[0.01, "9 steps"], skip_unsupported=True)
    assert len(kept.left_out) == 1 and [job.given_budget == budget for job in kept.jobs] == [False]


def test_tuning_at_steps_bars_a_trial_that_takes_more(command_line, user_folder):
    (user_folder / "own.py").write_text(PLANNERS.replace('([0.0], {"work": share', '([1 - 1 / share], {"work": share'))
    suite = 'seeds = 1\nbudgets = "50 steps"\ndomains = "walk.py:walk"\n'
    (user_folder / "s.toml").write_text(suite + 'planners = { name = "own.py:counted", tune = { share = [1.0, 2.0] } }')
    arguments = ["--trials", 3, "--seeds", "7,8", "--workers", 1, "--out", user_folder / "tuned"]
    assert command_line("tune", user_folder / "s.toml", *arguments)[0] == 0
    tuned = (user_folder / "tuned" / "tuned.toml").read_text()
    assert '"50 steps"' in tuned and "share = 2" not in tuned
