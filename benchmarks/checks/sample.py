"""Episodes in the true dynamics, on which the checks draw: half under the guide, half under random actions."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import gss

EPISODES = 128
MAX_STEPS = 1000


@dataclass(frozen=True)
class Sample:
    guided: np.ndarray  # [episodes]; all false for a domain without a guide
    running: np.ndarray  # [episodes, steps]: whether the episode had not ended before this step
    # [episodes, steps, ...] by name: s, a, xi, step, reward, and where the domain has them guide (not clipped), model
    # and log_density
    values: dict[str, np.ndarray]

    def of(self, name: str) -> np.ndarray:
        """The values [count, ...] in the steps that took place, episode by episode."""
        return self.values[name][self.running]

    def returns(self, discount: float) -> np.ndarray:
        rewards = np.where(self.running, self.values["reward"], 0.0)
        return rewards @ discount ** np.arange(rewards.shape[1])


def simulate(domain: gss.Domain) -> Sample:
    def episode(key: Array, guided: Array) -> tuple[Array, dict[str, Array]]:
        def step(carry: tuple[Array, Array], key: Array) -> tuple[Any, Any]:
            s, running = carry
            action_key, noise_key = jax.random.split(key)
            random_action = domain.actions.sample(action_key).astype(s.dtype)
            a = jnp.where(guided, domain.guide_action(s, random_action), random_action)
            xi = jax.random.normal(noise_key, (domain.noise_dim,), s.dtype)
            sp = jnp.asarray(domain.step(s, a, xi), s.dtype)
            values = {"s": s, "a": a, "xi": xi, "step": sp, "reward": domain.reward(s, a, sp)}
            if domain.guide is not None:
                values["guide"] = domain.guide(s)
            if domain.model is not None:
                values["model"] = domain.simulate(s, a, xi)
            if domain.log_density is not None:
                values["log_density"] = domain.log_density(s, a, values.get("model", sp))
            goes_on = running & ~domain.is_terminal(sp) & jnp.isfinite(sp).all()
            recorded = {name: jnp.asarray(value, float) for name, value in values.items()}
            return (jnp.where(goes_on, sp, s), goes_on), (running, recorded)

        start_key, steps_key = jax.random.split(key)
        start = jnp.asarray(domain.initial(start_key), float)
        keys = jax.random.split(steps_key, min(domain.horizon, MAX_STEPS))
        return jax.lax.scan(step, (start, ~domain.is_terminal(start)), keys)[1]

    guided = (np.arange(EPISODES) < EPISODES // 2) & (domain.guide is not None)
    keys = jax.random.split(jax.random.key(0), EPISODES)
    running, values = jax.jit(lambda *batch: jax.lax.map(lambda row: episode(*row), batch))(keys, guided)
    return Sample(guided, np.asarray(running), {name: np.asarray(value, np.float64) for name, value in values.items()})
