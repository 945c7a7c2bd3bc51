"""The shape of a lowered program, and what cannot be lowered."""

import inspect
import subprocess

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import gss
from benchmarks.checks.reference import as_in_the_environment, errors
from gss.compiler import builder
from gss.compiler.domains import lower_domain
from gss.compiler.interpreter import lower
from gss.compiler.printers.julia_source import julia_module
from gss.compiler.printers.numba_source import numba_source
from gss.compiler.program import Assign, Loop, LoweringError, walk
from tests.gss.compiler.forms import compile_programs


def operations(function):
    return [s.operation for s in walk(lower(function, {"x": 2}).body) if isinstance(s, Assign)]


def point(**fields):
    defaults = {
        "name": "point",
        "initial": lambda key: jnp.zeros(2),
        "step": lambda s, a, xi: s + a,
        "noise_dim": 0,
        "reward": lambda s, a, sp: 1,
        "actions": gss.Finite([[1.0, 0.0], [0.0, 1.0]]),
        "horizon": 3,
    }
    return gss.Domain(**defaults | fields)


def test_constants_are_folded_and_repeats_shared():
    assert operations(lambda x: jnp.exp(jnp.ones(2)).sum() * jnp.sin(x[0]) + jnp.sin(x[0])) == ["sin", "mul", "add"]
    assert operations(lambda x: jnp.array([[1.0, 0.0], [0.0, 2.0]]) @ x) == ["mul"]


def test_dead_code_is_dropped_even_in_loops_and_where_it_has_no_scalar_form():
    def function(x):
        jax.debug.print("{}", x)
        unused = jnp.fft.fft(x).real
        _, kept = lax.while_loop(lambda c: c[1] < 1, lambda c: (jnp.cos(c[0]), c[1] + 1), (unused[0], x[1]))
        return jnp.stack([kept, jnp.exp(x[0])])[0]

    assert operations(function) == ["lt", "add"]


def test_a_long_loop_stays_a_loop():
    program = lower(lambda x: lax.fori_loop(0, 10**6, lambda i, u: jnp.sin(u), x), {"x": 2})
    assert sum(isinstance(statement, Loop) for statement in walk(program.body)) == 1
    assert len(list(walk(program.body))) < 10


def bessel(x):
    return lax.bessel_i0e(x)


def eigenvalues(x):
    return jnp.linalg.eigvalsh(jnp.outer(x, x))


def callback(x):
    return jax.pure_callback(np.sin, x, x)


def randomness(x):
    return x + jax.random.normal(jax.random.key(0, impl="rbg"), (2,))


def narrow_bits(x):
    return jnp.frexp(x.astype(jnp.float16))[0]  # newer versions of JAX keep this whole, and we trace its definition


def in_a_loop(x):
    return lax.while_loop(lambda u: u[0] < 1, jax.jit(bessel), x)


@pytest.mark.parametrize(
    ("function", "culprit", "operation"),
    [
        (bessel, bessel, "bessel_i0e"),
        (eigenvalues, eigenvalues, "eigh"),
        (callback, callback, "pure_callback"),
        (randomness, randomness, "random_"),
        (narrow_bits, narrow_bits, "bitcast_convert_type"),
        (in_a_loop, bessel, "bessel_i0e"),
    ],
)
def test_an_operation_without_a_scalar_form_is_named_with_its_line(function, culprit, operation):
    # JAX caches its own functions with this line, which must not be blamed.
    jax.make_jaxpr(lambda x: jnp.linalg.eigvalsh(jnp.outer(x, x)))(np.ones(2))
    line = inspect.getsourcelines(culprit)[1] + 1
    with pytest.raises(LoweringError, match=rf"`{operation}.*test_program.py:{line} "):
        lower(function, {"x": 2})


def test_a_domain_names_the_field_and_a_model_mends_it():
    with pytest.raises(gss.InputError, match=r"'point': `step`.*bessel_i0e.*`model`"):
        lower_domain(point(step=lambda s, a, xi: bessel(s)))
    assert "step" in lower_domain(point(step=lambda s, a, xi: bessel(s), model=lambda s, a, xi: s))


def test_a_program_of_no_end_is_refused(monkeypatch):
    monkeypatch.setattr(builder, "MAX_OPERATIONS", 100)
    with pytest.raises(LoweringError, match=r"grows past .*test_program.py"):
        lower(lambda x: jnp.sin(jnp.arange(1000.0) * x[0]).sum(), {"x": 2})


@pytest.mark.parametrize(
    "function",
    [
        lambda x: x[0] <= x[1],
        lambda x: x[0] + 0.1 == 0.8,
        lambda x: jnp.floor(x / 0.1),
        lambda x: (x * 2**24 + 1) - x * 2**24,
        lambda x: lax.fori_loop(0, 999, lambda i, u: u + 0.1, x),
    ],
)
def test_a_program_rounds_as_the_environment_does(function):
    """A tree's action is the float64 0.7, and the environment's state the float32."""
    x = np.array([[0.7, np.float32(0.7)]])
    found = compile_programs({"f": lower(function, {"x": 2})})["f"](x)
    assert found.tolist() == as_in_the_environment(function)(x)[0].tolist()


def test_a_guide_gives_a_finite_action_as_it_is_listed():
    domain = point(actions=gss.Finite([[0.3, 0.1], [0.7, 1.0]]), guide=lambda s: s)
    guide = compile_programs(lower_domain(domain))["guide"]
    assert [guide(s).tolist() for s in ([0.2, 0.0], [0.6, 0.9])] == domain.actions.values.tolist()


def test_errors_tell_nan_and_infinity_from_numbers():
    found = np.array([[np.nan], [np.nan], [1.0], [np.inf], [np.inf], [202.0]])
    expected = np.array([[np.nan], [1.0], [np.inf], [np.inf], [-np.inf], [200.0]])
    assert errors(found, expected).tolist() == [0, np.inf, np.inf, 0, np.inf, 0.01]


def test_an_exported_module_holds_the_domain_and_its_name_stays_text(julia, tmp_path):
    name = 'x"; error("run") #=\n$(exit(3)) \\ """ é\x00\u202e'
    domain = point(name=name, discount=0.5, terminal=lambda s: s[0] > 1)
    assert "error" not in numba_source(lower_domain(domain), "helpers")
    (tmp_path / "point.jl").write_text(julia_module(domain), encoding="utf-8")
    script = """
        include("point.jl")
        using Test
        @test (Domain.DISCOUNT, Domain.HORIZON, Domain.HAS_GUIDE) == (0.5, 3, false)
        @test Domain.FINITE_ACTIONS == [(1.0, 0.0), (0.0, 1.0)]
        @test Domain.step(Domain.initial(), (0.0, 1.0), ()) === (0.0, 1.0)
        @test Domain.reward((0.0, 0.0), (0.0, 1.0), (0.0, 1.0)) === 1.0
        @test Domain.terminal((2.0, 0.0)) === true
        @test Domain.guide((0.0, 0.0)) in Domain.FINITE_ACTIONS
        print(Domain.NAME)
    """
    assert subprocess.check_output([julia, "--startup-file=no", "-e", script], cwd=tmp_path).decode() == name
