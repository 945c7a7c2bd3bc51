"""What is too large is refused from counts alone: under a cap on memory, and before JAX is imported."""

import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.suites import schema

CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))
sys.modules["jax"] = None
from benchmarks import cli
cli.main()
"""


def refusal(*arguments):
    pytest.importorskip("resource")
    done = subprocess.run([sys.executable, "-c", CAPPED, *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode == 2, done.stderr
    (line,) = done.stderr.splitlines()
    return line


def swept(*sweeps):
    return f'domains = {{ name = "storage", sweep = {{ {", ".join(sweeps)} }} }}\nplanners = "guide"'


SEEDS = ", ".join(f'{{ name = "guide", label = "g{i}", seeds = "0-2000000,2000002-4000000" }}' for i in range(40))
WIDE = f"a = {list(range(10_000))}"
SUITES = {
    "8,000,000 episodes": f'domains = "storage"\nplanners = [{SEEDS}]',
    "about 10^4515 domain settings": swept(*(f"a{i} = [0, 1]" for i in range(15_000))),
    "150,010,000 values of parameters": swept(WIDE, *(f"a{i} = 0" for i in range(15_000))),
    "4,000,000 combinations": swept(WIDE) + f"\nbudgets = {list(range(1, 401))}",
}


@pytest.mark.parametrize("count", SUITES)
def test_a_huge_suite_is_refused(tmp_path, count):
    (tmp_path / "huge.toml").write_text(f"seeds = 1\n{SUITES[count]}")
    assert f"has {count}" in refusal("run", tmp_path / "huge.toml", "--dry-run")


def test_a_huge_csv_file_is_refused(tmp_path):
    with (tmp_path / "huge.csv").open("w") as file:
        file.write("planner,seed,return\na,1,1\n")
        file.truncate(6 << 30)
    assert "1,000,000,000 bytes" in refusal("report", tmp_path / "huge.csv", "--out", tmp_path)


@settings(derandomize=True, max_examples=100, deadline=None, database=None)
@given(st.lists(st.tuples(st.integers(0, 30), st.integers(0, 9)), min_size=1, max_size=6))
def test_seeds_are_counted_as_they_would_be_listed(spans):
    seeds = schema.seed_list(",".join(f"{start}-{start + more}" for start, more in spans))
    expected = list(dict.fromkeys(seed for start, more in spans for seed in range(start, start + more + 1)))
    assert (len(seeds), list(seeds), list(seeds[1:3])) == (len(expected), expected, expected[1:3])
