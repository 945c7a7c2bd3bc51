"""Reacher's two models against Gymnasium's own environment, which runs MuJoCo's C library."""

from collections.abc import Iterator
from typing import NamedTuple

import gymnasium
import jax
import numpy as np

import gss
from docs.measure.records import Figure

NO_NOISE = np.zeros(0)
POSITIONS, SPEEDS = [0, 1, 2, 3, 4, 5, 8, 9], [6, 7]
_EPISODES, _STEPS = 120, 50


class Recording(NamedTuple):
    observations: np.ndarray  # [episodes, steps + 1, 10]
    actions: np.ndarray
    rewards: np.ndarray
    angles: np.ndarray  # of the elbow


def record() -> Recording:
    """Gymnasium's episodes, from gentle torques to full torque into the joint limit."""
    from gymnasium.envs.mujoco import MujocoEnv

    environment, rng = gymnasium.make("Reacher-v5").unwrapped, np.random.default_rng(0)
    assert isinstance(environment, MujocoEnv)
    episodes = []
    for number in range(_EPISODES):
        held = rng.choice([-1.0, 1.0], 2)
        gentle, wild = rng.normal(0, 0.05, (_STEPS, 2)), rng.uniform(-1, 1, (_STEPS, 2))
        swung = held * np.where(np.arange(_STEPS) % 36 < rng.integers(8, 20), 1.0, -1.0)[:, None]
        actions = [gentle + 0.1 * held, wild, np.tile(held, (_STEPS, 1)), swung, 1.5 * wild + 0.5 * held][number % 5]
        observations, angles, rewards = [environment.reset(seed=number)[0]], [environment.data.qpos[1]], []
        for action in actions:
            observation, reward, *_ = environment.step(action)
            observations.append(observation)
            angles.append(environment.data.qpos[1])
            rewards.append(reward)
        episodes.append((observations, actions, rewards, angles))
    return Recording(*map(np.array, zip(*episodes, strict=True)))


def play(domain: gss.Domain, recorded: Recording) -> np.ndarray:
    """The states of the same episodes in our environment, from the same starts."""
    step, states = jax.jit(jax.vmap(domain.step, (0, 0, None))), [recorded.observations[:, 0]]
    for t in range(_STEPS):
        states.append(step(states[-1], recorded.actions[:, t], NO_NOISE))
    return np.stack(states, axis=1)


def is_marked(states: np.ndarray) -> np.ndarray:
    """Where our environment has scaled the elbow's cosine and sine, to tell that it is past π."""
    return np.abs(np.hypot(states[..., 1], states[..., 3]) - 1) > 1e-9


def model_errors(domain: gss.Domain, recorded: Recording, played: np.ndarray) -> np.ndarray:
    """Of single steps of the planning model, [steps of all episodes, 10]."""
    step = jax.jit(jax.vmap(domain.simulate, (0, 0, None)))
    predicted = np.array(step(played[:, :-1].reshape(-1, 10), recorded.actions.reshape(-1, 2), NO_NOISE))
    return np.abs(predicted - recorded.observations[:, 1:].reshape(-1, 10))


def measure() -> Iterator[Figure]:
    recorded = record()
    with jax.enable_x64():
        domain = gss.domains.load("reacher")
        played = play(domain, recorded)
    errors = {
        "closed-form": model_errors(domain, recorded, played),
        "mjx": np.abs(played - recorded.observations)[~is_marked(played)],
    }
    for model, error in errors.items():
        for name, columns, unit in ("positions", POSITIONS, ""), ("speeds", SPEEDS, "rad/s"):
            yield Figure(model, f"largest in {name}", error[:, columns].max(), unit)
            yield Figure(model, f"median in {name}", np.median(error[:, columns].max(1)), unit)
