"""Inside a worker: building a job's agent before any timing, and playing its seeds."""

import dataclasses
import functools
import gc
import json
import math
import platform
import time
from collections.abc import Callable
from typing import Any

import jax

from baselines import counting
from baselines.agent import Agent
from benchmarks.execution import cache, episodes, machine
from benchmarks.execution.luck import Luck, Transition
from benchmarks.execution.messages import Job, Reply, failure
from benchmarks.execution.workers.process import BEAT_SECONDS, Beat
from benchmarks.planners import registry
from benchmarks.results.traces import Trace
from benchmarks.suites import loaded_domains
from gss.compiler import building, fallback
from gss.errors import InputError
from gss.loading import precision


class _Changed(Exception):
    """The code here is not the code that the driver planned with."""


@dataclasses.dataclass(frozen=True)
class _Built:
    job: Job
    domain: loaded_domains.LoadedDomain
    environment: episodes.Environment
    agent: Agent
    doubles: bool  # whether the planner runs in float64, as its own file or the domain's may ask
    luck: Luck | str | None  # text says why the domain's `value` cannot be used; None if it has none
    columns: dict[str, Any]  # the same in each of its rows


def _serves(built_for: Job, job: Job) -> bool:
    """Whether an agent can be kept. The key is not enough, as it covers neither the metric nor the value."""
    return (built_for.key, built_for.metric, built_for.has_value) == (job.key, job.metric, job.has_value)


def _is_as_planned(loaded: loaded_domains.LoadedDomain, job: Job) -> bool:
    """On another kind of processor, constants that NumPy works out may differ in their last bits."""
    if machine.hardware() == job.planned_on:
        return loaded.version.exact == job.exact_domain_version
    return loaded.version.rounded == job.rounded_domain_version


