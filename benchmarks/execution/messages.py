"""What passes between the driver and its workers. This module never imports JAX."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from benchmarks.results.digests import canonical, digest


@dataclass(frozen=True, kw_only=True)
class Job:
    """One planner on one domain at one budget: all that a worker needs to play any seed of it."""

    domain: str  # the name in results
    domain_reference: str  # the name in the suite
    params: dict[str, Any]
    domain_version: str  # in the store: the exact fingerprint, unless the store knows the domain by the rounded one
    exact_domain_version: str
    rounded_domain_version: str
    planned_on: str  # the kind of processor that worked those out
    metric: str
    best_known: float | None
    best_known_kind: str | None
    has_value: bool
    entry: int  # the planner's place in the suite
    planner: str  # the label
    kind: str  # the name in the suite
    given_options: dict[str, Any]  # as the suite has them
    options: dict[str, Any]  # with every default filled in
    backend: str
    planner_version: str
    budget: float | None  # seconds
    step_budget: int | None = None
    cores: int
    device: str
    timeout: float  # seconds after which a decision counts as hung
    setup_timeout: float
    episode_seconds: float  # a first estimate
    folder: Path  # where relative paths start
    files: tuple[Path, ...]  # the user's files that a cluster worker needs
    domain_files: tuple[Path, ...]  # those of them on which the domain may depend
    run: str = field(compare=False)  # tells this command from any other
    keeps_trace: bool = False

    @cached_property
    def problem(self) -> str:
        """Names the domain and its parameters, whatever its code."""
        return digest([self.domain, canonical(self.params)])

    @cached_property
    def key(self) -> str:
        """Names the job in the store. Episodes with one key may be pooled."""
        return digest([self.problem, self.domain_version, self.planner, self.planner_version, self.given_budget])

    @property
    def given_budget(self) -> float | str | None:
        """As a suite writes it."""
        return f"{self.step_budget} steps" if self.step_budget else self.budget

    def __str__(self) -> str:
        budget = f" at {budget_in_words(self.budget, self.step_budget)}" if self.given_budget else ""
        return f"{self.planner} on {titled(self.domain, self.params)}{budget}"


def budget_in_words(seconds: float | None, steps: float | None) -> str:
    """Empty for no budget. Either may be NaN."""
    if steps and steps > 0:
        return f"{steps:,.0f} steps"
    return f"{seconds:g} s" if seconds and seconds > 0 else ""


def titled(domain: str, params: dict[str, Any]) -> str:
    """A domain with its parameters, for people."""
    return f"{domain} ({', '.join(f'{key}={value}' for key, value in params.items())})" if params else domain


@dataclass(frozen=True, kw_only=True)
class Reply:
    """What came of asking a worker for one episode."""

    row: dict[str, Any] = field(default_factory=dict)  # the episode's columns of the store, and any `trace`
    setup: dict[str, Any] | None = None  # provenance, if the agent was built for this episode
    unadjusted: str | None = None  # why a finished episode of a domain with a `value` has no adjusted return
    in_setup: bool = False  # it failed before the episode began
    killed: bool = False  # the worker was ended from outside, so the planner may be blameless
    refusal: str | None = None  # why the worker cannot play this job as it was planned; there is no row


def failure(status: str, error: str) -> dict[str, Any]:
    """The row of an episode that has no return."""
    return {"status": status, "error": error[:2000].encode(errors="backslashreplace").decode()}
