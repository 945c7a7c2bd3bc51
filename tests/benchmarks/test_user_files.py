"""Each user's file sees its own neighbours and its own precision, whatever else has been loaded."""

import itertools
import json
import os
import subprocess
import sys
import uuid

import pandas as pd
import pytest

from benchmarks.results import folder, sources
from benchmarks.suites import loaded_domains
from gss.loading import precision
from gss.loading.references import resolve

SWITCH = 'import jax\njax.config.update("jax_enable_x64", True)\n'
# The file's text, and the helper that it should get `WHO` from. NAME is new in each test.
IMPORTS = {
    "at the top": ("from NAME import WHO\ndef who(): return WHO", "NAME.py"),
    "in a function": ("def who():\n import NAME\n return NAME.WHO", "NAME.py"),
    "through a helper": ("import NAME_relay\nwho = NAME_relay.who", "NAME.py"),
    "a package": ("def who():\n import NAME.inner\n return NAME.inner.WHO", "NAME/inner.py NAME/__init__.py"),
    "a plain folder": ("from NAME import inner\ndef who(): return inner.WHO", "NAME/inner.py"),
    "by importlib": ("import importlib\ndef who(): return importlib.import_module('NAME').WHO", "NAME.py"),
    "by sys.path": (
        "import sys\nsys.path.insert(0, __file__.replace('main.py', 'lib'))\nimport NAME\nwho = lambda: NAME.WHO",
        "lib/NAME.py",
    ),
    "named baselines": ("from baselines import WHO\ndef who(): return WHO", "baselines.py"),
    "named analysis": (
        "from analysis.inner import WHO\ndef who(): return WHO",
        "analysis/inner.py analysis/__init__.py",
    ),
    "named as a library": ("from psutil import WHO\ndef who(): return WHO", "psutil.py"),
}


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


@pytest.mark.parametrize("way", IMPORTS)
def test_two_folders_never_share_a_helper(tmp_path, monkeypatch, way):
    monkeypatch.setattr(sys, "path", list(sys.path))
    name = f"helper_{uuid.uuid4().hex}"
    text, helpers = (part.replace("NAME", name) for part in IMPORTS[way])
    for who in ("old", "new"):
        relay = {f"{name}_relay.py": f"def who():\n from {name} import WHO\n return WHO"}
        write(tmp_path / who, {"main.py": text, **relay, **dict.fromkeys(helpers.split(), f"WHO = {who!r}")})
    functions = [resolve(f"{who}/main.py:who", tmp_path) for who in ("old", "new")]
    assert [function() for function in reversed(functions)] == ["new", "old"]
    if not way.startswith("by"):  # what is imported by a computed name or path is in no fingerprint
        assert tmp_path / "new" / helpers.split()[0] in sources.user_files("new/main.py:who", tmp_path)
    assert all(__import__(name).__file__.find(str(tmp_path)) < 0 for name in ("baselines", "analysis", "psutil"))


def test_a_file_named_after_the_library_that_it_uses_does_not_hide_it(tmp_path):
    write(
        tmp_path, {"psutil.py": "import psutil", "json.py": "", "main.py": "from psutil import cpu_count\nimport json"}
    )
    assert resolve("main.py:cpu_count", tmp_path) is __import__("psutil").cpu_count


def test_float64_belongs_to_the_domains_that_ask_for_it_in_any_order(user_folder, tmp_path, monkeypatch):
    walk = (user_folder / "walk.py").read_text()
    monkeypatch.syspath_prepend(tmp_path)
    for order in itertools.islice(
        itertools.permutations(["own", "helper", "both", "library", "wrapper", "plain"]), 0, 720, 143
    ):
        new = f"m{uuid.uuid4().hex}"
        write(tmp_path, {f"{new}_library.py": SWITCH, f"{new}_wrapper.py": f"import {new}_library"})
        heads = {name: f"import {new}_{name}\n" for name in ("helper", "library", "wrapper")}
        heads |= {
            "own": SWITCH,
            "both": SWITCH + heads["helper"] + f"import {new}_plain\n",
            "plain": f"import {new}_plain\n",
        }
        write(user_folder, {f"{new}_helper.py": SWITCH, f"{new}_plain.py": ""})
        write(user_folder, {f"{name}{new}.py": head + walk for name, head in heads.items()})
        for name, horizon in itertools.product(order, (3, 4)):
            loaded = loaded_domains.load(f"{name}{new}.py:walk", {"horizon": horizon}, user_folder)
            assert loaded.doubles == (name != "plain"), (order, name)
            assert not precision.is_double()


