"""The one true environment, and the timed loop that plays an episode in it."""

import json
import math
import time
import traceback
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import DTypeLike

import gss
from analysis.limits import OVERRUN
from baselines.agent import Agent, diagnostics_of
from benchmarks.execution.messages import failure
from benchmarks.results.digests import digest
from gss.adapters.julia import failures as julia_failures
from gss.adapters.julia import process as julia_process
from gss.loading.references import is_library

_LEAST_CPU_SHARE = 0.9  # of the wall time; with less, something else had the core
_LEAST_LOST_SECONDS = 0.02  # one time slice lost from a very short episode says nothing about the machine
_LONGEST_DIAGNOSTIC = 200  # characters
_WARM_UP_SEED = 2**32 - 1  # the last seed, which a suite is least likely to report


def planner_seed(seed: int) -> int:
    """The seed of the planner's stream, which is unrelated to the environment's."""
    return int(digest(["planner", seed])[:8], 16)


def on_cpu(shape: tuple[int, ...], dtype: DTypeLike) -> jax.ShapeDtypeStruct:
    """An argument for `lower` that makes the function compile for the CPU, also on a worker that has a GPU."""
    # Newer JAX deprecates the class in favour of the function.
    sharding = getattr(jax.sharding, "make_single_device_sharding", None) or jax.sharding.SingleDeviceSharding
    return jax.ShapeDtypeStruct(shape, dtype, sharding=sharding(jax.devices("cpu")[0]))


class Environment:
    """A domain's true dynamics, compiled for the CPU. The start depends on the seed, the noise on seed and step."""

    def __init__(self, domain: gss.Domain) -> None:
        self.domain = domain
        self._real = real = np.dtype(jnp.result_type(float))

        def key(clock: jax.Array) -> jax.Array:
            return jax.random.fold_in(jax.random.key(clock[0]), clock[1])

        def packed(state: jax.Array, reward: Any) -> jax.Array:  # one array, as each transfer costs microseconds
            return jnp.concatenate([state, jnp.array([reward, domain.is_terminal(state)], real)])

        def start(clock: jax.Array) -> jax.Array:
            return packed(jnp.asarray(domain.initial(key(clock)), real), 0.0)

        def step(pair: jax.Array, clock: jax.Array) -> jax.Array:
            state, action = pair[: domain.state_dim], pair[domain.state_dim :]
            noise = jax.random.normal(key(clock), (domain.noise_dim,), real)
            successor = jnp.asarray(domain.step(state, action, noise), real)
            return packed(successor, domain.reward(state, action, successor))

        clock, pair = on_cpu((2,), np.uint32), on_cpu((domain.state_dim + domain.actions.dim,), real)
        self._start = jax.jit(start).lower(clock).compile()
        self._step = jax.jit(step).lower(pair, clock).compile()

    def start(self, seed: int) -> tuple[np.ndarray, bool]:
        """The first state [n], in float64, and whether it is terminal."""
        result = np.asarray(self._start(np.array([seed, 0], np.uint32))).astype(np.float64)
        return result[:-2], bool(result[-1])

    def step(self, state: np.ndarray, action: np.ndarray, seed: int, step: int) -> tuple[np.ndarray, float, bool]:
        """The next state, the reward and whether the episode has ended, after decision number `step` (from 0)."""
        pair = np.concatenate([state, action], dtype=self._real)
        result = np.asarray(self._step(pair, np.array([seed, step + 1], np.uint32))).astype(np.float64)
        return result[:-2], float(result[-2]), bool(result[-1])


class _Fault(Exception):
    """Something other than an exception has made the episode worthless."""


def describe(error: BaseException) -> str:
    """An exception in one line, with the innermost line of code that is not a library's."""
    text = " ".join(str(error).split())
    if isinstance(error, _Fault | gss.InputError):
        return julia_failures.explained(text)
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if not is_library(frame.filename)]
    place = f" at {Path(frames[-1].filename).name}:{frames[-1].lineno}" if frames else ""
    return julia_failures.explained(f"{type(error).__name__}{place}: {text}")


def warm_up(environment: Environment, agent: Agent, beat: Callable[[], None]) -> str | None:
    """Make two decisions that count for nothing. Returns their error, if any."""
    return play(environment, agent, _WARM_UP_SEED, None, beat, max_steps=2).get("error")


