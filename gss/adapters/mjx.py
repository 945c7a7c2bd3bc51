"""A MuJoCo model as a domain.

On a CPU its step is MuJoCo's own engine, for the environment and for every planner. MJX stands in only where that
cannot go, on a GPU and in an exported file, and only if the two agree.
"""

import functools
import os
import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gss.adapters.extras import library
from gss.adapters.mujoco_engine import Engine
from gss.compiler.external import ExternalStep
from gss.errors import CannotRun, InputError, spreads, whole_number
from gss.loading import precision
from gss.spaces import Box, Finite

_TRIAL_STEPS = 64  # under random actions, on which another way to step is compared with `mj_step`
_MOST_ERROR = 0.01  # of a cold solver, as a share of how far the velocities move
_MOST_MJX_ERROR = 0.05  # likewise; MJX finds contacts in its own way, and runs in float32


def domain_fields(source: Any, frame_skip: int, action_noise: Any, fields: dict[str, Any]) -> dict[str, Any]:
    """The fields of the domain that `Domain.from_mjx` makes of these arguments."""
    model, frame_skip = _model(source), whole_number("frame_skip", frame_skip)
    for name in fields.keys() & {"step", "noise_dim"}:
        raise InputError(f"`{name}` follows from the MuJoCo model and `action_noise`. Leave it out.")
    _refuse_hidden_state(model)
    deviations, actions = spreads("action_noise", action_noise, model.nu), fields.get("actions") or _box(model)
    noisy, rest = bool(deviations.any()), np.concatenate([model.qpos0, np.zeros(model.nv + model.na)])
    physics = _Physics(model, frame_skip, actions)
    physics.warn_of_a_warm_start()
    advance = ExternalStep(lambda: physics.engine.address, len(rest), physics.definition(), physics.checked_mjx)

    def step(s: Array, a: Array, xi: Array) -> Array:
        if s.shape != rest.shape or a.shape != (model.nu,):
            raise InputError(f"The model has states (qpos, qvel, act) of length {len(rest)}, and {model.nu} controls")
        return advance(jnp.concatenate([s, a + deviations * xi if noisy else a], dtype=float))

    def reward(s: Array, a: Array, s_next: Array) -> Array:
        """A step that diverges is a failure, even if its reward is a constant for staying alive."""
        return jnp.where(jnp.isnan(s_next[0]), jnp.nan, fields["reward"](s, a, s_next))

    defaults = {"name": "mjx", "initial": lambda key: jnp.asarray(rest), "actions": actions}
    own = {"step": step, "noise_dim": model.nu * noisy} | ({"reward": reward} if callable(fields.get("reward")) else {})
    return defaults | fields | own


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


def _refuse_hidden_state(model: Any) -> None:
    mujoco = library("mujoco")
    sleeps = model.opt.enableflags & int(mujoco.mjtEnableBit.mjENBL_SLEEP)
    for is_there, what, fix in [
        (model.actuator_delay.any(), "an actuator's `delay`", 'Remove it, or model the lag by dyntype="filter"'),
        (model.npluginstate, "a plugin", "Remove the plugin"),
        (mujoco.mj_stateSize(model, mujoco.mjtState.mjSTATE_PLASTIC), "plastic deformation", "Remove the plasticity"),
        (sleeps, "the flag `sleep`", "Disable it"),
    ]:
        if is_there:
            raise InputError(f"A domain's state is (qpos, qvel, act), but {what} in this model needs more. {fix}.")


class _Physics:
    """The ways to step one model, and how well they agree."""

    def __init__(self, model: Any, frame_skip: int, actions: Any) -> None:
        self._model, self._frame_skip, self.engine = model, frame_skip, Engine(model, frame_skip)
        suits = isinstance(actions, Box | Finite) and actions.dim == model.nu  # the domain refuses any other
        low, high = (actions.low, actions.high) if suits else (0.0, 0.0)
        self._controls = np.random.default_rng(0).uniform(low, high, (_TRIAL_STEPS, model.nu))
        self._before, self._after = self.engine.trajectory(self._controls)
        self._mjx: dict[bool, Callable[[Array], Array]] = {}

    def definition(self) -> list[Any]:
        options = {name: getattr(self._model.opt, name) for name in dir(self._model.opt) if not name.startswith("_")}
        fields = {name: getattr(self._model, name) for name in dir(self._model) if not name.startswith("_")}
        arrays = {name: value.copy() for name, value in fields.items() if isinstance(value, np.ndarray)}
        return [self._frame_skip, {name: np.array(value) for name, value in options.items()}, arrays]

    def warn_of_a_warm_start(self) -> None:
        error = self._error(self.engine.from_cold(self._before, self._controls))
        if error > _MOST_ERROR:
            warnings.warn(
                f"This MuJoCo model's solver leans on its warm start, which a domain's state does not hold. So a step "
                f"differs by {error:.0%} from one in a running simulation, for the environment and all planners "
                "alike. Raise `iterations` and `ls_iterations` in its <option>.",
                stacklevel=4,
            )

    def checked_mjx(self) -> Callable[[Array], Array]:
        """MJX's step of one row (state, controls), in the precision that JAX is set to."""
        doubles = precision.is_double()
        if doubles not in self._mjx:
            step = self._mjx_step()
            rows = np.hstack([self._before, self._controls[: len(self._before)]]).astype(jnp.result_type(float))
            # Compiled ahead of time, so that it runs even while a planner is being traced.
            found = jax.jit(functools.partial(jax.lax.map, step)).lower(rows).compile()(rows)
            if not (error := self._error(found)) <= _MOST_MJX_ERROR:
                raise CannotRun(
                    f"MJX's step of this model differs from MuJoCo's own by {error:.0%}, so it cannot stand in on a "
                    "GPU or in an exported file. Run on a CPU, or take out of the model what MJX does not cover."
                )
            self._mjx[doubles] = step
        return self._mjx[doubles]

    def _mjx_step(self) -> Callable[[Array], Array]:
        mjx, model = library("mujoco.mjx"), self._model
        try:
            with jax.ensure_compile_time_eval():
                placed, blank = mjx.put_model(model), mjx.make_data(model)
        except NotImplementedError as error:
            raise CannotRun(f"MJX cannot step this model ({error}). Run it on a CPU, and do not export it.") from None

        def step(row: Array) -> Array:
            qpos, qvel, act, controls = jnp.split(row, np.cumsum([model.nq, model.nv, model.na]))
            start = blank.replace(qpos=qpos, qvel=qvel, act=act, ctrl=controls)

            def substep(_: Array, carried: tuple[Array, ...]) -> tuple[Array, ...]:
                names = "qpos", "qvel", "act", "qacc_warmstart"
                data = mjx.step(placed, start.replace(**dict(zip(names, carried, strict=True))))
                return tuple(getattr(data, name) for name in names)

            carried = qpos, qvel, act, jnp.zeros_like(qvel)
            return jnp.concatenate(jax.lax.fori_loop(0, self._frame_skip, substep, carried)[:3])

        return jax.jit(step)

    def _error(self, successors: Any) -> float:
        """Of other `successors` for the trial's states, as a share of how far the velocities move in a step."""
        if not len(self._before):
            return 0.0
        velocities = slice(self._model.nq, self._model.nq + self._model.nv)
        found, before, after = (np.asarray(x)[:, velocities] for x in (successors, self._before, self._after))
        error, moved = np.abs(found - after).sum(), np.maximum(np.abs(after - before), np.abs(found - before)).sum()
        return float(error / moved) if error else 0.0
