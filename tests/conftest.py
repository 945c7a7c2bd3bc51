"""With GSS_BENCH_REQUIRE_JULIA=1 a missing Julia fails a test; with =packages its missing packages do too."""

import gc
import importlib
import os
import shutil
import subprocess
import sys
import tempfile

import pytest

import gss
from baselines.trees import julia_setup

REQUIRED = os.environ.get("GSS_BENCH_REQUIRE_JULIA", "")
# Most of the tests' time is compiling, so LLVM does not optimise. With XLA_FLAGS set, even to nothing, it does.
UNOPTIMISED = "--xla_backend_optimization_level=0 --xla_llvm_disable_expensive_passes=true"
# This saves a little more, where XLA still knows it. A flag that it does not know ends the process.
QUICKER = f"{UNOPTIMISED} --xla_cpu_parallel_codegen_split_count=1"
YOUNG_OBJECTS = 100_000  # between garbage collections; tracing makes many, and few are garbage


def xla_accepts(flags):
    trial = [sys.executable, "-c", "import jax; jax.numpy.ones(2) + 1"]
    return subprocess.run(trial, env=os.environ | {"XLA_FLAGS": flags}, capture_output=True).returncode == 0


def pytest_configure(config):
    """One scratch cache for the whole run, its parallel workers too, so that the user's own is left alone."""
    if not hasattr(config, "workerinput"):
        folder = tempfile.TemporaryDirectory(prefix="gss-bench-tests-", ignore_cleanup_errors=True)
        config.add_cleanup(folder.cleanup)
        os.environ["GSS_BENCH_CACHE"] = folder.name
    os.environ.setdefault("MPLBACKEND", "agg")
    if "XLA_FLAGS" not in os.environ:
        os.environ["XLA_FLAGS"] = next(filter(xla_accepts, (QUICKER, UNOPTIMISED)), "")
    gc.set_threshold(YOUNG_OBJECTS)


@pytest.fixture(autouse=True, scope="module")
def _forget_compiled_programs():
    """Each compiled loop is a memory mapping, and a process may hold only so many."""
    yield
    import jax

    jax.clear_caches()


@pytest.fixture
def extra():
    """Imports a library of an extra. A missing one skips the test, or with GSS_BENCH_REQUIRE_EXTRAS=1 fails it."""
    return importlib.import_module if os.environ.get("GSS_BENCH_REQUIRE_EXTRAS") else pytest.importorskip


@pytest.fixture(scope="session")
def julia():
    """The path of a Julia, which may have no packages."""
    executable = julia_setup.any_executable()
    if executable is None:
        (pytest.fail if REQUIRED else pytest.skip)("needs Julia on PATH, or `gss-bench setup-julia`")
    return executable


@pytest.fixture(scope="session")
def julia_packages():
    """The installation with POMDPs.jl, MCTS.jl and PythonCall.jl."""
    try:
        return julia_setup.find()
    except gss.InputError as error:
        reason = f"needs POMDPs.jl, MCTS.jl and juliacall: {error}"
    (pytest.fail if REQUIRED == "packages" else pytest.skip)(reason)


@pytest.fixture
def c_compiler(monkeypatch):
    """C code is switched on, whatever the caller's environment says."""
    if not shutil.which("cc"):
        pytest.skip("there is no C compiler")
    for name in ("CC", "GSS_BENCH_KERNEL", "GSS_BENCH_NATIVE"):
        monkeypatch.delenv(name, raising=False)
