"""The environments of gymnax (Lange, 2022) as domains: `gymnax/ID`."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from gss.adapters.extras import library
from gss.domain import Domain
from gss.errors import InputError, suggest
from gss.spaces import Box, Finite


def load(name: str, /, horizon: int | None = None, discount: float = 1.0, **params: Any) -> Domain:
    """The environment `name`, with these of its `params`. Planners see its whole state, and not its observation.

    The `horizon` is its time limit by default.
    """
    gymnax = library("gymnax", "gymnax")
    known = {registered.lower(): registered for registered in gymnax.registered_envs}
    if name.lower() not in known:
        raise InputError(f"gymnax has no environment '{name}'. {suggest(name, known.values())}")
    name = known[name.lower()]
    environment, defaults = gymnax.make(name)
    accepted = [field.name for field in dataclasses.fields(defaults)]
    for key in params.keys() - accepted:
        raise InputError(
            f"'gymnax/{name}' has no parameter '{key}'. {suggest(key, [*accepted, 'horizon', 'discount'])}"
        )
    chosen = defaults.replace(**{key: jnp.asarray(x) if isinstance(x, list) else x for key, x in params.items()})
    space = environment.action_space(chosen)

    def step(key: Array, state: Any, action: Array) -> tuple[Any, Array, Array]:
        own = jnp.rint(action[0]).astype(int) if hasattr(space, "n") else action.reshape(space.shape)
        return environment.step_env(key, state, own, chosen)[1:4]

    return Domain.from_simulator(
        name=f"gymnax/{name}",
        reset=lambda key: environment.reset_env(key, chosen)[1],
        step=step,
        actions=_actions(name, space),
        horizon=int(chosen.max_steps_in_episode) if horizon is None else horizon,
        discount=discount,
    )


def _actions(name: str, space: Any) -> Box | Finite:
    if hasattr(space, "n"):
        return Finite(np.arange(space.n)[:, None])
    if not hasattr(space, "low"):
        raise InputError(f"The actions of 'gymnax/{name}' are no Box or Discrete. Wrap it with Domain.from_simulator.")
    return Box(*(np.broadcast_to(bound, space.shape).ravel() for bound in (space.low, space.high)))
