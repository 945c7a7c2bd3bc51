"""Both printed forms of a scalar program against the JAX original."""

import functools

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gss
from baselines.trees.native.model import compile_programs
from benchmarks.checks.julia_run import run_in_julia
from benchmarks.checks.reference import jax_original
from gss.compiler.domains import lower_domain, planning_functions
from gss.compiler.interpreter import lower
from gss.compiler.printers.julia_source import julia_functions, julia_module

from .cases import CASES, SIZES, flat, inputs

every_case = pytest.mark.parametrize("case", CASES, ids=lambda case: case.__name__)
every_domain = pytest.mark.parametrize("name", gss.domains.names())
# Multiples of 1/64 make ties, halves and zeros likely.
vectors = st.lists(st.integers(-256, 256).map(lambda i: i / 64), min_size=4, max_size=4).map(np.array)


def assert_agrees(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9, equal_nan=True)


@functools.cache
def lowered_case(case):
    return lower(flat(case), SIZES), jax_original(flat(case), [4, 4])


@functools.cache
def domain_calls(name):
    """The domain, and for each function random arguments around its initial states, and JAX's results."""
    domain, rng = gss.domains.load(name), np.random.default_rng(0)
    start = np.asarray(domain.initial(jax.random.key(0)), np.float64)
    spread = rng.choice([0.02, 0.3, 1.0], (200, 1)) * (1 + np.abs(start))
    low, high = domain.actions.low, domain.actions.high
    values = {
        "s": start + spread * rng.normal(size=(200, domain.state_dim)),
        "sp": start + spread * rng.normal(size=(200, domain.state_dim)),
        "a": rng.uniform(1.2 * low - 0.2 * high, 1.2 * high - 0.2 * low, (200, domain.actions.dim)),
        "xi": rng.normal(size=(200, domain.noise_dim)),
    }
    arguments, expected = {}, {}
    for function_name, (function, sizes) in planning_functions(domain).items():
        arguments[function_name] = [values[argument] for argument in sizes]
        expected[function_name] = jax_original(function, list(sizes.values()))(*arguments[function_name])
    return domain, arguments, expected


@every_case
def test_numba_form_of_a_case(case):
    program, original = lowered_case(case)
    compiled = compile_programs({"f": program})["f"]
    assert_agrees([compiled(x, y) for x, y in zip(*inputs(case), strict=True)], original(*inputs(case)))

    @settings(max_examples=25, derandomize=True, deadline=None, database=None)
    @given(vectors, vectors)
    def agrees_anywhere(x, y):
        assert_agrees(compiled(x, y), original(x[None], y[None])[0])

    agrees_anywhere()


@every_domain
def test_numba_form_of_a_domain(name):
    domain, arguments, expected = domain_calls(name)
    for function, compiled in compile_programs(lower_domain(domain)).items():
        assert_agrees([compiled(*row) for row in zip(*arguments[function], strict=True)], expected[function])


@pytest.fixture(scope="module")
def julia_results(julia):
    """One Julia process for everything, since it takes seconds to start."""
    modules = {
        case: (f"module Case\n{julia_functions({'f': lowered_case(case)[0]})}\nend", {"f": inputs(case)})
        for case in CASES
    }
    for name in gss.domains.names():
        domain, arguments, _ = domain_calls(name)
        modules[name] = julia_module(domain), arguments
    return dict(zip(modules, run_in_julia(julia, list(modules.values())), strict=True))


def assert_julia_agrees(result, expected):
    assert_agrees(result.outputs, expected)
    assert result.type_stable
    assert result.allocated == 0


@every_case
def test_julia_form_of_a_case(case, julia_results):
    assert_julia_agrees(julia_results[case]["f"], lowered_case(case)[1](*inputs(case)))


@every_domain
def test_julia_form_of_a_domain(name, julia_results):
    for function, expected in domain_calls(name)[2].items():
        assert_julia_agrees(julia_results[name][function], expected)
