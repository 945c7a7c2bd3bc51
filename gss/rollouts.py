"""The one rollout: a batch of simulated trajectories under a policy, and the gradient of their returns.

Shapes: n is the length of a state and m of an action. The batch comes last and has one or two axes, written `...`.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from gss.compiler import tiles
from gss.compiler.loop import map_columns, scan
from gss.compiler.steps import Loop, Vectors, Windows
from gss.domain import Domain
from gss.errors import InputError
from gss.sampling import random

# Drawing noise costs more than stepping, so `guide_returns` reads each step's noise from a window of one pool. The
# window moves this far a step: a prime, so that two rollouts never meet the same draw at the same step.
_WINDOW_STRIDE = 67
_NUMBERS_PER_ROLLOUT = 32  # about what a step holds in the cache, which sets the size of a tile

# (the step, from 0; a state [n]; this step's vector of each input, if there are any) -> the action [m]
Policy = Callable[..., Array]


class Trajectories(NamedTuple):
    """Read the fields by name: more may be added."""

    returns: Array  # [...], discounted
    lengths: Array  # [...]: the steps that each took before it ended
    recorded: Array | None  # [steps, k, ...]; 0 once a trajectory has ended
    states: Array  # [n, ...]: where those that have not ended are
    weights: Array  # [...]: their discount so far; 0 for the others


class Step(NamedTuple):
    """One step of one trajectory."""

    t: Array
    state: Array  # [n]
    action: Array  # [m], before it is clipped
    reward: Array  # discounted to the start
    weight: Array  # the discount so far


def rollout(
    domain: Domain,
    policy: Policy,
    starts: Array,
    noise: Array,
    steps: Array | int,
    inputs: Sequence[Array] = (),
    record: Callable[[Step], Array] | None = None,
    *,
    pooled: bool = False,
) -> Trajectories:
    """Follow `policy` in the domain's planning model, for `steps` or until every trajectory has ended. Pure.

    Args:
        domain: The problem.
        policy: A function of (step, state [n], *inputs) that returns an action [m], which is then clipped.
        starts: The first states [n, ...].
        noise: Standard normal [most steps, noise_dim, ...]. An axis of the batch that is 1 is shared.
        steps: How many to take. It may be traced.
        inputs: Arrays [most steps or 1, k, ...], shared likewise, of which the policy gets one vector [k] each.
        record: A function of a step's `t`, `state`, `action`, `reward` and `weight` that gives a vector to keep.
        pooled: Whether to sum the records over the first of two axes of the batch.

    Raises:
        InputError: If `starts`, `noise` or the policy's result has the wrong shape.
    """
    _check_shapes(domain, jnp.shape(starts), jnp.shape(noise), pooled)

    def checked(*arguments: Array) -> Array:
        action = jnp.asarray(policy(*arguments))
        if action.shape != (domain.actions.dim,):
            raise InputError(f"The policy returns shape {action.shape}. Make it return ({domain.actions.dim},).")
        return action

    return _roll(domain, checked, domain.actions.clip, starts, [noise, *inputs], steps, len(noise), record, pooled)


def _check_shapes(domain: Domain, starts: tuple[int, ...], noise: tuple[int, ...], pooled: bool) -> None:
    batch = starts[1:]
    if len(batch) not in (1, 2) or starts[0] != domain.state_dim:
        raise InputError(f"`starts` has shape {starts}. Make it [{domain.state_dim}, ...], with 1 or 2 batch axes.")
    if pooled and len(batch) == 1:
        raise InputError(f"`starts` has shape {starts}, but `pooled` needs two batch axes. Add one.")
    fits = len(noise[2:]) == len(batch) and all(size in (1, full) for size, full in zip(noise[2:], batch, strict=True))
    if not fits or noise[1] != domain.noise_dim or not noise[0]:
        wanted = ", ".join(map(str, (domain.noise_dim, *batch)))
        raise InputError(f"`noise` has shape {noise}. Make it [most steps, {wanted}]; a batch axis may also be 1.")


def _roll(
    domain: Domain,
    policy: Policy,
    clip: Callable[[Array], Array],
    starts: Array,
    inputs: Sequence[Array | Windows],
    steps: Array | int,
    most_steps: int,
    record: Callable[[Step], Array] | None = None,
    pooled: bool = False,
) -> Trajectories:
    def step(t: Array, carry: Vectors, inputs: Vectors) -> tuple[Vectors, Vectors, Array]:
        state, (weight, total, length) = carry
        weight = jnp.where(domain.is_terminal(state), 0.0, weight)
        wanted = policy(t, state, *inputs[1:])
        action = clip(wanted).astype(state.dtype)
        after = domain.simulate(state, action, inputs[0])
        reward = jnp.where(weight > 0, weight * domain.reward(state, action, after), 0.0)
        kept = () if record is None else (jnp.where(weight > 0, record(Step(t, state, wanted, reward, weight)), 0.0),)
        account = jnp.stack([domain.discount * weight, total + reward, length + jnp.where(weight > 0, 1.0, 0.0)])
        return (after, account), kept, weight > 0

    account = jnp.zeros((3, *starts.shape[1:])).at[0].set(1.0)
    loop = Loop(step, most_steps, records="pooled" if pooled else "each")
    (states, (weights, returns, lengths)), recorded = scan(loop, (jnp.asarray(starts, float), account), inputs, steps)
    ended = jnp.vectorize(domain.is_terminal, signature="(n)->()")(jnp.moveaxis(states, 0, -1))
    return Trajectories(returns, lengths, recorded[0] if recorded else None, states, jnp.where(ended, 0.0, weights))


def beyond(domain: Domain, played: Trajectories, steps_left: Array | int) -> Array:
    """What the heuristic expects [...] after each of the trajectories, with so many `steps_left` there; discounted."""
    if domain.heuristic is None:
        return jnp.zeros(())
    (values,) = map_columns(lambda state: (domain.heuristic_value(state, steps_left)[None],), played.states)
    return jnp.where(played.weights > 0, played.weights * values[0], 0.0)


def transition(domain: Domain, state: Array, action: Array, noise: Array) -> tuple[Array, Array, Array]:
    """For one `state` [n]: the successor, the reward, and the discount, which is 0 if the successor is terminal."""
    after = domain.simulate(state, action, noise)
    reward = jnp.asarray(domain.reward(state, action, after), float)
    return after, reward, jnp.where(domain.is_terminal(after), 0.0, domain.discount)


def outer_sums(
    step: Callable[..., tuple[Array, Vectors]], carry: Array, inputs: Sequence[Array], steps: Array
) -> Vectors:
    """Go back over recorded trajectories, from the last of `steps` to the first, and sum outer products.

    `step` is a function of (step, carried vector, a vector of each of `inputs` [most steps, k, batch]). It returns the
    next carried vector, and vectors (a, b, c, d, ...) for the sums of a bᵀ, c dᵀ and so on. `carry` is [any, batch].
    """

    def backwards(t: Array, carried: Vectors, vectors: Vectors) -> tuple[Vectors, Vectors, Any]:
        after, factors = step(t, *carried, *vectors)
        return (after,), factors, True

    return scan(Loop(backwards, len(inputs[0]), reverse=True, records="outer"), (carry,), inputs, steps)[1]


def guide_returns(domain: Domain, key: Array, states: Array, steps_left: Array, most_steps: int) -> tuple[Array, Array]:
    """The return and the length [count] of one rollout from each of `states` [count, n], each on noise of its own.

    Without a guide the actions are random. After `most_steps`, the heuristic stands for the rest.
    """
    steps = jnp.minimum(steps_left, most_steps)

    def tile(number: Array, starts: Array) -> tuple[Array, Array]:
        noise_key, action_key = random.split(random.fold(key, number), 2)
        length = len(starts) + _WINDOW_STRIDE * most_steps
        pools = [random.normal(noise_key, (domain.noise_dim, length))]
        if domain.guide is None:
            pools.append(random.actions(action_key, domain.actions, (length,)).T)
        inputs = [Windows(pool, _WINDOW_STRIDE) for pool in pools]
        played = _roll(
            domain, lambda t, *vectors: domain.guide_action(*vectors), lambda a: a, starts.T, inputs, steps, most_steps
        )
        return played.returns + beyond(domain, played, steps_left - steps), played.lengths

    return tiles.map_tiles(tile, (states,), tiles.rows_per_tile(_NUMBERS_PER_ROLLOUT))
