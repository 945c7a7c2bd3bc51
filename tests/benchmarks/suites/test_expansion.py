import re

import pytest

import analysis
import gss
from baselines.trees import julia_setup
from benchmarks.suites.selection import Selection

SWEEP = [{"name": "walk.py:walk", "sweep": {"noise": [0.1, 0.2]}}, "Lunar_Lander"]


def listing(workload):
    return [(job.domain, *job.params.values(), job.planner, job.budget, len(seeds)) for job, seeds in workload.work]


def flags(seeds=None, budgets=None, planners=None, domains=None, params=()):
    return Selection.from_flags(seeds, budgets, planners, domains, list(params))


def test_entries_choose_their_budgets_seeds_and_domains(plan_of):
    timed = {"name": "players.py:timed", "label": "t"}
    planners = [
        timed | {"domains": [{"name": "walk", "params": {"noise": 0.2}}], "budgets": "1s", "seeds": 7},
        timed | {"domains": "lunar-lander"},
        "Dead-Beat",
    ]
    assert listing(plan_of(domains=SWEEP, planners=planners, budgets=[0.1, "10ms", 0.01])) == [
        ("walk", 0.2, "t", 1.0, 7),
        ("lunar-lander", "t", 0.01, 3),
        ("lunar-lander", "t", 0.1, 3),
        ("walk", 0.1, "dead_beat", None, 3),
        ("walk", 0.2, "dead_beat", None, 3),
    ]


def test_options_lie_over_the_domains_defaults_and_a_fixed_size_has_no_budget(plan_of):
    entry = {"name": "DPW", "backend": "Native", "options": {"k_state": 5, "iterations": 10}}
    (job,) = plan_of(planners=[entry], budgets=[0.1, 1]).jobs
    assert (job.planner, job.backend, job.budget) == ("dpw", "native", None)
    assert (job.options["k_action"], job.options["k_state"]) == (3, 5)


def test_auto_says_which_backend_it_chose(plan_of, monkeypatch):
    monkeypatch.setattr(julia_setup, "is_ready", lambda: False)
    workload = plan_of(planners=["dpw"], budgets=0.1)
    assert workload.jobs[0].backend == "native"
    assert '"auto" chose native' in workload.notes[0]


def test_narrowing_keeps_the_keys_of_the_whole_suite(plan_of):
    keys = {"domains": SWEEP, "planners": ["guide", "players.py:timed", "dead_beat"], "budgets": [0.01, 0.1]}
    part = plan_of(flags("5-6", "10ms", "timed", "walk", ["noise=0.2"]), **keys)
    assert listing(part) == [("walk", 0.2, "timed", 0.01, 2)]
    assert part.jobs[0].key in {job.key for job in plan_of(**keys).jobs}
    assert {job.planner for job in plan_of(flags(domains="lunar-lander"), **keys).jobs} == {"guide", "timed"}


@pytest.mark.parametrize(
    ("selection", "message"),
    [
        ({"planners": "gide"}, "--planners: .* Did you mean 'guide'"),
        ({"domains": "lunar"}, "--domains: The suite has no domain 'lunar'"),
        ({"params": ["noise=0.3"]}, "--param: The suite has no noise = 0.3"),
        ({"params": ["nois=0.1"]}, "Did you mean 'noise'"),
        ({"params": ["noise"]}, "NAME=VALUES"),
        ({"seeds": "0"}, "--seeds: .* names no seeds"),
        ({"budgets": "soon"}, "--budgets: 'soon' is not a time"),
    ],
)
def test_bad_flags(plan_of, selection, message):
    with pytest.raises(gss.InputError, match=message):
        plan_of(flags(**selection), domains=SWEEP)


