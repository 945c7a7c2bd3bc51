import importlib
import os
import tempfile

import pytest


def pytest_configure(config):
    """One scratch cache for the whole run, its parallel workers too, so that the user's own is left alone."""
    if not hasattr(config, "workerinput"):
        folder = tempfile.TemporaryDirectory(prefix="gss-bench-tests-", ignore_cleanup_errors=True)
        config.add_cleanup(folder.cleanup)
        os.environ["GSS_BENCH_CACHE"] = folder.name
    os.environ.setdefault("MPLBACKEND", "agg")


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
