"""A MuJoCo model as a domain.

One transition is MJX's, so it can be lowered and runs on any device. On a CPU a batch of them goes to MuJoCo's own
engine, which is faster there, and needs no compiling: a planner holds a dozen copies of the step.
"""

import functools
import os
import threading
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gss.adapters.extras import library
from gss.errors import InputError, spreads, whole_number
from gss.loading import precision
from gss.spaces import Box


def domain_fields(source: Any, frame_skip: int, action_noise: Any, fields: dict[str, Any]) -> dict[str, Any]:
    """The fields of the domain that `Domain.from_mjx` makes of these arguments."""
    model, frame_skip = _model(source), whole_number("frame_skip", frame_skip)
    for name in fields.keys() & {"step", "noise_dim"}:
        raise InputError(f"`{name}` follows from the MuJoCo model and `action_noise`. Leave it out.")
    deviations = spreads("action_noise", action_noise, model.nu)
    advance, noisy = _transition(model, frame_skip), bool(deviations.any())
    rest = np.concatenate([model.qpos0, np.zeros(model.nv + model.na)])

    def step(s: Array, a: Array, xi: Array) -> Array:
        if s.shape != rest.shape or a.shape != (model.nu,):
            raise InputError(f"The model has states (qpos, qvel, act) of length {len(rest)}, and {model.nu} controls")
        return advance(s, a + deviations * xi if noisy else a)

    defaults: dict[str, Any] = {
        "name": "mjx",
        "initial": lambda key: jnp.asarray(rest),
        "actions": fields.get("actions") or _box(model),
    }
    return defaults | fields | {"step": step, "noise_dim": model.nu * noisy}


def _model(source: Any) -> Any:
    mujoco = library("mujoco")
    if isinstance(source, mujoco.MjModel):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Give `from_mjx` a mujoco.MjModel, its XML or the XML's path, not a {type(source).__name__}.")
    text = os.fspath(source)
    try:
        return (mujoco.MjModel.from_xml_string if text.lstrip().startswith("<") else mujoco.MjModel.from_xml_path)(text)
    except ValueError as error:
        raise InputError(
            f"MuJoCo cannot load the model ({' '.join(str(error).split())}). Mend its XML or its path."
        ) from error


def _box(model: Any) -> Box:
    if not model.nu or not model.actuator_ctrllimited.all():
        raise InputError("The model needs actuators that each have a `ctrlrange`. Add that, or pass `actions`.")
    return Box(*model.actuator_ctrlrange.T)


def _transition(model: Any, frame_skip: int) -> Callable[[Array, Array], Array]:
    """(state, control) -> the next state. It has no derivative, since MJX's solver has none in reverse."""
    mjx = library("mujoco.mjx")

    @functools.cache
    def traced(doubles: bool) -> Callable[[Array, Array], Array]:
        with jax.ensure_compile_time_eval():
            placed, blank = mjx.put_model(model), mjx.make_data(model)

        def substep(state: Array, control: Array) -> Array:
            qpos, qvel, act = jnp.split(state, [model.nq, model.nq + model.nv])
            data = mjx.step(placed, blank.replace(qpos=qpos, qvel=qvel, act=act, ctrl=control))
            return jnp.concatenate([data.qpos, data.qvel, data.act])

        return jax.jit(lambda state, control: jax.lax.fori_loop(0, frame_skip, lambda _, s: substep(s, control), state))

    def one(state: Array, control: Array) -> Array:
        return traced(precision.is_double())(state, control.astype(state.dtype))

    batched: Any = one
    if jax.default_backend() == "cpu":
        batched, engine = jax.custom_batching.custom_vmap(one), _Engine(model, frame_skip)

        @batched.def_vmap
        def in_the_engine(size: int, mapped: list[bool], *arrays: Array) -> tuple[Array, bool]:
            states, controls = (x if on else jnp.tile(x, (size, 1)) for x, on in zip(arrays, mapped, strict=True))
            result = jax.ShapeDtypeStruct(states.shape, states.dtype)
            return jax.pure_callback(engine, result, states, controls, vmap_method="broadcast_all"), True

    def no_derivative(*_: Any) -> Any:
        raise NotImplementedError("a MuJoCo model has no derivative here")

    transition = jax.custom_jvp(lambda state, control: batched(state, control))
    transition.defjvp(no_derivative)
    return transition


class _Engine:
    """Transitions of states [..., n] under controls [..., m], by MuJoCo itself."""

    def __init__(self, model: Any, frame_skip: int) -> None:
        self._mujoco, self._model, self._frame_skip = library("mujoco"), model, frame_skip
        self._rollout, self._data = library("mujoco.rollout").Rollout(), self._mujoco.MjData(model)
        self._lock = threading.Lock()  # XLA may call from several threads, and there is one `MjData`

    def __call__(self, states: Any, controls: Any) -> np.ndarray:
        states, model = np.asarray(states), self._model
        rows = states.reshape(-1, states.shape[-1])
        full = np.zeros((len(rows), self._mujoco.mj_stateSize(model, self._mujoco.mjtState.mjSTATE_FULLPHYSICS)))
        own = slice(1, 1 + rows.shape[1])  # after the time
        held = np.repeat(np.asarray(controls, np.float64).reshape(len(rows), 1, -1), self._frame_skip, axis=1)
        # MuJoCo would warn of a state that is not a number, and go on from rest.
        sound = np.isfinite(rows).all(axis=1) & np.isfinite(held[:, 0]).all(axis=1)
        full[:, own], after = rows, np.full_like(rows, np.nan)
        if sound.any():
            with self._lock:
                after[sound] = self._rollout.rollout(model, self._data, full[sound], held[sound])[0][:, -1, own]
        return after.reshape(states.shape)
