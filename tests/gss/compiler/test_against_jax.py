"""One table of cases, and the built-in domains: the C, Numba and Julia forms against the JAX original."""

import functools

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gss
from benchmarks.checks.julia_run import run_in_julia
from benchmarks.checks.reference import as_in_the_environment
from gss.compiler.domains import lower_domain, planning_functions
from gss.compiler.interpreter import lower
from gss.compiler.printers.julia_source import julia_module

from .cases import CASES, SIZES, flat, inputs
from .forms import in_a_julia_module, in_c, in_numba

every_case = pytest.mark.parametrize("case", CASES, ids=lambda case: case.__name__)
every_domain = pytest.mark.parametrize("name", gss.domains.names())
# Multiples of 1/64 make ties, halves and zeros likely.
vectors = st.lists(st.integers(-256, 256).map(lambda i: i / 64), min_size=4, max_size=4).map(np.array)


@pytest.fixture(scope="module", params=[False, True], ids=["float32", "float64"])
def doubles(request):
    """Domains run in float32, and float64 shows a fault that its rounding would hide."""
    jax.clear_caches()  # while a jaxpr holds a NumPy constant, JAX gives it to other traces in the same precision
    yield request.param
    jax.clear_caches()


def assert_agrees(found, expected, doubles=False):
    tolerance = 1e-9 if doubles else 3e-5
    np.testing.assert_allclose(found, expected, rtol=tolerance, atol=tolerance, equal_nan=True)


@functools.cache
def lowered_case(case, doubles):
    """The program, the original, and its results on the case's inputs."""
    with jax.enable_x64(doubles):
        original = as_in_the_environment(flat(case))
        return lower(flat(case), SIZES), original, original(*inputs(case))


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
        expected[function_name] = as_in_the_environment(function)(*arguments[function_name])
    return domain, arguments, expected


@every_case
def test_c_and_numba_forms_of_a_case(case, doubles, c_compiler):
    program, original, expected = lowered_case(case, doubles)
    with jax.enable_x64(doubles):
        forms = in_c(flat(case)), in_numba(program)
        for form in forms:
            assert_agrees(form(*inputs(case)), expected, doubles)

        @settings(max_examples=15, derandomize=True, deadline=None, database=None)
        @given(vectors, vectors)
        def agree_anywhere(x, y):
            rows = [np.tile(vector, (len(expected), 1)) for vector in (x, y)]
            for form in forms:
                assert_agrees(form(*rows)[:1], original(x[None], y[None]), doubles)

        agree_anywhere()


@every_domain
def test_c_and_numba_forms_of_a_domain(name, c_compiler):
    domain, arguments, expected = domain_calls(name)
    for function, program in lower_domain(domain).items():
        for form in in_c(planning_functions(domain)[function][0]), in_numba(program):
            assert_agrees(form(*arguments[function]), expected[function])


@pytest.fixture(scope="module")
def cases_in_julia(julia, doubles):
    """One Julia process for them all, since it takes seconds to start."""
    modules = [(in_a_julia_module(lowered_case(case, doubles)[0]), {"f": inputs(case)}) for case in CASES]
    return dict(zip(CASES, run_in_julia(julia, modules), strict=True))


@pytest.fixture(scope="module")
def domains_in_julia(julia):
    names = gss.domains.names()
    modules = [(julia_module(domain), arguments) for domain, arguments, _ in map(domain_calls, names)]
    return dict(zip(names, run_in_julia(julia, modules), strict=True))


def assert_julia_agrees(result, expected, doubles=False):
    assert_agrees(result.outputs, expected, doubles)
    assert result.type_stable
    assert result.allocated == 0


@every_case
def test_julia_form_of_a_case(case, doubles, cases_in_julia):
    assert_julia_agrees(cases_in_julia[case]["f"], lowered_case(case, doubles)[2], doubles)


@every_domain
def test_julia_form_of_a_domain(name, domains_in_julia):
    for function, expected in domain_calls(name)[2].items():
        assert_julia_agrees(domains_in_julia[name][function], expected)