def test_an_unknown_planner_is_found_in_a_narrowed_run(plan_of):
    with pytest.raises(gss.InputError, match="Unknown planner 'gide'"):
        plan_of(flags(params=["noise=0.1"]), domains=SWEEP, planners=["guide", "gide"])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"planners": ["guide", "dwp"]}, r"planners\[2\].name: Unknown planner 'dwp'. Did you mean 'dpw'"),
        ({"planners": [{"name": "dpw", "options": {"k_actoin": 1}}]}, r"options.k_actoin: .* Did you mean 'k_action'"),
        ({"planners": [{"name": "dpw", "options": {"k_action": "many"}}]}, r"options.k_action: .*'many'"),
        ({"planners": [{"name": "players.py:wander", "options": {"scal": 1}}]}, "Did you mean 'scale'"),
        ({"planners": [{"name": "players.py:wander", "options": {"scale": "a.jl"}}]}, "There is no file .*a.jl"),
        ({"planners": ["players.py:faulty"]}, "missing a required argument: 'fault'"),
        ({"planners": ["players.py:wonder"]}, "Did you mean 'wander'"),
        ({"planners": ["players.py:timed"]}, "needs a budget"),
        ({"planners": ["players.py:timed"], "budgets": 2, "timeout": 1}, "within the budget"),
        ({"planners": ["guide", "Guide"]}, r"planners\[1\] is also called 'guide'"),
        ({"planners": [{"name": "guide", "backend": "julia"}]}, "no backend 'julia'"),
        ({"planners": [{"name": "guide", "domains": ["wlak"]}]}, "no domain wlak"),
        ({"domains": [{"name": "rotating-ddi", "params": {"alpah": 1}}]}, r"domains\[1\]: .* Did you mean 'alpha'"),
        ({"domains": ["walk.py:walk", "gone.py:walk"]}, r"domains\[2\]: Cannot read"),
        ({"files": "table.npy"}, r"files\[1\]: There is no file"),
        ({"domains": [{"name": "x", "sweep": {k: [*range(100)] for k in "abc"}}]}, "1,000,000 domain settings"),
        ({"seeds": 4_000_000, "planners": ["guide", "random"]}, "8,000,000 episodes"),
    ],
)
def test_faults(plan_of, keys, message):
    with pytest.raises(gss.InputError, match=message):
        plan_of(**keys)


def test_all_faults_come_in_one_error(plan_of):
    with pytest.raises(gss.InputError, match=r"(?s)2 faults.*'dwp'.*'vwp'"):
        plan_of(domains=SWEEP, planners=["dwp", "vwp"])


def test_two_domains_of_one_name_need_a_label(plan_of, user_folder):
    (user_folder / "other.py").write_text((user_folder / "walk.py").read_text().replace("** 2", "** 4"))
    with pytest.raises(gss.InputError, match="Give one a `label`"):
        plan_of(domains=["walk.py:walk", "other.py:walk"])
    workload = plan_of(domains=["walk.py:walk", {"name": "other.py:walk", "label": "steep"}])
    assert [job.domain for job in workload.jobs] == ["walk", "steep"]


def test_a_planner_that_cannot_run_on_a_domain_is_left_out_if_the_suite_asks(plan_of, user_folder, run):
    (user_folder / "bessel.py").write_text(
        "import dataclasses, jax, gss\n"
        "def bessel():\n"
        "    walk = gss.domains.load('windy-cliff')\n"
        "    return dataclasses.replace(walk, name='<b>', value=None, step=lambda s, a, xi: jax.lax.bessel_i0e(s))\n"
    )
    keys = {"domains": ["bessel.py:bessel"], "planners": ["dpw", "guide"], "budgets": [0.01], "seeds": 1}
    with pytest.raises(gss.InputError, match=r"bessel_i0e.*bessel.py:4.*skip_unsupported = true"):
        plan_of(**keys)
    workload = plan_of(**keys | {"domains": ["bessel.py:bessel", "walk.py:walk"]}, skip_unsupported=True)
    assert [(job.planner, job.domain) for job in workload.jobs] == [
        ("dpw", "walk"),
        ("guide", "<b>"),
        ("guide", "walk"),
    ]
    with pytest.raises(gss.InputError, match="dpw is left out"):
        plan_of(**keys | {"planners": ["dpw"]}, skip_unsupported=True)

    run(**keys, skip_unsupported=True)
    page = analysis.write_report([user_folder / "out"], user_folder / "out").read_text("utf-8")
    assert re.search(r'class="notes">.*dpw is left out on bessel.py:bessel.*&lt;b&gt;.*bessel_i0e', page)
