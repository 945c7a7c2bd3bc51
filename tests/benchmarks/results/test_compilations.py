"""JAX's own cache, whose files the harness checks. It is switched on for good, so in a process of its own."""

import os
import subprocess
import sys

SCRIPT = """
import jax, warnings
from benchmarks.execution import cache

warnings.simplefilter("error")
cache.keep_compilations()
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
events = []
jax.monitoring.register_event_listener(lambda event, **_: events.append(event.rpartition("/")[2]))

def hits():
    events.clear()
    jax.clear_caches()
    assert jax.jit(lambda x: 3 * x)(2.0) == 6
    return "cache_hits" in events

print(hits(), hits())
for damage in (lambda data: data[: len(data) // 2], lambda data: data[:99] + bytes(99) + data[198:]):
    for path in cache.folder().glob("jax/*/jit*"):
        path.write_bytes(damage(path.read_bytes()))
    print(hits(), hits())
"""


def test_a_damaged_program_is_compiled_again_once(tmp_path):
    settings = os.environ | {"GSS_BENCH_CACHE": str(tmp_path)}
    output = subprocess.check_output([sys.executable, "-c", SCRIPT], env=settings, text=True)
    assert output.splitlines() == ["False True"] * 3
