"""The kept graph's three kernels: in C against their plain forms, and both against what they are meant to give."""

import jax
import numpy as np
import pytest
from scipy.spatial.distance import cdist

from gss.compiler import fallback
from gss.graph.kernels import backward, edges, thinning


@pytest.fixture
def both(c_compiler, monkeypatch):
    """A function's results in C and in plain JAX."""

    def run(function, *arguments):
        with fallback.obstacles() as obstacles:
            in_c = jax.jit(lambda *given: function(*given)).lower(*arguments)
        assert not obstacles and "gss_kernel" in in_c.as_text()
        with monkeypatch.context() as patch:
            patch.setenv("GSS_BENCH_KERNEL", "0")
            plain = jax.jit(lambda *given: function(*given)).lower(*arguments)
        assert "gss_kernel" not in plain.as_text()
        return [jax.device_get(form.compile()(*arguments)) for form in (in_c, plain)]

    return run


def scattered(rng, count, r):
    """Nodes in order, in a box of side 10, with 8 empty places after them."""
    points = rng.uniform(-5, 5, (count, r))
    return np.float32([*points[points[:, 0].argsort()], *np.full((8, r), edges.ABSENT)])


def dense(found, count):
    """[pairs, nodes]."""
    matrix = np.zeros((found.targets.shape[1], count))
    np.add.at(matrix, (np.arange(len(matrix)), found.targets), found.weights)
    return matrix


@pytest.mark.parametrize(("r", "noise"), [(1, 0.5), (2, 0.0), (3, 1.0), (6, 0.3)])
def test_edges_are_the_same_in_both_forms_and_have_the_successors_mean(both, r, noise):
    rng = np.random.default_rng(r)
    points = scattered(rng, 400, r)
    successors = np.float32(rng.uniform(-2, 2, (r, 64)) + noise * rng.normal(size=(16 if noise else 1, r, 64)))
    chances = np.float32(np.sort(rng.uniform(0.03, 0.07, (16, 1)), axis=0) * (rng.random((16, 64)) > 0.2))
    chances[:, 5] = 0  # every successor of this pair is terminal
    forms = both(edges.match, points, successors, chances)
    np.testing.assert_allclose(dense(forms[0], 408), dense(forms[1], 408), atol=2e-4)

    wanted = (chances * edges.features(np.broadcast_to(successors, (16, r, 64)).swapaxes(0, 1))).sum(axis=1)
    for found in forms:
        matrix = dense(found, 408)
        assert (matrix >= 0).all() and not matrix[:, 400:].any()
        np.testing.assert_allclose(matrix.sum(axis=1), chances.sum(axis=0), atol=1e-6)
        reached = edges.features(points[:400].T) @ matrix[:, :400].T
        np.testing.assert_allclose(found.defects, wanted - reached, atol=1e-4)
        means = (wanted[:r] + reached[:r]) / 2
        np.testing.assert_allclose(found.centres * chances.sum(axis=0), means, atol=1e-4)
        spacing = 10 / 400 ** (1 / r)
        assert np.median(np.abs(found.defects[:r])) < 0.01 * spacing


def test_a_short_step_leaves_its_node_by_its_share_of_the_way_and_an_exact_one_is_not_blurred(both):
    points = np.float32(np.arange(8)[:, None])
    steps = np.linspace(0, 0.75, 16)
    for found in both(edges.match, points, np.float32(3 + steps)[None, None], np.full((16, 16), 1 / 16, np.float32)):
        matrix = dense(found, 8)
        np.testing.assert_allclose(matrix[:, 3:5], np.c_[1 - steps, steps], atol=2e-3)
        assert matrix[0, 3] == 1


@pytest.mark.parametrize("r", [1, 4])
def test_each_pick_is_the_farthest_of_its_kind_however_the_work_is_sliced(both, r):
    rng = np.random.default_rng(r)
    points, weights = np.float32(rng.normal(size=(6, r, 48))), np.float32(rng.uniform(0.5, 1, (6, 48)))
    points[:, :, 32:] = points[:1, :, 32:34].repeat(8, axis=2)  # the last kind has only two different candidates
    gaps = np.float32(np.where(rng.random((6, 48)) < 0.1, 0, np.inf))

    flat, left = points[:5].swapaxes(1, 2).reshape(-1, r), gaps[:5].ravel().copy()
    expected = []
    for number in range(30):
        own = np.where(np.arange(240) % 48 // 16 == number % 3, left * weights[:5].ravel(), 0)
        expected.append(own.argmax() if own.max() > 0 else thinning.NONE)
        if own.max() > 0:
            left = np.minimum(left, cdist(flat, flat[[own.argmax()]], "sqeuclidean")[:, 0])

    def in_two_slices(start):
        return thinning.thin(thinning.thin(start, 3, 5, 0, 11), 3, 5, 11, 30).picks

    for picks in both(in_two_slices, thinning.Thinning(points, weights, gaps, np.full(32, thinning.NONE, np.int32))):
        assert picks.tolist() == [*expected, thinning.NONE, thinning.NONE]
    assert expected.count(thinning.NONE) == 8


@pytest.mark.parametrize("n_actions", [1, 3, 8])
def test_the_backward_pass_is_dynamic_programming_with_the_trends_correction(both, n_actions):
    rng, count, pairs = np.random.default_rng(n_actions), 50, 32 * n_actions
    features = np.vstack([np.ones(96), rng.normal(size=(2, 96))]) * (np.arange(96) < 40)
    rewards = rng.normal(size=(3, pairs)) + features[1].repeat(n_actions).reshape(3, -1)
    rewards[0, :n_actions] = -np.inf  # the first node has no way out
    weights = 0.95 * rng.dirichlet(np.ones(4), (3, pairs)).swapaxes(1, 2)
    defects, centres = 0.3 * rng.normal(size=(3, 2, pairs)), rng.normal(size=(3, 1, pairs))
    joined = edges.Edges(rng.integers(count, size=weights.shape), weights, defects, centres)
    fit = backward.Fit(features, np.linalg.inv(features @ features.T), np.array([[0.7]]))

    values, trend = np.zeros(count), np.zeros(2)
    best = []
    for _ in range(7):
        reached, by_slope = values[joined.targets], (trend[0] + 2 * trend[1] * centres[:, 0]) * 0.7 * defects[:, 0]
        ahead = (weights * reached).sum(axis=1) + np.minimum(trend @ defects, by_slope)
        q = (rewards + np.clip(ahead, 0.95 * values.min(), 0.95 * reached.max(axis=1))).reshape(96, -1)[:count]
        best.append(q.argmax(axis=1)[1:].tolist())
        values = np.maximum(q.max(axis=1), -9.0)
        coefficients, (left_over,), *_ = np.linalg.lstsq(features.T[:40], values[:40])
        trend = (1 - left_over / (40 * values[:40].var())) * coefficients[1:]

    def in_two_slices(stale, *graph):
        return backward.back_up(backward.back_up(stale, *graph, count, 0, 2), *graph, count, 2, 7)

    stale = backward.Values(np.ones((4, 96)), np.ones((4, 2)), np.zeros((backward.OCTAVES, 96), int))
    for found in both(in_two_slices, stale, rewards, joined, fit, np.float32(-9)):
        np.testing.assert_allclose(found.layers[7 % 4, :count], values, atol=1e-4)
        np.testing.assert_allclose(found.trends[7 % 4], trend, atol=1e-4)
        assert found.best[:4, 1:count].tolist() == [best[steps_left - 1] for steps_left in (1, 2, 4, 7)]
