"""Each speed trick against the plain thing that it replaces."""

import dataclasses
import shutil

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp, softmax
from scipy.stats import kstest

import gss
from gss._xla import fences, trigonometry
from gss._xla.lanes import lane_map, map_rows
from gss.compiler import fallback, tiles
from gss.graph import structure
from gss.graph.kernels import gaussian, sums
from gss.sampling import random

MATRIX = np.array([[2.0, 0.0, 1.0], [0.5, 3.0, 0.0], [0.0, -1.0, 4.0]])
FUNCTIONS = {
    "arithmetic": lambda x, y: (x * y[0] - x**3 / (1 + y @ y), jnp.tanh(x).sum()),
    "products": lambda x, y: MATRIX @ x + jnp.outer(x, y) @ y + jnp.einsum("ij,ij->i", MATRIX, jnp.outer(x, x)),
    "moves": lambda x, y: jnp.roll(jnp.pad(jnp.concatenate([x[::-1], y]), 1), 2)[1::2],
    "logic": lambda x, y: (jnp.any(x > 1) | jnp.all(y < 0), jnp.where(x > y[1], jnp.clip(x, -0.5, 0.5), 1)),
    "nan": lambda x, y: jnp.maximum(jnp.log(x), 0.0) + jnp.minimum(0.5, jnp.sqrt(y[0])),
    "indexing": lambda x, y: x.at[1].set(y[0]) + jnp.asarray(MATRIX)[jnp.argmax(x)] + x[jnp.array([2, 0, 0])],
    "loops": lambda x, y: jax.lax.fori_loop(0, 3, lambda i, v: jnp.sin(v) + y[1], x),
    "branches": lambda x, y: jax.lax.cond(x[0] > 0, lambda: jax.nn.relu(x), lambda: jnp.cumsum(x)),
    "solve": lambda x, y: jnp.linalg.solve(MATRIX + jnp.diag(x**2), x) * jnp.linalg.norm(y),
    "integers": lambda x, y: jnp.floor(3 * x).astype(int) % 2 + jnp.arange(3),
    "constant": lambda x, y: (jnp.ones(2), 3.0, jnp.zeros(0).sum()),
    "tables": lambda x, y: jnp.interp(x, np.arange(3.0), MATRIX[0]) + jnp.digitize(y[0], np.arange(3.0)),
    "special": lambda x, y: jnp.sinc(x) + jax.scipy.special.ndtr(x) + jnp.log2(1 + y @ y) + jnp.polyval(x, y[0]),
    "long": lambda x, y: [x := jnp.cos(x[::-1]) + 0.1 * x * y[0] for _ in range(8)][-1],
    "large": lambda x, y: jnp.sin(np.linspace(0, 1, 3000).reshape(1000, 3) @ x)[:4],
}


@pytest.fixture(autouse=True)
def _no_trick_gives_way(monkeypatch):
    """Or plain JAX would be compared with itself."""
    monkeypatch.setattr(fallback, "attempt", lambda trick, fast, plain: fast())


@pytest.mark.parametrize("name", [*FUNCTIONS, *gss.domains.names()])
def test_lanes_give_what_vmap_gives(name):
    rng = np.random.default_rng(0)
    function, arrays = FUNCTIONS.get(name), [rng.normal(size=(33, 3)), rng.normal(size=(33, 2))]
    if function is None:
        domain = gss.domains.load(name)
        starts = jax.vmap(domain.initial)(jax.random.split(jax.random.key(0), 33))
        arrays = [starts, rng.normal(size=(33, domain.noise_dim))]

        def function(s, xi):
            action = domain.guide_action(s, jnp.asarray(domain.actions.low, s.dtype))
            after = domain.simulate(s, action, xi)
            return after, domain.reward(s, action, after), domain.is_terminal(after)

    arrays = [jnp.asarray(array) for array in arrays]
    ours, plain = jax.jit(lambda *a: map_rows(function, *a))(*arrays), jax.jit(jax.vmap(function))(*arrays)
    for mine, theirs in zip(jax.tree.leaves(ours), jax.tree.leaves(plain), strict=True):
        assert mine.dtype == theirs.dtype
        np.testing.assert_allclose(mine, theirs, rtol=1e-4, atol=1e-5)


def test_sine_and_cosine_are_as_accurate_as_stated():
    x = np.float32(np.r_[np.linspace(-1000, 1000, 200_001), np.linspace(-7, 7, 20_001)])
    for ours, exact in ((trigonometry.sin, np.sin), (trigonometry.cos, np.cos)):
        assert np.abs(jax.jit(ours)(x) - exact(np.float64(x))).max() < 3e-7


