import gymnasium
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, optimize, stats

import gss
from docs.measure.simulation import guide_returns

MOUNTAIN, NOISY, HILL = map(gss.domains.load, ["mountain-car", "noisy-mountain-car", "hill-car"])


def test_mountain_car_steps_as_gymnasium_does():
    rng, env = np.random.default_rng(0), gymnasium.make("MountainCarContinuous-v0").unwrapped
    states = rng.uniform([-1.2, -0.07], [0.6, 0.07], (3000, 2)).astype(np.float32)
    pushes, theirs = rng.uniform(-1, 1, (3000, 1)), []
    for state, push in zip(states, pushes, strict=True):
        env.state = state
        theirs.append(env.step(push)[:3])
    successors, rewards, ended = map(np.array, zip(*theirs, strict=True))
    ours = jax.vmap(MOUNTAIN.step)(states, pushes, np.zeros((3000, 0)))
    assert ended.any() and (successors[:, 1] == 0).any() and (np.abs(successors[:, 1]) > 0.06999).any()
    np.testing.assert_allclose(ours, successors, atol=2e-7)
    np.testing.assert_allclose(jax.vmap(MOUNTAIN.reward)(states, pushes, ours), rewards, atol=1e-5)
    np.testing.assert_array_equal(jax.vmap(MOUNTAIN.terminal)(ours), ended)
    starts = np.asarray(jax.vmap(MOUNTAIN.initial)(jax.random.split(jax.random.key(0), 500)))
    assert stats.ks_2samp(starts[:, 0], [env.reset(seed=seed)[0][0] for seed in range(500)]).pvalue > 0.01
    assert not starts[:, 1].any()


def test_the_reference_drives_gymnasiums_car_and_gradients_hardly_improve_on_it():
    env, reference = gymnasium.make("MountainCarContinuous-v0"), jax.jit(MOUNTAIN.controllers["reference"])

    def penalised_effort(pushes, start):
        end = jax.lax.scan(lambda s, a: (MOUNTAIN.step(s, a[None], None), None), start, pushes)[0]
        return 0.1 * pushes @ pushes + 300 * jnp.minimum(end[0] - 0.45, 0) ** 2

    cost = jax.jit(jax.value_and_grad(penalised_effort))
    for seed in range(3):
        start = state = env.reset(seed=seed)[0]
        pushes, arrived = [], False
        while not arrived and len(pushes) < 300:
            pushes.append(np.asarray(reference(state, 300 - len(pushes))))
            state, _, arrived, _, _ = env.step(pushes[-1])
        pushes = np.ravel(pushes).astype(float)
        with jax.enable_x64(True):
            best = optimize.minimize(cost, pushes, (start.astype(float),), "L-BFGS-B", jac=True)
        assert arrived
        assert best.fun < 0.1 * pushes @ pushes < best.fun + 0.03


def test_the_noisy_push_is_clipped_after_its_noise():
    s, fall = np.array([-0.3, 0.01]), 0.0025 * np.cos(-0.9)
    for push, xi, felt in [(0.5, 2.0, 0.7), (1.0, 2.0, 1.0), (-1.0, 2.0, -0.8)]:
        v = 0.01 + 0.001 * felt - fall
        np.testing.assert_allclose(NOISY.step(s, np.array([push]), np.array([xi])), [-0.3 + v, v], rtol=1e-5)


def test_the_hill_car_follows_its_differential_equation():
    def height(x):
        return x * x + x if x < 0 else x / np.sqrt(1 + 5 * x * x)

    def motion(t, s, push):
        (x, v), e = s, 1e-4
        slope, bend = (height(x + e) - height(x - e)) / (2 * e), (height(x + e) - 2 * height(x) + height(x - e)) / e**2
        return v, (push - 9.81 * slope - v * v * slope * bend) / (1 + slope**2)

    cases = np.random.default_rng(0).uniform([-1, -2.5, -4, -3], [1, 2.5, 4, 3], (40, 4))
    exact = [integrate.solve_ivp(motion, (0, 0.1), c[:2], args=(c[2] + 0.1 * c[3],), rtol=1e-6).y[:, -1] for c in cases]
    errors = np.abs(jax.jit(jax.vmap(HILL.step))(cases[:, :2], cases[:, 2:3], cases[:, 3:]) - np.array(exact))
    assert np.median(errors) < 1e-4 and errors.max() < 0.03  # the hill's curvature jumps at x = 0


@pytest.mark.parametrize(
    ("domain", "goal", "edge", "limit", "step"), [(NOISY, 0.5, -1.5, 0.05, -0.1), (HILL, 1.0, -1.0, 2.5, -1.0)]
)
def test_rewards_and_endings(domain, goal, edge, limit, step):
    cases = [(goal, limit, step), (goal + 0.01, 0, 100), (goal + 0.01, 2 * limit, 100), (edge - 0.01, 0, -100)]
    for x, v, reward in [*cases, (0, 1.01 * limit, -100), (0, -1.01 * limit, -100)]:
        assert domain.reward(None, None, np.array([x, v])) == pytest.approx(reward)
        assert domain.terminal(np.array([x, v])) == (reward != step)


@pytest.mark.parametrize(("domain", "computed"), [(NOISY, -68.11), (HILL, -100.0)], ids=["mountain", "hill"])
def test_the_guide_scores_what_another_program_found(domain, computed):
    earned = guide_returns(domain, 2000)
    assert earned.mean() == pytest.approx(computed, abs=3 * stats.sem(earned) + 0.01)
