"""Each speed trick gives way to plain JAX when what it leans on is taken away."""

import functools
import shutil
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import gss
from gss.compiler import batches, building, c_loop, compiling, fallback, loop
from gss.graph import structure
from gss.graph.kernels import gaussian, sums

ROWS = np.float32(np.random.default_rng(0).normal(size=(9, 3)))
needs_a_compiler = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")


@pytest.fixture(autouse=True)
def _as_in_a_new_process(monkeypatch):
    monkeypatch.setattr(fallback, "_reported", set())
    monkeypatch.setattr(building, "_fault_of", functools.cache(building._fault_of.__wrapped__))
    for name in ("CC", "GSS_BENCH_KERNEL", "GSS_BENCH_NATIVE"):
        monkeypatch.delenv(name, raising=False)


def gone(*arguments, **keywords):
    raise AttributeError("this JAX has no such thing")


def long_and_shared(x):
    for _ in range(12):
        x = jnp.cos(x[::-1]) + 0.1 * x * x[0]
    return x, x @ x


def assert_rows_are_mapped():
    found = jax.jit(lambda rows: loop.map_rows(long_and_shared, rows))(ROWS)
    for ours, plain in zip(found, jax.jit(jax.vmap(long_and_shared))(ROWS), strict=True):
        np.testing.assert_allclose(ours, plain, rtol=1e-4, atol=1e-5)


def assert_sums_are_portable(state_dim):
    points = np.tile(ROWS[:, :1], state_dim)
    arguments = points[:4], points, ROWS[:, 1], ROWS[:, 2]
    found = jax.jit(lambda *arrays: sums.gaussian_sums(*arrays))(*arguments)
    np.testing.assert_array_equal(found, jax.jit(sums.portable_sums)(*arguments))


def test_a_compiler_option_is_passed_only_if_xla_knows_it(monkeypatch):
    monkeypatch.setattr(compiling, "_CPU_OPTIONS", {"xla_no_such_option": False, "xla_cpu_enable_fast_min_max": False})
    passed, jit = [], jax.jit
    monkeypatch.setattr(jax, "jit", lambda function, **options: passed.append(options) or jit(function, **options))
    assert compiling.jit(lambda x: x + 1)(1.0) == 2
    assert passed[-1]["compiler_options"] == {"xla_cpu_enable_fast_min_max": False}


def test_options_can_be_probed_and_left_out_while_another_function_is_traced():
    compiling._is_accepted.cache_clear()
    assert jax.jit(lambda x: x * compiling.nestable_jit(lambda y: y + 1)(2.0))(2.0) == 6
    assert compiling.nestable_jit(lambda y: y + 1)(2.0) == 3


def test_without_xla_metadata_nothing_is_materialised_and_that_is_said_once(monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "jax.experimental.xla_metadata", None)
    assert batches.materialised(ROWS) is ROWS
    assert batches.materialised(ROWS) is ROWS
    assert caplog.text.count("cannot use fences") == 1


@needs_a_compiler
def test_a_jaxpr_that_cannot_be_read_is_left_to_vmap_and_that_is_noted(monkeypatch, caplog):
    monkeypatch.setattr(c_loop, "lower_jaxpr", gone)
    with fallback.obstacles() as obstacles:
        assert_rows_are_mapped()
    assert "cannot use loops in C" in caplog.text and "no such thing" in obstacles[0]


def test_a_fault_in_the_function_itself_is_raised_and_not_blamed_on_jax(caplog):
    with pytest.raises(NotImplementedError, match="vmap"):
        loop.map_rows(lambda x: jax.pure_callback(np.sin, x, x), jnp.asarray(ROWS))
    assert "cannot use" not in caplog.text


def test_a_structure_that_cannot_be_read_is_taken_to_be_absent(monkeypatch, caplog):
    domain = gss.domains.load("rotating-ddi")

    def answers():
        return structure.reward_separates(domain), structure.is_constant(lambda s, a: jnp.ones(2), domain)

    assert answers() == (True, True)
    monkeypatch.setattr(structure, "inner_jaxpr", gone)
    monkeypatch.setitem(sys.modules, "jax.interpreters.partial_eval", None)
    assert answers() == (False, False)
    assert "cannot use the structure" in caplog.text


@pytest.mark.parametrize(
    ("name", "value"), [("GSS_BENCH_KERNEL", "0"), ("GSS_BENCH_NATIVE", "0"), ("CC", "no-such-compiler")]
)
def test_the_kernel_is_left_out_quietly_when_switched_off_or_without_a_compiler(name, value, monkeypatch, caplog):
    monkeypatch.setenv(name, value)
    assert gaussian.target(2, False) is None
    assert_sums_are_portable(2)
    assert "cannot use" not in caplog.text


def test_a_broken_compiler_leaves_plain_jax(monkeypatch, caplog):
    monkeypatch.setenv("CC", "false")
    assert_sums_are_portable(2)
    assert "cannot use C code" in caplog.text


@needs_a_compiler
@pytest.mark.parametrize(
    ("name", "replacement"),
    [("include_dir", gone), ("register_ffi_target", lambda *arguments, **keywords: None), ("ffi_call", gone)],
    ids=["no headers", "handler unknown to XLA", "no call"],
)
def test_a_changed_foreign_function_interface_leaves_plain_jax(name, replacement, monkeypatch, caplog):
    monkeypatch.setattr(jax.ffi, name, replacement)
    monkeypatch.setattr(building, "_TRIAL", f"{building._TRIAL}// {name}")  # so that it is built anew
    assert_sums_are_portable(2)
    assert_rows_are_mapped()
    assert "cannot use C code" in caplog.text


@needs_a_compiler
def test_c_code_that_gives_a_wrong_result_is_not_used(monkeypatch, caplog):
    monkeypatch.setattr(building, "_TRIAL", building._TRIAL.replace("24", "25"))
    assert_sums_are_portable(2)
    assert "wrong result" in caplog.text


def test_another_device_gets_no_trick_of_the_cpu(monkeypatch, caplog):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    monkeypatch.setattr(compiling, "_is_accepted", gone)
    program = str(jax.make_jaxpr(compiling.jit(lambda rows: loop.map_rows(long_and_shared, rows)))(ROWS))
    assert "dot_general" in program and "c_kernel" not in program
    assert_rows_are_mapped()
    assert gaussian.target(2, False) is None
    assert "cannot use" not in caplog.text