@pytest.mark.parametrize("function", [sums.gaussian_sums, sums.portable_sums])
@settings(derandomize=True, max_examples=8, deadline=None)
@given(rows=st.integers(1, 70), columns=st.integers(1, 400), spread=st.sampled_from([0.3, 3.0]), scaled=st.booleans())
def test_gaussian_sums_match_the_plain_formula(function, rows, columns, spread, scaled):
    rng = np.random.default_rng([rows, columns])
    means, points = (np.float32(500 + spread * rng.normal(size=(count, 2))) for count in (rows, columns))
    offsets, values = np.float32(3 * rng.normal(size=(2, columns)))
    scales = np.float32(rng.uniform(0.5, 2, (rows, 2))) if scaled else None
    gaps = (np.float64(points) - np.float64(means)[:, None]) * (scales[:, None] if scaled else 1)
    logits = offsets - 0.5 * (gaps**2).sum(axis=2)
    weights = softmax(logits, axis=1)
    expected = weights @ values, logsumexp(logits, axis=1), logits.max(axis=1), 1 / (weights**2).sum(axis=1)
    np.testing.assert_allclose(
        jax.jit(function)(means, points, offsets, values, scales), expected, rtol=1e-4, atol=1e-4
    )


@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
def test_the_kernel_builds_and_its_threads_share_the_rows(monkeypatch):
    for switch in ("GSS_BENCH_KERNEL", "GSS_BENCH_NATIVE"):
        monkeypatch.delenv(switch, raising=False)
    assert gaussian.target(2, False)
    monkeypatch.setattr(tiles, "cores", lambda: 3)
    rng = np.random.default_rng(0)
    arguments = [np.float32(rng.normal(size=shape)) for shape in [(5003, 2), (700, 2), 700, 700]]
    fused, portable = (jax.jit(lambda *a, f=f: f(*a))(*arguments) for f in (sums.gaussian_sums, sums.portable_sums))
    np.testing.assert_allclose(fused, portable, rtol=1e-4, atol=1e-4)


def test_xla_fuses_nothing_across_a_fence():
    def loops(fence):
        return jax.jit(lambda x: jnp.exp(fence(x * x + 1)) + x).lower(jnp.ones(8)).compile().as_text().count(" fusion(")

    assert loops(fences.materialised) > loops(lambda x: x)


def test_a_long_result_is_fenced_where_it_is_shared():
    def fences_with(length):
        def function(x):
            for _ in range(length):
                x = jnp.tanh(x)
            return [x + 1, x + 2]

        return str(jax.make_jaxpr(lambda x: fences.fenced(function, [x]))(jnp.ones(8))).count("_identity")

    assert (fences_with(3), fences_with(30)) == (0, 1)


def test_lanes_leave_only_elementwise_arithmetic():
    def function(x):
        return jnp.einsum("ij,j", MATRIX, x[::-1]) @ jnp.log2(x)

    program = str(jax.make_jaxpr(lambda *lanes: lane_map(function, lanes))(*jnp.ones((3, 8))))
    assert "dot_general" not in program and "stack" not in program


def test_random_numbers_are_normal_and_streams_unrelated():
    keys = [*random.split(jax.random.key(0), 3), jax.random.key(0), jax.random.key(1), jax.random.PRNGKey(2)]
    draws = np.array([random.normal(key, (50_000,)) for key in keys])
    assert kstest(draws.ravel(), "norm").pvalue > 0.01
    shifted = np.r_[draws[:, 1:], draws[:, :-1]]
    assert np.abs(np.corrcoef(shifted) - np.eye(12)).max() < 0.02


@pytest.mark.parametrize(
    ("reward", "separates"),
    [
        (lambda s, a, x: -(s @ s) - a[0], True),
        (lambda s, a, x: jnp.where(x[0] > 1, -1000.0, x[1]), True),
        (lambda s, a, x: 2 * (jnp.linalg.norm(x) - a @ a) / 3 - (x - s).sum(), True),
        (lambda s, a, x: a[0] * x[0], False),
        (lambda s, a, x: jnp.abs(x[0] - s[0]), False),
        (lambda s, a, x: jnp.where(x[0] > 1, 0.0, a[0]), False),
        (lambda s, a, x: 1 / (x[0] + s[0]), False),
        (lambda s, a, x: (x[0] + s[0]).astype(int) * 1.0, False),
    ],
)
def test_a_reward_that_separates_is_told_from_one_that_does_not(reward, separates):
    assert structure.reward_separates(dataclasses.replace(gss.domains.load("rotating-ddi"), reward=reward)) == separates


@pytest.mark.parametrize(
    ("step", "constant"),
    [
        (lambda s, a, xi: jnp.sin(s) + 0.1 * xi, True),
        (lambda s, a, xi: s + np.arange(8.0) * xi, True),
        (lambda s, a, xi: s + a[0] * xi, False),
        (lambda s, a, xi: jnp.clip(s + xi, -1, 1), False),
    ],
)
def test_a_constant_covariance_is_told_from_one_that_varies(step, constant):
    domain = dataclasses.replace(gss.domains.load("rotating-ddi"), step=step)
    assert structure.is_constant(lambda s, a: structure.noise_jacobian(domain, s, a), domain) == constant
