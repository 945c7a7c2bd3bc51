"""Each backup and density against the plain formula in float64, or against a closed form."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_normal, norm

import gss
from gss.graph.model import Model

KEY = jax.random.key(0)


def pairs_of(states, actions, targets=None):
    states, actions = jnp.asarray(states, float), jnp.asarray(actions, float)
    return gss.Pairs(jnp.int32(0), states, actions, jnp.ones(len(states), bool), None, targets)


def estimate(backup, model, pairs, *successors):
    successors = gss.Successors(*(jnp.asarray(array, float) for array in successors))
    return jax.jit(lambda pairs, successors: backup.estimate(model, KEY, pairs, successors))(pairs, successors)


def plain_edges(domain, covariance, states, actions, points, values, log_proposal):
    """Log ratios and targets [pairs, width], an edge at a time in float64."""
    with jax.enable_x64():
        states, actions, points = (np.asarray(np.float32(array), np.float64) for array in (states, actions, points))
        means = np.asarray(jax.vmap(lambda s, a: domain.step(s, a, jnp.zeros(domain.noise_dim)))(states, actions))
        rewards = jax.vmap(jax.vmap(domain.reward, (None, None, 0)), (0, 0, None))(states, actions, points)
    densities = [multivariate_normal(mean, covariance(s)).logpdf(points) for mean, s in zip(means, states, strict=True)]
    return np.array(densities) - log_proposal, np.asarray(rewards) + domain.discount * values


def lunar_layer(rng, domain, width=301):
    """Near the ground, hundreds of bandwidths across, with successors close enough to compete for each pair."""
    states = np.array([3, 6, 0, 0, -10, 0]) + rng.normal(size=(37, 6)) * [4, 2, 0.2, 2, 3, 0.1]
    actions = rng.uniform(domain.actions.low, domain.actions.high, (37, 3))
    parents = rng.integers(37, size=width)
    points = np.asarray(jax.vmap(domain.step)(states[parents], actions[parents], rng.normal(size=(width, 3))))
    points = points + rng.normal(size=(width, 6)) * domain.bandwidth
    return states, actions, points, rng.normal(50, 30, width), rng.normal(size=width)


def lunar_covariance(state):
    return np.diag(np.array([0, 0, 0, 0.1, 0.1, 0.01]) ** 2 + np.array([0.02, 0.02, 0.005, 0.02, 0.02, 0.002]) ** 2)


@pytest.mark.parametrize("kernel", ["1", "0"])
@pytest.mark.parametrize("direct", [False, True])
def test_snis_matches_float64_at_lunar_scales(monkeypatch, kernel, direct):
    monkeypatch.setenv("GSS_BENCH_KERNEL", kernel)
    domain, rng = gss.domains.load("lunar-lander"), np.random.default_rng(1)
    states, actions, *layer = lunar_layer(rng, domain)
    log_ratios, targets = plain_edges(domain, lunar_covariance, states, actions, *layer)
    log_total = logsumexp(log_ratios, axis=1)
    own = rng.normal(size=37) if direct else None
    if direct:
        log_ratios, targets = np.c_[log_ratios, np.zeros(37)], np.c_[targets, own]
    weights = softmax(log_ratios, axis=1)

    result = estimate(gss.SNIS(), Model(domain), pairs_of(states, actions, own), *layer)
    np.testing.assert_allclose(result.q_values, (weights * targets).sum(axis=1), atol=0.03)
    np.testing.assert_allclose(result.ess, 1 / (weights**2).sum(axis=1), rtol=2e-3)
    np.testing.assert_allclose(result.log_mean_ratio, log_total - np.log(301), atol=2e-3)
    assert result.ess.max() > 3


def test_the_direct_sample_rescues_a_pair_without_overlap_and_nothing_is_nan():
    domain = gss.domains.load("lunar-lander")
    states, actions, *layer = lunar_layer(np.random.default_rng(2), domain)
    states[0, 1], states[1, 1] = 1e4, 1e30
    alone = estimate(gss.SNIS(), Model(domain), pairs_of(states, actions), *layer)
    assert np.flatnonzero(~np.isfinite(alone.q_values)).tolist() == [1]  # its distances overflow
    assert alone.q_values[1] == -np.inf and np.isfinite(alone.ess).all()
    joined = estimate(gss.SNIS(), Model(domain), pairs_of(states, actions, jnp.full(37, 7.0)), *layer)
    np.testing.assert_allclose(joined.q_values[:2], 7.0, atol=1e-3)


def swirl():
    """Correlated noise that grows with the state, and a reward that ties the action to the successor."""
    return gss.Domain(
        name="swirl",
        initial=lambda key: jnp.zeros(3),
        step=lambda s, a, xi: 0.9 * s + a[0] + (1 + s[0] ** 2) * jnp.array([xi[0], xi[0] + xi[1], -xi[1]]) / 4,
        noise_dim=2,
        reward=lambda s, a, x: a[0] * x[1] - x @ x,
        actions=gss.Box([-1.0], [1.0]),
        horizon=5,
        discount=0.9,
        bandwidth=[0.1, 0.2, 0.1],
    )


def swirl_covariance(state):
    jacobian = (1 + state[0] ** 2) * np.array([[1, 0], [1, 1], [0, -1]]) / 4
    return jacobian @ jacobian.T + np.diag([0.01, 0.04, 0.01])


@pytest.mark.parametrize("density", ["linearised", "sigma-point"])
def test_a_full_covariance_that_depends_on_the_state(density):
    rng = np.random.default_rng(3)
    states, actions = rng.normal(size=(200, 3)) / 2, rng.uniform(-1, 1, (200, 1))
    layer = rng.normal(size=(1500, 3)), rng.normal(size=1500), rng.normal(size=1500)  # more than one tile
    log_ratios, targets = plain_edges(swirl(), swirl_covariance, states, actions, *layer)
    result = estimate(gss.SNIS(), Model(swirl(), density), pairs_of(states, actions), *layer)
    np.testing.assert_allclose(result.q_values, (softmax(log_ratios, axis=1) * targets).sum(axis=1), atol=2e-3)


def test_median_of_means_is_the_median_of_block_estimates():
    rng = np.random.default_rng(4)
    states, actions = rng.normal(size=(9, 3)) / 2, rng.uniform(-1, 1, (9, 1))
    layer = rng.normal(size=(103, 3)), rng.normal(size=103), rng.normal(size=103)
    log_ratios, targets = plain_edges(swirl(), swirl_covariance, states, actions, *layer)
    blocks = [(softmax(log_ratios[:, b::5], axis=1) * targets[:, b::5]).sum(axis=1) for b in range(5)]
    result = estimate(gss.MedianOfMeans(5), Model(swirl()), pairs_of(states, actions), *layer)
    np.testing.assert_allclose(result.q_values, np.median(blocks, axis=0), atol=2e-3)
    np.testing.assert_allclose(result.ess, 1 / (softmax(log_ratios, axis=1) ** 2).sum(axis=1), rtol=2e-3)


def line(step=lambda s, a, xi: s + a + 0.5 * xi, **fields):
    return gss.Domain(
        name="line",
        initial=lambda key: jnp.ones(1),
        step=step,
        noise_dim=1,
        reward=lambda s, a, x: x[0] - a[0] ** 2,
        actions=gss.Box([-1.0], [1.0]),
        horizon=5,
        discount=0.9,
        **fields,
    )


def averaged_over_keys(backup, model, actions, value):
    """Action values from state 1, over layers drawn from N(1, 1.5²) with exact values."""

    def once(key):
        layer_key, backup_key = jax.random.split(key)
        points = 1 + 1.5 * jax.random.normal(layer_key, (1000, 1))
        successors = gss.Successors(points, value(points[:, 0]), jax.scipy.stats.norm.logpdf(points[:, 0], 1, 1.5))
        return backup.estimate(model, backup_key, pairs_of(np.ones_like(actions), actions), successors).q_values

    results = np.asarray(jax.jit(lambda keys: jax.lax.map(once, keys))(jax.random.split(KEY, 300)))
    return results.mean(axis=0), results.std(axis=0) / np.sqrt(300)


@pytest.mark.parametrize(
    ("backup", "density", "bandwidth"),
    [
        (gss.SNIS(), "auto", None),
        (gss.SNIS(), "linearised", 0.3),
        (gss.SNIS(), "sigma-point", 0.3),
        (gss.SNIS(), "monte-carlo", 0.3),
        (gss.MedianOfMeans(), "auto", None),
        (gss.KDE(), "auto", 0.3),
        (gss.Nearest(), "auto", None),
        (gss.Learned(), "auto", None),
    ],
)
def test_every_backup_finds_the_exact_action_values(backup, density, bandwidth):
    actions = np.array([[-1.0], [0.0], [0.5]])
    mean, error = averaged_over_keys(backup, Model(line(), density, bandwidth), actions, lambda x: -(x**2))
    landing = 1 + actions[:, 0]
    exact = landing - actions[:, 0] ** 2 - 0.9 * (landing**2 + 0.25 + (bandwidth or 0) ** 2)
    assert (np.abs(mean - exact) < 4 * error + 0.005).all()
    assert error.max() < 0.07


def test_a_domains_own_density_and_sigma_points_see_what_linearising_misses():
    domain = line(
        lambda s, a, xi: jnp.exp(a + 0.4 * xi),
        log_density=lambda s, a, x: jnp.where(
            x[0] > 0, jax.scipy.stats.norm.logpdf(jnp.log(x[0]), a[0], 0.4) - jnp.log(x[0]), -jnp.inf
        ),
    )
    means = {
        density: averaged_over_keys(gss.SNIS(), Model(domain, density), np.zeros((1, 1)), jnp.zeros_like)[0][0]
        for density in ("auto", "sigma-point", "linearised")
    }
    assert means == pytest.approx({"auto": np.exp(0.08), "sigma-point": np.exp(0.08), "linearised": 1.0}, abs=0.005)


def test_a_users_learned_function_gets_each_pair_and_the_layer():
    backup = gss.Learned(lambda s, a, layer: s[0] * a[0] + layer.values.max())
    result = estimate(backup, Model(line()), pairs_of([[2.0], [3.0]], [[1.0], [-1.0]]), [[0], [1]], [4, 5], [0, 0])
    np.testing.assert_allclose(result.q_values, [7, 2])


def test_nearest_never_borrows_across_the_edge_of_the_terminal_set():
    domain = line(lambda s, a, xi: s + a, terminal=lambda s: s[0] > 1)
    pairs = pairs_of([[0.0], [0.5]], [[0.99], [0.6]])
    result = estimate(gss.Nearest(), Model(domain), pairs, [[0.0], [1.01]], [10, 0], [0, 0])
    np.testing.assert_allclose(result.q_values, [0.99 - 0.99**2 + 9, 1.1 - 0.36], atol=1e-5)


@pytest.mark.parametrize("density", ["linearised", "monte-carlo"])
def test_a_missing_bandwidth_follows_the_units_of_the_state(density):
    def bandwidth(unit):
        domain = dataclasses.replace(
            swirl(),
            step=lambda s, a, xi: s + unit * jnp.array([a[0], xi[0], s[0] / unit]),
            bandwidth=None,
        )
        model = Model(domain, density)
        return model.density._bandwidth if density == "monte-carlo" else model.bandwidth

    assert (bandwidth(1.0) > 0).all()
    np.testing.assert_allclose(bandwidth(1e4), 1e4 * bandwidth(1.0), rtol=1e-3)


def test_noise_of_full_rank_is_not_smoothed():
    model = Model(line())
    points = jnp.array([[0.0], [2.0]])
    log_density = model.log_density(KEY, jnp.ones((1, 1)), jnp.full((1, 1), 0.5), points)
    np.testing.assert_allclose(log_density[0], norm.logpdf([0, 2], 1.5, 0.5), atol=1e-5)