def play(
    environment: Environment,
    agent: Agent,
    seed: int,
    budget: float | None,
    beat: Callable[[], None] = lambda: None,
    max_steps: int | None = None,
    trajectory: list[tuple[np.ndarray, np.ndarray, float, np.ndarray]] | None = None,
    decisions: list[dict[str, Any]] | None = None,
) -> dict[str, Any]:
    """One episode's columns of the store.

    `beat` is called before each decision, outside its timing. `trajectory` collects (state, action, reward, successor),
    and `decisions` the time, the work and the planner's diagnostics of each.
    """
    domain = environment.domain
    times: list[float] = []
    iterations: list[float] = []
    undiscounted = discounted = cpu = work = 0.0
    steps, culprit = 0, "domain"
    try:
        julia_failures.forget()
        state, done = environment.start(seed)
        if not np.isfinite(state).all():
            raise _Fault(f"its initial state is not finite (NaN or infinity): {state.tolist()}")
        culprit = "planner"
        agent.reset(planner_seed(seed))
        while not done and steps < min(domain.horizon, max_steps or domain.horizon):
            beat()
            culprit, observed = "planner", state.copy()
            cpu_start, start = _cpu_seconds(), time.perf_counter()
            decision = agent.act(observed, domain.horizon - steps)
            action = np.array(decision.action, np.float64, ndmin=1)  # waits for the device
            times.append(time.perf_counter() - start)
            cpu += _cpu_seconds() - cpu_start
            work += float(decision.work)
            if decision.iterations is not None and not math.isnan(decision.iterations):
                iterations.append(float(decision.iterations))
            if decisions is not None:
                counts = {"work": decision.work, "iterations": decision.iterations}
                decisions.append({"time": times[-1], **counts, "diagnostics": _plain(diagnostics_of(agent))})
            if not domain.actions.contains(action):
                raise _Fault(_bad_action(decision.action, action, domain))
            culprit = "domain"
            successor, reward, done = environment.step(state, action, seed, steps)
            if not (math.isfinite(reward) and np.isfinite(successor).all()):
                raise _Fault(
                    f"it gave NaN or infinity: next state {successor.tolist()} and reward {reward}, "
                    f"from state {state.tolist()} and action {action.tolist()}"
                )
            if trajectory is not None:
                trajectory.append((state, action, reward, successor))
            undiscounted += reward
            discounted += domain.discount**steps * reward
            state, steps = successor, steps + 1
        julia_failures.warn()
        row = {"status": "ok", "undiscounted_return": undiscounted, "discounted_return": float(discounted)}
        row["last_state"] = json.dumps(state.tolist())
    except (Exception, SystemExit) as error:
        row = failure("error", f"The {culprit} failed at step {steps}: {describe(error)}")
    return row | {"steps": steps} | _timing(times, cpu, work, iterations, budget)


def _plain(diagnostics: Mapping[str, Any]) -> dict[str, float | str]:
    """Each as a number if it is one, and else as text."""

    def plain(value: Any) -> float | str:
        is_number = isinstance(value, int | float) or (getattr(value, "size", 0) == 1 and value.dtype.kind in "biuf")
        return float(np.reshape(value, ())) if is_number else str(value)[:_LONGEST_DIAGNOSTIC]

    return {str(name): plain(value) for name, value in diagnostics.items()}


def _cpu_seconds() -> float:
    return time.process_time() + julia_process.cpu_seconds()


def _bad_action(returned: object, action: np.ndarray, domain: gss.Domain) -> str:
    if returned is None:
        return "it returned None instead of an action"
    if action.shape != (domain.actions.dim,):
        return f"its action has shape {action.shape} instead of ({domain.actions.dim},)"
    if np.isnan(action).any():
        return f"its action holds NaN: {action.tolist()}"
    return f"its action {action.tolist()} is out of bounds: the actions are {domain.actions}"


def _timing(
    times: list[float], cpu: float, work: float, iterations: list[float], budget: float | None
) -> dict[str, Any]:
    if not times:
        return {}
    wall = sum(times)
    return {
        "decision_time_mean": wall / len(times),
        "decision_time_max": max(times),
        "work_mean": None if math.isnan(work) else work / len(times),
        "iterations_mean": sum(iterations) / len(iterations) if iterations else None,
        "overrun_rate": sum(taken > OVERRUN * budget for taken in times) / len(times) if budget else None,
        "cpu_share": cpu / wall,
        "disturbed": is_disturbed(cpu, wall),
    }


def is_disturbed(cpu: float, wall: float) -> bool:
    """Whether timed work went without a processor for a part of `wall` seconds that matters."""
    return cpu < _LEAST_CPU_SHARE * wall and wall - cpu > _LEAST_LOST_SECONDS
