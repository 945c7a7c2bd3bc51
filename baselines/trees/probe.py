"""What a tree's rollouts would see on a domain: the returns of many first actions, each followed by the guide.

Shapes: S states, K actions, M scenarios of the noise, and L lookaheads.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

import gss
from gss import rollouts
from gss.adapters.julia import model as julia_model
from gss.compiler.domains import has_external_step

# States, actions and scenarios. A step of physics is not vectorised, and can cost a thousand times as much.
_SIZES, _EXTERNAL_SIZES = (32, 128, 16), (8, 32, 4)
_LEAST_SPREAD = 0.01  # of the size of returns, for a guide that fails alike after every action
_SEED = 2**31  # far from any seed that a suite reports


class Probe(NamedTuple):
    lookaheads: np.ndarray  # [L], doubling up to the horizon
    returns: np.ndarray  # [L, S, K, M]. A state's first action is the guide's, and its actions share their scenarios
    steps: np.ndarray  # [L]: of a rollout, on average

    def spread(self, index: int = -1) -> float:
        """The standard deviation of the returns that a root sees at one lookahead. It is never 0."""
        returns = self.returns[index]
        return float(max(np.sqrt(returns.var(axis=(1, 2)).mean()), _LEAST_SPREAD * np.abs(returns).mean())) or 1.0


@functools.lru_cache(maxsize=4)
def probe(domain: gss.Domain) -> Probe:
    """From states along the guide's episodes in the planning model. Without a guide, actions are random."""
    lookaheads = np.unique(np.minimum(2 ** np.arange(domain.horizon.bit_length() + 1), domain.horizon))
    is_costly = has_external_step(domain) and not julia_model.origin_of(domain)
    states, *sizes = _EXTERNAL_SIZES if is_costly else _SIZES
    keys = jax.random.split(jax.random.key(np.uint32(_SEED)), states)
    returns, steps = jax.jit(lambda keys: lax.map(lambda key: _from_one_state(domain, key, lookaheads, *sizes), keys))(
        keys
    )
    returns = np.moveaxis(np.asarray(returns, np.float64), 1, 0)
    finite = np.isfinite(returns)
    worst = returns.min(initial=0.0, where=finite)
    return Probe(lookaheads, np.where(finite, returns, worst), np.asarray(steps, np.float64).mean(axis=0))


def _guided(domain: gss.Domain, key: Array, state: Array) -> Array:
    return domain.actions.sample(key, ()) if domain.guide is None else domain.guide_action(state)


def _visited(domain: gss.Domain, key: Array) -> tuple[Array, Array]:
    """One state of an episode, each as likely as any other, and the steps left there."""

    def step(carry: Any, t: Array) -> tuple[Any, None]:
        state, going, kept, kept_at = carry
        action_key, noise_key, keep_key = jax.random.split(jax.random.fold_in(steps_key, t), 3)
        keep = going & (jax.random.uniform(keep_key) * (t + 1) < 1)
        noise = jax.random.normal(noise_key, (domain.noise_dim,))
        after = domain.simulate(state, _guided(domain, action_key, state), noise)
        going &= ~domain.is_terminal(after) & jnp.isfinite(after).all()
        return (after, going, jnp.where(keep, state, kept), jnp.where(keep, t, kept_at)), None

    start_key, steps_key = jax.random.split(key)
    start = jnp.asarray(domain.initial(start_key), float)
    times = jnp.arange(domain.horizon)
    (_, _, state, t), _ = lax.scan(step, (start, jnp.array(True), start, times[0]), times)
    return state, domain.horizon - t


def _from_one_state(
    domain: gss.Domain, key: Array, lookaheads: np.ndarray, actions: int, scenarios: int
) -> tuple[Array, Array]:
    """The returns [L, K, M], and the mean steps of a rollout [L]."""
    state_key, action_key, steps_key = jax.random.split(key, 3)
    root, steps_left = _visited(domain, state_key)
    firsts = domain.actions.sample(action_key, (actions,))
    firsts = firsts.at[0].set(_guided(domain, action_key, root))

    def rollout(first: Array, key: Array) -> tuple[Array, Array]:
        def step(t: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
            state, weight, totals, steps = carry
            action_key, noise_key = jax.random.split(jax.random.fold_in(key, t))
            action = jnp.where(t == 0, first, _guided(domain, action_key, state))
            noise = jax.random.normal(noise_key, (domain.noise_dim,))
            after, reward, discount = rollouts.transition(domain, state, action, noise)
            counts = (t < lookaheads) & (weight > 0)
            later = discount * domain.heuristic_value(after, steps_left - t - 1)
            gained = reward + jnp.where((t + 1 == lookaheads) & (discount > 0), later, 0.0)
            return after, weight * discount, totals + jnp.where(counts, weight * gained, 0.0), steps + counts

        zeros = jnp.zeros(len(lookaheads))
        return lax.fori_loop(0, steps_left, step, (root, jnp.ones(()), zeros, zeros))[2:]

    every = jax.vmap(jax.vmap(rollout, (None, 0), 1), (0, None), 1)
    returns, steps = every(firsts, jax.random.split(steps_key, scenarios))
    return returns, steps.mean(axis=(1, 2))
