"""Playing first actions out under a policy, on noise that they share. Shapes: m is the length of an action."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from gss.domain import Domain
from gss.graph.layer import Root
from gss.rollouts import beyond, rollout
from gss.sampling import noise, random


def returns(
    domain: Domain,
    then: Callable[[Array], Array] | None,
    root: Root,
    actions: Array,
    scenarios: int,
    most_steps: int,
    steps: Array | None = None,
) -> tuple[Array, Array]:
    """Of each of `actions` [m, count] and `then` a policy of the state or random actions, and the simulator steps.

    A rollout takes at most `most_steps`, and `steps` if those are given. The heuristic stands for the rest.
    An action may have one more coordinate, its persistence. Its difference from the policy's then fades by that factor
    at each step, where it would otherwise be gone at once.
    The returns are [count, scenarios], or [count, 1] without noise, and -inf where the model is undefined.
    The second half of the scenarios is the opposite of the first.
    """
    count, scenarios = actions.shape[1], scenarios if domain.noise_dim else 1
    length = min(domain.horizon, most_steps)
    draws = noise.antithetic(root.key, (length, domain.noise_dim, 1), scenarios)
    # The last axis lies along the lanes of a vector, so it must not be the short one.
    firsts, batch = (actions[..., None], (count, scenarios)) if scenarios > 1 else (actions[:, None], (1, count))
    starts = jnp.broadcast_to(root.state[:, None, None], (domain.state_dim, *batch))

    firsts, persistence = jnp.split(firsts, [domain.actions.dim])
    inputs = [firsts[None]]
    if then is None:
        inputs.append(random.actions(random.fold(root.key, 0), domain.actions, (length, scenarios)).mT[:, :, None])
    elif persistence.size:
        fading = persistence ** np.arange(length)[:, None, None, None]
        inputs.append((firsts - then(root.state)[:, None, None]) * fading)

    def act(t: Array, state: Array, first: Array, *others: Array) -> Array:
        later = others[0] if then is None else then(state) + sum(others)
        return jnp.where(t == 0, first, later)

    taken = jnp.minimum(root.steps_left if steps is None else steps, length)
    played = rollout(domain, act, starts, draws, taken, inputs)
    found = played.returns + beyond(domain, played, root.steps_left - taken)
    undefined = jnp.isnan(found) | ((played.weights > 0) & jnp.isnan(played.states).any(axis=0))
    return jnp.where(undefined, -jnp.inf, found).reshape(count, -1), played.lengths.sum()


def bound(outcomes: Array, errors: float) -> Array:
    """The mean of one number for each scenario, plus so many standard `errors`."""
    twins = outcomes.reshape(min(2, len(outcomes)), -1).mean(axis=0)
    found = twins.mean() + errors * twins.std() / np.sqrt(len(twins))
    return jnp.where(jnp.isnan(found), -jnp.inf, found)
