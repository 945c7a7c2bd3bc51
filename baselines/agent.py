"""What the harness needs from a planner: an `Agent` that acts, and a `PlannerKind` that builds one."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np
import pydantic

import gss


class Decision(NamedTuple):
    action: np.ndarray  # [m], on the host
    work: float = 0.0  # simulator steps taken
    iterations: float | None = None  # tree iterations or passes, where the planner has such a thing


class Agent(Protocol):
    """A planner that is compiled, warmed up and ready to be timed. One agent plays many episodes.

    It may also have a method `diagnose`, which `diagnostics_of` describes.
    """

    @property
    def info(self) -> Mapping[str, Any]:
        """JSON facts for the provenance, such as the size chosen or package versions."""

    def reset(self, seed: int) -> None:
        """Start an episode: forget the last one, and draw from the stream of `seed`, a 32-bit number."""

    def act(self, state: np.ndarray, steps_left: int) -> Decision:
        """Decide in a float64 `state` [n] that is not terminal, with `steps_left` >= 1 counting this step."""


def diagnostics_of(agent: object) -> Mapping[str, Any]:
    """Numbers or words about the agent's last decision. They are asked for only in a trace, outside the timing."""
    return getattr(agent, "diagnose", dict)()


class Options(pydantic.BaseModel):
    """Base of a planner's options: an unknown key is an error."""

    model_config = pydantic.ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


OptionsT = TypeVar("OptionsT", bound=Options)


def _uncached(measure: Callable[[], Any]) -> Any:
    return measure()


@dataclass(frozen=True)
class Setup(Generic[OptionsT]):
    """All that a planner is built from."""

    domain: gss.Domain
    options: OptionsT  # the suite's options over the domain's `planner_defaults`
    budget: float | None = None  # seconds per decision; None where the planner takes none or its size is fixed
    backend: str = "jax"  # one of the kind's `backends`, never "auto"
    folder: Path = field(default_factory=Path)  # where relative paths in options start
    # Runs a measurement that returns JSON, or recalls it for this machine, versions, domain, options and budget.
    calibrate: Callable[[Callable[[], Any]], Any] = _uncached
    # Simulator steps per decision. The agent is then built and played under a `StepClock`, on which they take `budget`.
    step_budget: int | None = None


@dataclass(frozen=True, kw_only=True)
class PlannerKind(Generic[OptionsT]):
    """A planner as a suite names it."""

    summary: str  # one line, for `gss-bench list`
    options: type[OptionsT]
    build: Callable[[Setup[OptionsT]], Agent]  # runs in a worker, before any timing
    takes_budget: Callable[[OptionsT], bool]
    # Options that a domain's `planner_defaults` set only where the planner takes no budget. A suite's always hold.
    chosen_by_budget: tuple[str, ...] = ()
    backends: tuple[str, ...] = ("jax",)
    uses_c: bool = False  # whether its rollouts or backups run as C code where they can, which its rows then record
    # Raises gss.InputError if `build` cannot work. Runs in the driver before any episode, so never starts Julia.
    check: Callable[[Setup[OptionsT]], None] | None = None
    # Draws options from an optuna.Trial, for `gss-bench tune`.
    search_space: Callable[[Any, gss.Domain], dict[str, Any]] | None = None
    # A rough time of one decision on one core where there is no budget, for a suite's estimate.
    seconds: Callable[[Setup[OptionsT]], float] | None = None