def test_a_run_keeps_planners_and_precisions_apart(run, user_folder):
    far = (user_folder / "walk.py").read_text().replace("jax.random.normal(key, (1,))", "jnp.array([5e6])")
    far = "import doubles\n" + far.replace("jnp.sqrt(-poison) - s_next[0] ** 2", "s_next[0] - s[0]")
    planner = "from core import PUSH\ndef planner(domain): return lambda *_: [PUSH]"
    write(user_folder, {"doubles.py": SWITCH, "first.py": far, "second.py": far})
    write(user_folder, {"old/planner.py": planner, "old/core.py": "PUSH = 0.1"})
    write(user_folder, {"new/planner.py": planner, "new/core.py": "PUSH = 0.2"})
    rows = run(
        seeds=1,
        domains=[{"name": f"{name}.py:walk", "label": name, "params": {"noise": 0.0}} for name in ("first", "second")],
        planners=[{"name": f"{name}/planner.py:planner", "label": name} for name in ("old", "new")],
    )
    assert rows.sort_values("planner")["undiscounted_return"].tolist() == pytest.approx([0.8, 0.8, 0.4, 0.4])


def test_a_run_without_a_home_or_a_working_compiler_says_what_it_lacks(user_folder):
    write(user_folder, {"site/sitecustomize.py": "import pwd\npwd.getpwuid = {}.__getitem__"})
    planner = '{ name = "cem", options = { iterations = 1, rollouts = 8 } }'
    write(user_folder, {"suite.toml": f'seeds = 1\ndomains = "walk.py:walk"\nplanners = ["guide", {planner}]'})
    settings = {"PYTHONPATH": os.pathsep.join(["site", os.environ.get("PYTHONPATH", "")]), "CC": "false"}
    command = [sys.executable, "-P", "-m", "benchmarks.cli", "run", "suite.toml", "--workers", "1", "--no-report"]
    done = subprocess.run(command, cwd=user_folder, env=settings, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "cem on walk runs without the C kernel" in done.stderr and "false failed" in done.stderr
    rows = pd.read_csv(user_folder / "results/suite/episodes.csv", dtype=str).fillna("")
    assert rows["c_kernel"].tolist() == ["", "false"]
    versions = json.loads((user_folder / "results/suite/provenance.json").read_text())["runs"][0]["versions"]
    assert set(rows["jax_version"]) == {versions["jax"]}


def test_a_row_says_whether_this_planners_rollouts_on_this_domain_ran_in_c(run, user_folder, c_compiler):
    source = """\
import dataclasses, jax, walk
def ordinary():
    return dataclasses.replace(walk.walk(), name="ordinary", reward=lambda s, a, x: jax.scipy.stats.norm.cdf(x[0]))
def special():
    return dataclasses.replace(walk.walk(), name="special", reward=lambda s, a, x: jax.lax.bessel_i0e(x[0]))
"""
    write(user_folder, {"two.py": source})
    cem = {"name": "cem", "options": {"iterations": 1, "rollouts": 8}}
    rows = run(seeds=1, domains=["two.py:special", "two.py:ordinary"], planners=[cem])
    assert dict(zip(rows["domain"], rows["c_kernel"], strict=True)) == {"special": False, "ordinary": True}
    with folder.opened(user_folder / "out") as store:
        (reason,) = filter(None, (facts.get("c_kernel_obstacle") for facts in store.facts("setup")))
    assert "`bessel_i0e`" in reason and "two.py:5" in reason
