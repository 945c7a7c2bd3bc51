"""An RDDL problem's invariants, bounds, constraints and discount, and where its files are found."""

import builtins
import dataclasses
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import gss
from benchmarks.suites import expansion, loaded_domains, places, suite_file
from gss.adapters import rddl_files

TANK = """
domain tank {
    pvariables {
        LEAK: { non-fluent, real, default = 0.0 };
        water: { state-fluent, real, default = 3.0 };
        draw: { action-fluent, %(kind)s, default = 0 };
    };
    cpfs { water' = water - draw - LEAK; };
    reward = draw;
    %(rules)s
}
"""
INSTANCE = """
non-fluents none { domain = tank; }
instance one { domain = tank; non-fluents = none; max-nondef-actions = pos-inf; horizon = 10; discount = %s; }
"""
UP_TO_1 = "action-preconditions { draw >= 0; draw <= 1; };"


@pytest.fixture(autouse=True)
def _installed(extra):
    extra("pyRDDLGym_jax")


@pytest.fixture
def tank(tmp_path):
    """Writes a problem, in a folder that is named like one of rddlrepository's, and loads it."""

    def load(rules=UP_TO_1, kind="real", discount=1.0, **params):
        (tmp_path / "HVAC").mkdir(exist_ok=True)
        (tmp_path / "HVAC" / "domain.rddl").write_text(TANK % {"kind": kind, "rules": rules})
        (tmp_path / "HVAC" / "instance1.rddl").write_text(INSTANCE % discount)
        return gss.domains.load(f"rddl/{tmp_path}/HVAC/1", **params)

    return load


def greedy_return(domain):
    """In the domain's own metric, of always taking the largest action."""
    state, action, total = domain.initial(jax.random.key(0)), jnp.asarray(domain.actions.high), 0.0
    for step in range(domain.horizon):
        successor = domain.step(state, action, jnp.zeros(0))
        total += (domain.discount**step if domain.metric == "discounted" else 1) * domain.reward(
            state, action, successor
        )
        state = successor
        if domain.is_terminal(state):
            break
    return float(total)


@pytest.mark.parametrize("block", ["state-invariants", "state-action-constraints"])
def test_the_step_that_breaks_an_invariant_is_the_last(tank, block):
    assert greedy_return(tank(f"{UP_TO_1} {block} {{ water >= 0; }};")) == 4


def test_a_discounted_instance_is_scored_as_such(tank):
    assert greedy_return(tank(discount=0.5)) == pytest.approx(2 - 0.5**9)


@pytest.mark.parametrize(
    ("rules", "bounds", "expected"),
    [
        ("action-preconditions { draw >= 0; draw < 3; };", None, [0, 2]),
        ("action-preconditions { draw > -2; 2.6 >= draw; };", None, [-1, 2]),
        ("state-action-constraints { draw > 0; draw < 3; LEAK >= 0; };", None, [1, 2]),
        ("", {"draw": [0.4, 2.6]}, [1, 2]),
    ],
)
def test_an_integer_keeps_to_strict_and_fractional_bounds(tank, rules, bounds, expected):
    domain = tank(rules, "int", bounds=bounds)
    assert [*domain.actions.low, *domain.actions.high] == expected
    assert greedy_return(domain) == 20


def test_a_strict_bound_holds_in_float32(tank):
    high = tank("action-preconditions { draw >= 0; draw < 1000; };").actions.high
    assert 999.999 < np.float32(high[0]) < 1000


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        (f"{UP_TO_1} state-action-constraints {{ draw <= water; }};", "preconditions = false"),
        (f"{UP_TO_1} state-action-constraints {{ LEAK > 0; }};", "no action at all"),
        ("action-preconditions { draw > 0; draw < 1; };", "no action at all"),
    ],
)
def test_a_rule_that_cannot_be_kept_is_refused(tank, rules, message):
    with pytest.raises(gss.InputError, match=message):
        tank(rules, "int")


def test_each_elevator_takes_one_order_at_most():
    orders = (np.reshape(row, (4, 2)) for row in itertools.product([0, 1], repeat=8))
    legal = {tuple(order.ravel()) for order in orders if order.sum(axis=0).max() <= 1}
    listed = gss.domains.load("rddl/Elevators_MDP_ippc2014/2").actions.values
    assert len(listed) == 25 and set(map(tuple, listed)) == legal


def test_the_repository_is_read_without_writing_to_it(monkeypatch):
    from rddlrepository import RDDLRepoManager

    def read_only(file, mode="r", *arguments, open=open, **options):
        if set(mode) & set("wax+"):
            raise PermissionError(file)
        return open(file, mode, *arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(builtins, "open", read_only)
        patch.delattr(RDDLRepoManager, "_load_repo")  # an index that an earlier run has left would hide the fault
        rddl_files._repository.cache_clear()
        domain, instance = rddl_files.find("reservoir_IPPC2023/1")
    assert domain.parts[-3:] == ("IPPC2023", "Reservoir", "domain.rddl") and instance.is_file()


def test_a_folder_may_have_a_colon_in_its_name(tank, tmp_path):
    tank()
    (tmp_path / "HVAC").rename(tmp_path / "12:30")
    assert greedy_return(gss.domains.load(f"rddl/{tmp_path}/12:30/1")) == 10


def test_a_folder_beside_the_suite_is_found_from_anywhere_and_can_be_sent_to_a_host(tank, tmp_path, extra):
    extra("distributed")
    from benchmarks.execution.workers import cluster, host

    tank()
    (tmp_path / "suite.toml").write_text('seeds = 1\ndomains = "rddl/HVAC/1"\nplanners = "random"')
    (job,) = expansion.make(*suite_file.read(tmp_path / "suite.toml")).jobs
    assert job.domain == "rddl/HVAC/1"
    assert places.moved(job.domain_reference, tmp_path, tmp_path / "tuning") == "rddl/../HVAC/1"

    sent = cluster._relocatable(dataclasses.replace(job, domain_reference=f"rddl/{tmp_path}/HVAC/1"))
    files = {path: path.read_bytes() for path in job.files}
    (tmp_path / "HVAC").rename(tmp_path / "not on the host")
    there = loaded_domains.load(sent.domain_reference, {}, host._unpack(sent.folder, files, tmp_path / "host"))
    assert there.version.exact == job.domain_version and greedy_return(there.domain) == 10
