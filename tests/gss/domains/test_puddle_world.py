"""No optimum has been published, so ours is held to a finer grid, and to a shortest path where there is no noise."""

import jax
import numpy as np
import pytest
from scipy import sparse

import gss
from gss.domains.solutions import puddle_world as solver

DOMAIN = gss.domains.load("puddle-world")


def test_costs_by_hand():
    costs = {(0.3, 0.75): 41, (0.45, 0.35): 21, (0.04, 0.67): 1, (0.5, 0.6): 21, (0.9, 0.9): 1, (0.96, 0.96): 0}
    for point, cost in costs.items():
        assert DOMAIN.reward(np.zeros(2), np.zeros(2), np.array(point)) == pytest.approx(-cost, abs=1e-4)


def test_starts_are_uniform_outside_the_goal():
    starts = np.asarray(jax.vmap(DOMAIN.initial)(jax.random.split(jax.random.key(0), 5000)))
    assert 1.85 < starts.sum(axis=1).max() <= 1.9
    np.testing.assert_allclose(np.quantile(starts, [0.1, 0.5, 0.9], axis=0).T, [[0.1, 0.5, 0.9]] * 2, atol=0.02)


def test_best_known_is_the_converged_optimum():
    for margin in (10, 20):
        aims, inside = solver.solve(0.01, margin)["aims"][-1], solver.axis(margin)[margin:-margin]
        moved = [aims[2 * margin :, margin:-margin], aims[: -2 * margin, margin:-margin]]
        moved += [aims[margin:-margin, 2 * margin :], aims[margin:-margin, : -2 * margin]]
        areas = np.r_[0.5, np.ones(len(inside) - 2), 0.5]
        weights = np.outer(areas, areas) * (inside[:, None] + inside < 1.9)
        assert np.average(np.max(moved, axis=0), weights=weights) == pytest.approx(DOMAIN.best_known, abs=0.03)


def test_without_noise_the_value_is_a_shortest_path():
    """On the lattice of whole strides from (0.015, 0.015), which no path needs to leave, and Dijkstra's method."""
    calm, side = gss.domains.load("puddle-world", noise=1e-9), 20
    points = 0.015 + 0.05 * np.indices((side, side)).reshape(2, -1).T
    costs = -np.asarray(jax.vmap(calm.reward, (None, None, 0))(np.zeros(2), np.zeros(2), points))
    neighbours = np.abs(points[:, None] - points).sum(axis=2).round(3) == 0.05
    to_goal = sparse.csgraph.dijkstra((neighbours * (costs + 1e-6)).T, indices=side * side - 1)
    values = np.asarray(jax.vmap(calm.value, (0, None))(points[:-1], 100))
    assert (-values <= to_goal[:-1] + 1e-3).all()  # a wall can shift the lattice, which may save a little
    assert np.median(np.abs(values + to_goal[:-1])) < 1e-3 and to_goal.max() > 40
