"""Each speed trick against the plain thing that it replaces."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp, softmax
from scipy.stats import kstest

import gss
from gss.compiler import batches, fallback, tiles
from gss.graph import structure
from gss.graph.kernels import gaussian, sums
from gss.sampling import random


@pytest.fixture(autouse=True)
def _no_trick_gives_way(monkeypatch):
    """Or plain JAX would be compared with itself."""
    monkeypatch.setattr(fallback, "attempt", lambda trick, fast, plain, noted=False: fast())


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


def test_the_kernel_builds_and_its_threads_share_the_rows(monkeypatch, c_compiler):
    assert gaussian.target(2, False)
    monkeypatch.setattr(tiles, "cores", lambda: 3)
    rng = np.random.default_rng(0)
    arguments = [np.float32(rng.normal(size=shape)) for shape in [(5003, 2), (700, 2), 700, 700]]
    fused, portable = (jax.jit(lambda *a, f=f: f(*a))(*arguments) for f in (sums.gaussian_sums, sums.portable_sums))
    np.testing.assert_allclose(fused, portable, rtol=1e-4, atol=1e-4)


def test_xla_fuses_nothing_across_a_fence():
    def loops(fence):
        return jax.jit(lambda x: jnp.exp(fence(x * x + 1)) + x).lower(jnp.ones(8)).compile().as_text().count(" fusion(")

    assert loops(batches.materialised) > loops(lambda x: x)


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
