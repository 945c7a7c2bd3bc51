import dataclasses
import itertools

import pytest

from benchmarks.execution import cache, machine


@pytest.fixture
def job(plan_of, tmp_path, monkeypatch):
    monkeypatch.setenv("GSS_BENCH_CACHE", str(tmp_path / "cache"))
    return plan_of(planners=["players.py:timed"], budgets=0.1).jobs[0]


def test_a_calibration_is_recalled_until_anything_it_depends_on_changes(job, monkeypatch):
    measure = itertools.count().__next__
    assert cache.Calibrations(job, "cpu")(measure) == 0
    again = cache.Calibrations(job, "cpu")
    assert (again(measure), again(measure)) == (0, 1)
    assert [record["cached"] for record in again.records] == [True, False]
    changes = [{"budget": 0.2}, {"domain_version": "other"}, {"planner_version": "other"}]
    assert [cache.Calibrations(dataclasses.replace(job, **change), "cpu")(measure) for change in changes] == [2, 3, 4]
    monkeypatch.setattr(machine, "hardware", lambda: "another kind of host")
    assert cache.Calibrations(job, "cpu")(measure) == 5
    monkeypatch.setattr(machine, "versions", lambda: {"jax": "99"})
    assert cache.Calibrations(job, "cpu")(measure) == 6
    assert cache.Calibrations(job, "cpu", c_kernel=True)(measure) == 7


@pytest.mark.parametrize(("disturbed", "later"), [(False, "first"), (True, "second")])
def test_a_disturbed_calibration_does_not_outlast_its_run(job, plan_of, monkeypatch, disturbed, later):
    monkeypatch.setattr(cache, "is_disturbed", lambda cpu, wall: disturbed)
    cache.Calibrations(job, "cpu")(lambda: "first")
    assert cache.Calibrations(job, "cpu")(lambda: "another worker's") == "first"
    assert (
        cache.Calibrations(plan_of(planners=["players.py:timed"], budgets=0.1).jobs[0], "cpu")(lambda: "second")
        == later
    )


@pytest.mark.parametrize(
    "damage",
    [lambda data: data[:6], lambda data: b'{"disturbed": false}', lambda data: data.replace(b": 1,", b": 7,", 1)],
    ids=["cut short", "incomplete", "one digit"],
)
def test_a_damaged_or_unwritable_cache_only_costs_time(job, monkeypatch, damage):
    cache.Calibrations(job, "cpu")(lambda: 1)
    path = next(cache.folder().rglob("*.json"))
    path.write_bytes(damage(path.read_bytes()))
    assert cache.Calibrations(job, "cpu")(lambda: 2) == 2
    assert cache.Calibrations(job, "cpu")(lambda: "not again") == 2
    monkeypatch.setenv("GSS_BENCH_CACHE", str(path))
    assert cache.Calibrations(job, "cpu")(lambda: 3) == 3