class Player:
    """Holds the agent of the latest job only, so that memory does not grow with the suite."""

    def __init__(self, send: Callable[[Beat], None]) -> None:
        # Planners wait for each result at once, so handing a program to another thread only costs them time.
        jax.config.update("jax_cpu_enable_async_dispatch", False)
        cache.keep_compilations()
        self._send = send
        self._built: _Built | None = None

    def play(self, job: Job, seed: int) -> Reply:
        setup = None
        if self._built is None or not _serves(self._built.job, job):
            self._built = None
            try:
                self._built, setup = self._build(job)
            except _Changed as change:
                return Reply(refusal=str(change))
            except (Exception, SystemExit) as error:
                return Reply(row=failure("error", f"Set-up failed: {episodes.describe(error)}"), in_setup=True)
        built = self._built
        trajectory: list[Transition] = []
        beat = self._beats(Beat(job.timeout, "a decision"))
        decisions: list[dict[str, Any]] | None = [] if job.keeps_trace else None
        with precision.switched(built.doubles):
            row = episodes.play(built.environment, built.agent, seed, job.budget, beat, None, trajectory, decisions)
        if decisions:
            start = trajectory[0][0] if trajectory else built.environment.start(seed)[0]
            row["trace"] = Trace.of(built.domain.domain.state_names, start, trajectory, decisions).to_json()
        if built.columns["device"] != "cpu" or job.step_budget:
            row["disturbed"] = False  # the host rests while a device works, and steps do not depend on the load
        reply = Reply(row=row | built.columns, setup=setup)
        if built.luck is None or row["status"] != "ok":
            return reply
        self._send(Beat(job.setup_timeout, "the adjustment", finished=reply))
        with precision.switched(built.domain.doubles):
            return _adjusted(reply, built, seed, trajectory)

    def _beats(self, sign: Beat) -> Callable[[], None]:
        """Sends a sign of life now, and returns a function that sends more. They are rare, as they wake the driver."""
        self._send(sign)
        last = time.monotonic()

        def beat() -> None:
            nonlocal last
            if time.monotonic() - last > BEAT_SECONDS:
                self._send(sign)
                last = time.monotonic()

        return beat

    def _build(self, job: Job) -> tuple[_Built, dict[str, Any]]:
        start = time.perf_counter()
        gc.unfreeze()
        gc.collect()
        if job.device == "gpu" and jax.default_backend() == "cpu":
            raise InputError('JAX finds no GPU here. Check the driver, or take device = "gpu" out of the suite.')
        loaded = loaded_domains.load(job.domain_reference, job.params, job.folder)
        if not _is_as_planned(loaded, job):
            raise _Changed(f"the domain '{job.domain}'")
        environment = _environment(loaded)
        before_value = time.perf_counter()
        luck = _luck(loaded)
        start += time.perf_counter() - before_value  # solving for the value is no part of this planner's set-up time
        with precision.confined(loaded.doubles):
            planner = registry.settle(job.kind, job.given_options, job.backend, loaded, job.folder)
            if planner.version(job.cores, job.device) != job.planner_version:
                raise _Changed(f"the planner '{job.planner}'")
            device = "cpu" if job.backend in ("native", "julia") else jax.devices()[0].device_kind
            calibrations = cache.Calibrations(job, device, planner.kind.uses_c and not building.obstacle())
            setup = dataclasses.replace(
                planner.setup(loaded, job.budget, job.folder, job.step_budget), calibrate=calibrations
            )
            with fallback.obstacles() as obstacles:
                agent = counting.build(planner.kind, setup)
            warm_up_error = None
            if job.backend == "python":
                beat = self._beats(Beat(job.setup_timeout, "the warm-up"))
                warm_up_error = episodes.warm_up(environment, agent, beat)
            doubles, obstacle = precision.is_double(), obstacles[0] if obstacles and planner.kind.uses_c else None
        # A full collection over the libraries' objects takes many small budgets. A planner's garbage still counts.
        gc.collect()
        gc.freeze()
        columns: dict[str, Any] = {
            "hardware": machine.hardware(),
            "device": device,
            "setup_time": time.perf_counter() - start,
        }
        columns |= {"jax_version": jax.__version__, "c_kernel": not obstacle if planner.kind.uses_c else None}
        if any(record["disturbed"] for record in calibrations.records) and not job.step_budget:
            columns["disturbed"] = True  # the planner was sized for a slower machine than it has
        facts: dict[str, Any] = {
            "host": platform.node(),
            "pinned_to": sorted(machine.allowed_cores()) if machine.CAN_PIN else None,
            "versions": machine.versions(),
            "calibration": calibrations.records,
            "info": json.loads(json.dumps(dict(agent.info), default=str, skipkeys=True)),
        }
        if obstacle:
            facts["c_kernel_obstacle"] = obstacle
        if warm_up_error:
            facts["warm_up_error"] = warm_up_error
        return _Built(job, loaded, environment, agent, doubles, luck, columns), columns | facts


def _adjusted(reply: Reply, built: _Built, seed: int, trajectory: list[Transition]) -> Reply:
    """The reply of a finished episode with its adjusted return, or else with the reason why it has none."""
    if not isinstance(built.luck, Luck):
        return dataclasses.replace(reply, unadjusted=built.luck)
    try:
        luck = built.luck.of_episode(seed, built.environment.start(seed)[0], trajectory)
    except (Exception, SystemExit) as error:
        return dataclasses.replace(reply, unadjusted=episodes.describe(error))
    if not math.isfinite(luck):
        return dataclasses.replace(reply, unadjusted="`value`, `step` or `reward` gave NaN or infinity")
    metric = built.environment.domain.metric
    columns = {"adjusted_return": reply.row[f"{metric}_return"] - luck, "adjusted_metric": metric}
    return dataclasses.replace(reply, row=reply.row | columns)


@functools.lru_cache(maxsize=2)  # few, as a value may hold large tables
def _luck(loaded: loaded_domains.LoadedDomain) -> Luck | str | None:
    if loaded.domain.value is None:
        return None
    try:
        with precision.switched(loaded.doubles):
            return Luck(loaded.domain)
    except (Exception, SystemExit) as error:
        return episodes.describe(error)


@functools.lru_cache(maxsize=64)
def _environment(loaded: loaded_domains.LoadedDomain) -> episodes.Environment:
    with precision.switched(loaded.doubles):
        return episodes.Environment(loaded.domain)
