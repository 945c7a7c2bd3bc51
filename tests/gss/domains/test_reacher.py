"""Reacher against Gymnasium's own environment, which runs MuJoCo's C library. `pytest -s` prints the figures."""

import subprocess
import sys

import gymnasium
import jax
import numpy as np
import pytest
from scipy import stats

import gss
from docs.measure.reacher import NO_NOISE, POSITIONS, SPEEDS, is_marked, model_errors, play, record
from gss.domains import _reacher_elbow as elbow


@pytest.fixture(scope="module", autouse=True)
def doubles():
    with jax.enable_x64():
        yield


@pytest.fixture(scope="module")
def domain(doubles):
    return gss.domains.load("reacher")


@pytest.fixture(scope="module")
def recorded():
    return record()


@pytest.fixture(scope="module")
def played(domain, recorded):
    return play(domain, recorded)


def test_whole_episodes_follow_gymnasium(domain, recorded, played):
    observations, actions, rewards, angles = recorded
    assert (np.abs(angles) > np.pi).sum() > 100  # the limit is hit hard
    error = np.abs(played - observations)
    marked = is_marked(played)
    assert error[~marked].max() < 1e-5 and error.max() < 1.1e-5
    assert 0 < marked.mean() < 0.002
    ours = jax.vmap(jax.vmap(domain.reward))(played[:, :-1], actions, played[:, 1:])
    np.testing.assert_allclose(ours, rewards, atol=1e-6)


def test_the_elbow_is_read_from_gymnasiums_observations_nearly_always_and_from_ours_always(recorded, played):
    observations, *_, angles = recorded
    read = jax.jit(jax.vmap(jax.vmap(elbow.angle)))
    assert (np.abs(read(observations) - angles) > 1e-9).sum() < 0.03 * (np.abs(angles) > np.pi).sum()
    np.testing.assert_allclose(read(played), angles, atol=1e-6)
    with jax.enable_x64(False):
        np.testing.assert_allclose(read(played), angles, atol=1e-5)


def test_the_fingertip_belongs_to_the_last_stage_and_not_to_the_angles(recorded):
    observations = recorded[0][:, 1:]
    headings = np.cumsum(np.arctan2(observations[..., 2:4], observations[..., :2]), axis=-1)
    from_angles = np.stack([np.cos(headings) @ [0.1, 0.11], np.sin(headings) @ [0.1, 0.11]], axis=-1)
    apart = np.linalg.norm(observations[..., 4:6] + observations[..., 8:] - from_angles, axis=-1)
    print(f"\nfingertip from the angles: median {np.median(apart):.1e} m, most {apart.max():.1e} m")
    assert np.median(apart) < 1e-5 and apart.max() > 0.005


@pytest.mark.parametrize("in_doubles", [True, False])
def test_the_closed_form_follows_mujoco(domain, recorded, played, in_doubles):
    with jax.enable_x64(in_doubles):
        error = model_errors(domain, recorded, played)
    assert error[:, POSITIONS].max() < 1e-4 and error[:, SPEEDS].max() < 2e-3


def test_states_off_the_unit_circle_are_read_by_their_direction(domain, played):
    states, action = played[0], np.array([0.3, -0.2])
    scaled = states * np.array([1.1, 0.9, 1.1, 0.9, 1, 1, 1, 1, 1, 1])
    step = jax.jit(jax.vmap(lambda s: (domain.model(s, action, NO_NOISE), domain.guide(s))))
    for ours, expected in zip(step(scaled), step(states), strict=True):
        np.testing.assert_allclose(ours, expected, atol=1e-9)
    assert all(np.isfinite(result).all() for result in step(0 * states))


def test_the_guide_is_the_papers_formula(domain, played):
    states = played[::5].reshape(-1, 10)
    q0, q1 = np.arctan2(states[:, 2:4], states[:, :2]).T
    forearm = 0.1 * np.stack([-np.sin(q0 + q1), np.cos(q0 + q1)], axis=1)
    transposed = np.stack([0.1 * np.stack([-np.sin(q0), np.cos(q0)], axis=1) + forearm, forearm], axis=1)
    expected = np.clip(-12 * np.einsum("nij,nj->ni", transposed, states[:, 8:]) - 0.35 * states[:, 6:8], -1, 1)
    np.testing.assert_allclose(jax.jit(jax.vmap(domain.guide))(states), expected, atol=1e-12)


def test_starts_are_distributed_as_gymnasiums(domain):
    environment = gymnasium.make("Reacher-v5").unwrapped
    theirs = np.array([environment.reset(seed=seed)[0] for seed in range(1000)])
    ours = np.asarray(jax.jit(jax.vmap(domain.initial))(jax.random.split(jax.random.key(0), 1000)))
    assert stats.ks_2samp(ours, theirs).pvalue.min() > 1e-3


def test_pd_scores_what_it_does_in_gymnasium(domain, returns):
    earned = returns(domain, domain.controllers["pd"], 4000)
    print(f"\npd: {earned.mean():.2f} ± {stats.sem(earned):.2f}")
    assert earned.mean() == pytest.approx(-9.72, abs=3 * 4.4 / np.sqrt(500))  # the reference's own 500 seeds


def test_the_model_is_chosen_by_name(domain):
    on_mjx = gss.domains.load("reacher", model="mjx")
    assert on_mjx.model is None and on_mjx.step is domain.step and domain.model is not None
    with pytest.raises(gss.InputError, match="Did you mean 'closed-form'"):
        gss.domains.load("reacher", model="closed")


def test_importing_does_not_start_mujoco():
    code = "import sys, gss.domains.reacher; sys.exit(any(name.startswith('mujoco') for name in sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
