"""A store that 679242e wrote, whose fingerprints were rounded. Never write that file anew."""

import dataclasses
import os
import shutil
from pathlib import Path

import jax
import pandas as pd
import pytest

from benchmarks.execution import runs
from benchmarks.results import folder
from benchmarks.suites import loaded_domains

pytestmark = pytest.mark.skipif(not jax.__version__.startswith("0.10."), reason="another JAX traces differently")
GUIDE_VERSION = "73a35aa83d0b1cdb"  # of then, whatever has become of its code
PARAMS = {
    "plain": {"costs": [0.1, 5.0]},
    "doubles": {"costs": [5400000.2, 5.0], "doubles": True},
    "penalty": {"costs": [1.0, 1e20]},
}


@pytest.fixture
def keeps(user_folder, plan_of, monkeypatch):
    """Whether the old row of a domain is current after a run with these costs. Its file is older than the row."""
    (user_folder / "out").mkdir()
    shutil.copy(Path(__file__).parents[2] / "data" / "store-format-3.sqlite", user_folder / "out" / "store.sqlite")
    os.utime(user_folder / "tolls.py", (0, 0))

    def keeps(label, costs=None):
        monkeypatch.setenv("COSTS", str(costs or PARAMS[label]["costs"]))
        loaded_domains._load.cache_clear()
        workload = plan_of(seeds=1, domains=[{"name": "tolls.py:tolls", "label": label, "params": PARAMS[label]}])
        (job,) = workload.jobs
        job = dataclasses.replace(job, planner_version=GUIDE_VERSION)
        workload = dataclasses.replace(workload, work=[(job, range(1))])
        with folder.opened(user_folder / "out") as store:
            workload = runs.continued(workload, store)
            missing = runs.backlog(workload, store).schedule.total
            nothing_to_play = runs.Schedule([])
            runs.execute(workload, nothing_to_play, store, None, lambda *_: None)
        rows = pd.read_csv(user_folder / "out" / folder.EPISODES)
        assert len(rows) == 3
        assert rows.query("domain == @label")["current"].item() == (missing == 0)
        return missing == 0

    yield keeps
    loaded_domains._load.cache_clear()


def test_a_domain_that_rounding_left_whole_stays_current_however_new_its_file(keeps, user_folder):
    os.utime(user_folder / "tolls.py", (2**33, 2**33))
    assert [keeps("plain"), keeps("plain", [0.2, 5.0]), keeps("plain")] == [True, False, True]


def test_an_untouched_float64_domain_stays_current_and_is_then_known_exactly(keeps, user_folder):
    assert keeps("doubles")
    assert not keeps("doubles", [5400000.0, 5.0])
    os.utime(user_folder / "tolls.py", (2**33, 2**33))
    assert keeps("doubles")


def test_an_edit_that_the_old_fingerprint_missed_supersedes_its_rows(keeps, user_folder):
    assert not keeps("penalty", [4.0, 1e20])
    os.utime(user_folder / "tolls.py", (2**33, 2**33))
    assert not keeps("penalty", [0.0, 1e20])
    assert not keeps("doubles", [5400000.0, 5.0])
