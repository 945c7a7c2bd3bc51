"""MuJoCo's own `mj_step` as an external step, from rows (qpos, qvel, act, controls) to rows (qpos, qvel, act)."""

import copy
import ctypes
import functools
from pathlib import Path
from typing import Any

import numpy as np

from gss.adapters.extras import library

_POINTER = ctypes.c_size_t  # Numba passes an address as a whole number
_alive: list[Any] = []  # what compiled programs point to, since they may outlast their domain


class Engine:
    def __init__(self, model: Any, frame_skip: int) -> None:
        self._mujoco, self._model, self._frame_skip = library("mujoco"), copy.copy(model), frame_skip
        # Left to itself, MuJoCo starts a simulation that diverges again from rest.
        self._model.opt.disableflags |= int(self._mujoco.mjtDisableBit.mjDSBL_AUTORESET)

    def new_data(self) -> Any:
        """With each warning counted once already: MuJoCo writes the first of a kind to a file in the current folder."""
        data = self._mujoco.MjData(self._model)
        for warning in data.warning:
            warning.number = 1
        return data

    @functools.cached_property
    def address(self) -> int:
        """Of the C function. Each row starts at time 0 with a cold solver, so it depends on no row before it."""
        import numba  # which takes a moment, and which most domains never need

        mujoco, frame_skip, parts = self._mujoco, self._frame_skip, self._mujoco.mjtState
        physics = int(parts.mjSTATE_QPOS | parts.mjSTATE_QVEL | parts.mjSTATE_ACT)
        given, forgotten = physics | int(parts.mjSTATE_CTRL), int(parts.mjSTATE_TIME | parts.mjSTATE_WARMSTART)
        watched = physics | int(parts.mjSTATE_WARMSTART)  # which holds the last accelerations
        n, m, largest = mujoco.mj_stateSize(self._model, physics), self._model.nu, mujoco.mjMAXVAL
        own_data, buffer_size = self.new_data(), 1 + mujoco.mj_stateSize(self._model, watched)
        model, data = self._model._address, own_data._address

        engine = ctypes.CDLL(str(next(_libraries(mujoco))))
        mj_step = ctypes.CFUNCTYPE(None, _POINTER, _POINTER)(("mj_step", engine))
        of_state = ctypes.CFUNCTYPE(None, _POINTER, _POINTER, _POINTER, ctypes.c_int)
        set_state, get_state = of_state(("mj_setState", engine)), of_state(("mj_getState", engine))
        # XLA may call from several threads. Python's plain locks work on every system, and need no interpreter.
        lock = ctypes.CFUNCTYPE(_POINTER)(("PyThread_allocate_lock", ctypes.pythonapi))()
        acquire = ctypes.CFUNCTYPE(ctypes.c_int, _POINTER, ctypes.c_int)(("PyThread_acquire_lock", ctypes.pythonapi))
        release = ctypes.CFUNCTYPE(None, _POINTER)(("PyThread_release_lock", ctypes.pythonapi))

        @numba.njit
        def is_sound(numbers: np.ndarray) -> bool:
            sound = True
            for number in numbers:
                sound &= abs(number) <= largest  # false for NaN
            return sound

        def step(count: int, inputs: Any, outputs: Any) -> None:
            rows, results = numba.carray(inputs, (count, n + m)), numba.carray(outputs, (count, n))
            zeros, reached = np.zeros(buffer_size), np.zeros(buffer_size)
            acquire(lock, 1)
            for row in range(count):
                set_state(model, data, zeros.ctypes.data, forgotten)
                set_state(model, data, rows[row].ctypes.data, given)
                sound = is_sound(rows[row])
                for _ in range(frame_skip):
                    if sound:
                        mj_step(model, data)
                        get_state(model, data, reached.ctypes.data, watched)
                        sound = is_sound(reached)
                for i in range(n):
                    results[row, i] = reached[i] if sound else np.nan
            release(lock)

        numbers = numba.types.CPointer(numba.float64)
        compiled: Any = numba.cfunc(numba.void(numba.int64, numbers, numbers))(step)
        _alive.append((compiled, self._model, own_data))
        return compiled.address

    def trajectory(self, controls: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The states [steps, n] before and after each of `controls` [steps, m], as `mj_step` runs on from rest."""
        data = self.new_data()
        states = [np.concatenate([data.qpos, data.qvel, data.act])]
        for control in controls:
            data.ctrl = control
            if (after := self._advanced(data)) is None:
                break
            states.append(after)
        return np.array(states)[:-1], np.array(states)[1:]

    def from_cold(self, states: np.ndarray, controls: np.ndarray) -> np.ndarray:
        """What the C function gives for these rows. Compiling that would add seconds to every load of a domain."""
        data, results = self.new_data(), np.full_like(states, np.nan)
        for result, state, control in zip(results, states, controls, strict=False):
            data.qpos, data.qvel, data.act = np.split(state, [self._model.nq, self._model.nq + self._model.nv])
            data.ctrl, data.time, data.qacc_warmstart = control, 0.0, 0.0
            if (after := self._advanced(data)) is not None:
                result[:] = after
        return results

    def _advanced(self, data: Any) -> np.ndarray | None:
        """None once the simulation diverges."""
        for _ in range(self._frame_skip):
            self._mujoco.mj_step(self._model, data)
            after = np.concatenate([data.qpos, data.qvel, data.act])
            if not (np.abs([*after, *data.qacc]) <= self._mujoco.mjMAXVAL).all():
                return None
        return after


def _libraries(mujoco: Any) -> Any:
    """The engine that the Python package has loaded, under its name on any system."""
    folder = Path(mujoco.__file__).parent
    return (path for name in ("libmujoco*", "mujoco.dll") for path in folder.glob(name))
