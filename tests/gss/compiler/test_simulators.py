"""What other people's simulators hold, in all three forms: draws from keys, and large matrices."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import gss
from benchmarks.checks.julia_run import run_in_julia
from benchmarks.checks.reference import as_in_the_environment, errors, tolerance
from gss.compiler.domains import lower_domain
from gss.compiler.interpreter import lower
from gss.compiler.program import walk

from ...simulators import LAWS, assert_follows, drawing
from .forms import in_a_julia_module, in_c, in_numba

RNG = np.random.default_rng(0)
LAYERS = [RNG.normal(size=shape) / shape[1] ** 0.5 for shape in [(256, 2), (256, 256), (1, 256)]]
SYSTEM, TABLE = RNG.normal(size=(200, 200)) / 20, np.array([[0.9, 0.3], [0.1, 0.8]])


def network(x):
    return LAYERS[2] @ jnp.tanh(jnp.tanh(LAYERS[0] @ x) @ LAYERS[1].T)


def from_bits(x):
    key = jax.random.key(jax.lax.bitcast_convert_type(x[0].astype("float32"), "uint32"))
    return jnp.stack([jax.random.normal(key, dtype="float32"), jax.random.randint(key, (), 0, 9, "int32")])


def from_a_constant_key(x):
    return x + jax.random.normal(jax.random.fold_in(jax.random.PRNGKey(-3), 5), (2,))


OTHER_TABLE = TABLE.copy()


@jax.jit
def with_a_numpy_table(x):
    return jnp.tril(TABLE) @ x


@jax.jit
def with_a_table_in_a_loop(x):
    """As in MJX."""
    return jax.lax.fori_loop(0, 2, lambda _, x: jnp.tril(OTHER_TABLE) @ x, x)


FUNCTIONS = {
    "network": (network, 2),
    "linear": (lambda x: SYSTEM @ x, 200),
    "two-vectors": (lambda x: (SYSTEM[:30, :20] @ x.reshape(20, 2)).ravel(), 40),
    "bits": (from_bits, 1),
    "constant-key": (from_a_constant_key, 2),
    "table": (with_a_numpy_table, 2),
    "table-in-a-loop": (with_a_table_in_a_loop, 2),
    "special": (lambda x: jnp.append(jax.lax.erf_inv(jnp.clip(x, -0.999, 0.999)), jax.lax.lgamma(5 * x)), 2),
}


@functools.cache
def case(name):
    """The program, inputs for it, JAX's results on the first of those, and the function."""
    if name in LAWS:
        domain = drawing(LAWS[name].draw)
        function, size, count = lambda xi: domain.step(jnp.zeros(1), jnp.zeros(1), xi), domain.noise_dim, 4000
    else:
        (function, size), count = FUNCTIONS[name], 50
    inputs = np.random.default_rng(1).normal(size=(count, size))
    return lower(function, {"x": size}), inputs, as_in_the_environment(function)(inputs[:50]), function


def assert_right(name, found):
    expected = case(name)[2]
    assert errors(found[: len(expected)], expected).max() <= tolerance()
    if name in LAWS:
        assert_follows(found[:, 0], name)


@pytest.mark.parametrize("name", [*LAWS, *FUNCTIONS])
def test_c_and_numba_forms(name, c_compiler):
    program, inputs, _, function = case(name)
    for form in in_c(function), in_numba(program):
        assert_right(name, form(inputs))


def test_julia_form(julia):
    names = [*LAWS, *FUNCTIONS]
    modules = [(in_a_julia_module(case(x)[0]), {"f": [case(x)[1]]}) for x in names]
    for name, results in zip(names, run_in_julia(julia, modules), strict=True):
        assert_right(name, results["f"].outputs)
        assert results["f"].type_stable and not results["f"].allocated, name


def test_a_large_product_is_a_loop_and_a_sparse_one_is_not():
    assert len(list(walk(case("network")[0].body))) < 1200
    assert len(list(walk(lower(lambda x: 2 * np.eye(500) @ x, {"x": 500}).body))) == 500


def test_an_error_inside_a_library_points_at_the_users_line(tmp_path, monkeypatch):
    library = tmp_path / "site-packages"
    library.mkdir()
    (library / "spectra.py").write_text("import jax\n\nbessel = jax.jit(lambda x: jax.lax.bessel_i0e(x))\n")
    monkeypatch.syspath_prepend(library)
    import spectra

    def draw(key):
        return spectra.bessel(jax.random.normal(key))

    with pytest.raises(
        gss.InputError, match=rf"bessel_i0e` at \S*test_simulators.py:{draw.__code__.co_firstlineno + 1} "
    ):
        lower_domain(drawing(draw))
