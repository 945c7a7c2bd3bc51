"""From a suite to its jobs. Every fault is found here, before any episode runs."""

import functools
import math
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pydantic

from analysis.wording import swept_label
from baselines.agent import PlannerKind, Setup
from baselines.trees import julia_setup
from benchmarks.execution import machine
from benchmarks.execution.messages import Job, titled
from benchmarks.planners import registry
from benchmarks.results import sources
from benchmarks.results.digests import canonical, digest
from benchmarks.suites import limits, loaded_domains, search_spaces
from benchmarks.suites.schema import (
    Budget,
    DomainChoice,
    DomainEntry,
    PlannerEntry,
    Suite,
    normal_name,
    seconds_and_steps,
)
from benchmarks.suites.selection import Selection, includes, names_of
from benchmarks.suites.suite_file import Place, Source, explain, refuse
from gss.errors import CannotRun, InputError, suggest
from gss.loading import precision

_UNTIMED_DECISION = 2e-4  # seconds, where a planner gives no estimate
_SLOWEST_STEP = 1e-3  # seconds, for the timeout of a budget of steps


@dataclass(frozen=True)
class Workload:
    suite: Suite
    work: list[tuple[Job, Sequence[int]]]  # each job with its seeds
    notes: list[str]  # choices made for the user
    left_out: list[str]  # which planner cannot run on which domain, and why
    domains: dict[str, loaded_domains.LoadedDomain]  # by `Job.problem`

    @property
    def jobs(self) -> list[Job]:
        return [job for job, _ in self.work]


@dataclass(frozen=True)
class _Point:
    """One point of a domain entry's sweep. It is loaded only if it is needed, as that can take seconds."""

    index: int
    entry: DomainEntry
    params: dict[str, Any]
    folder: Path

    @functools.cached_property
    def loaded(self) -> loaded_domains.LoadedDomain:
        return loaded_domains.load(self.entry.name, self.params, self.folder)

    @property
    def name(self) -> str:
        return self.entry.label or self.loaded.name

    def answers_to(self, name: str) -> bool:
        """A user's domain also answers to the name that it gives itself."""
        wanted = normal_name(name)
        return wanted in names_of(self.entry) or (":" in self.entry.name and wanted == normal_name(self.name))

    def is_covered_by(self, choices: Sequence[DomainChoice] | None) -> bool:
        return not choices or any(includes(self.params, c.params) and self.answers_to(c.name) for c in choices)

    def __str__(self) -> str:
        return titled(self.entry.label or self.entry.name, self.params)


def make(suite: Suite, source: Source, selection: Selection | None = None) -> Workload:
    """The jobs of `suite`. Raises one InputError that lists every fault."""
    return _Expansion(suite, source, selection or Selection()).finish()


@dataclass
class _Expansion:
    suite: Suite
    source: Source
    selection: Selection
    faults: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    owners: dict[tuple[str, str], tuple[int, str]] = field(default_factory=dict)  # who has a label on a problem
    work: list[tuple[Job, Sequence[int]]] = field(default_factory=list)
    domains: dict[str, loaded_domains.LoadedDomain] = field(default_factory=dict)
    run: str = field(default_factory=lambda: uuid.uuid4().hex)

    def finish(self) -> Workload:
        suite, folder = self.suite, self.source.folder
        limits.check(suite, self.source, self.selection)
        self.selection.check(suite)
        for index, name in enumerate(suite.files):
            if not (folder / name).is_file():
                self._fault(("files", index), f"There is no file {folder / name}. Check the path.")
        points = [_Point(i, entry, p, folder) for i, entry in enumerate(suite.domains) for p in entry.settings()]
        kept = self._loaded(points)
        all_loaded = not self.faults
        for name in self.selection.domains or []:
            if all_loaded and not any(point.answers_to(name) for point in points):
                known = {entry.label or entry.name for entry in suite.domains}
                raise InputError(f"--domains: The suite has no domain '{name}'. {suggest(name, known)}")
        for index, entry in enumerate(suite.planners):
            if self.selection.keeps_planner(entry, suite):
                if all_loaded:
                    self._check_names(index, entry, points, kept)
                for point in kept:
                    if point.is_covered_by(entry.domains) and (known_as := registry.spelling(entry.name, point.loaded)):
                        with self._faults_at("planners", index), precision.confined(point.loaded.doubles):
                            for swept in entry.points():
                                self._add_jobs(index, entry, known_as, point, swept)
        refuse(self.faults)
        if not self.work:
            refuse(self.left_out)
            raise InputError("No episode of the suite fits all of those flags. Leave one out.")
        notes, left_out = (list(dict.fromkeys(lines)) for lines in (self.notes, self.left_out))
        return Workload(suite, self.work, notes, left_out, self.domains)

    def _fault(self, place: Place, problem: object) -> None:
        self.faults.append(self.source.fault(place, problem))

    @contextmanager
    def _faults_at(self, *place: str | int) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self._fault(place, error)

    def _loaded(self, points: list[_Point]) -> list[_Point]:
        """The points that the command line keeps and that load, each once."""
        kept: dict[str, _Point] = {}
        for point in points:
            with self._faults_at("domains", point.index):
                if self.selection.keeps_params(point.params) and (
                    self.selection.domains is None or any(map(point.answers_to, self.selection.domains))
                ):
                    version = point.loaded.version
                    first = kept.setdefault(digest([point.name, canonical(point.params)]), point)
                    if first.loaded.version != version:
                        raise InputError(f"{first} is also called '{point.name}', and differs. Give one a `label`.")
        return list(kept.values())

    def _check_names(self, index: int, entry: PlannerEntry, points: list[_Point], kept: list[_Point]) -> None:
        for position, choice in enumerate(entry.domains or []):
            if not any(point.is_covered_by([choice]) for point in [*kept, *points]):
                wanted = titled(choice.name, choice.params)
                unknown = f"The suite has no domain {wanted}. {suggest(wanted, set(map(str, points)))}"
                self._fault(("planners", index, "domains", position), unknown)
        if any(point.is_covered_by(entry.domains) for point in kept):
            # The name may be a controller of a domain that was left out.
            covered = (point for point in [*kept, *points] if point.is_covered_by(entry.domains))
            if not any(registry.spelling(entry.name, point.loaded) for point in covered):
                controllers = {name for point in kept for name in point.loaded.domain.controllers}
                choices = suggest(entry.name, {*registry.BUILT_IN, *controllers})
                unknown = f"Unknown planner '{entry.name}'. {choices} Name your own as file.py:function."
                self._fault(("planners", index, "name"), unknown)

    def _can_run(self, kind: PlannerKind[Any], setup: Setup[Any], absence: str) -> bool:
        try:
            if kind.check:
                kind.check(setup)
        except CannotRun as error:
            if not self.suite.skip_unsupported:
                option = "To run the rest without it, add skip_unsupported = true at the top of the suite."
                raise InputError(f"{error} {option}") from error
            self.left_out.append(f"{absence}. {error}")
            return False
        return True

    def _settled(
        self, index: int, name: str, point: _Point, varied: dict[str, Any], key: str
    ) -> registry.ConfiguredPlanner | None:
        """An entry's planner with the `varied` options, which come from its `key`. None after a fault."""
        entry, folder, loaded = self.suite.planners[index], self.source.folder, point.loaded
        options = entry.options | varied
        for text in sources.strings(options):
            if (file := sources.named_file(text)) and not sources.user_files(text, folder):
                raise InputError(f"There is no file {folder / file}. Paths start from the suite's folder.")
        try:
            return registry.settle(name, options, entry.backend, loaded, folder)
        except pydantic.ValidationError as error:
            known = registry.find(name, loaded, folder)[0].options.model_fields
            for fault in error.errors():
                option = fault["loc"][:1]
                place = key if varied.keys() & set(option) else "options"
                self._fault(("planners", index, place, *option), explain(fault, known, "option"))
            return None

    def _check_search_space(self, index: int, name: str, point: _Point, swept: dict[str, Any], job: Job) -> None:
        """The planner must take each option at each of its extremes."""
        for option, dimension in self.suite.planners[index].tune.items():
            with self._faults_at("planners", index, "tune", option):
                for value in search_spaces.extremes(dimension):
                    planner = self._settled(index, name, point, swept | {option: value}, "tune")
                    if planner and planner.kind.takes_budget(planner.options) != (job.given_budget is not None):
                        raise InputError("This option decides whether there is a budget. Set it in `options` too.")
                    if planner and planner.kind.check:
                        planner.kind.check(planner.setup(point.loaded, job.budget, self.source.folder, job.step_budget))

    def _add_jobs(self, index: int, entry: PlannerEntry, name: str, point: _Point, swept: dict[str, Any]) -> None:
        suite, folder, loaded = self.suite, self.source.folder, point.loaded
        if not (planner := self._settled(index, name, point, swept, "sweep")):
            return
        label = swept_label(entry.label or name.rpartition(":")[2], swept)
        claim = index, digest(swept)
        if (owner := self.owners.setdefault((digest([point.name, point.params]), label), claim)) != claim:
            raise InputError(f"planners[{owner[0] + 1}] is also called '{label}' on {point.name}. Give one a `label`.")
        if entry.backend == "auto" and len(planner.kind.backends) > 1:
            why = " (MCTS.jl)." if planner.backend == "julia" else f" (embedded). {julia_setup.usable()}"
            self.notes.append(f'{label}: backend "auto" chose {planner.backend}{why}')
        budgets: Sequence[Budget | None] = [None]
        if planner.kind.takes_budget(planner.options):
            budgets = self.selection.budgets_of(entry, suite)
            if not budgets and not entry.budgets:
                raise InputError(f"'{label}' needs a budget. Add budgets = [0.01, 0.1] at the top of the suite.")
        data_files = [(folder / file).resolve() for file in suite.files]
        job = None
        for budget, steps in map(seconds_and_steps, budgets):
            setup = planner.setup(loaded, budget, folder, steps)
            if not self._can_run(planner.kind, setup, f"{label} is left out on {point}"):
                continue
            decision = setup.budget or (planner.kind.seconds(setup) if planner.kind.seconds else _UNTIMED_DECISION)
            timeout = entry.timeout or suite.timeout
            if timeout and budget and timeout <= budget:
                raise InputError(f"The timeout of {timeout:g} s is within the budget of {budget:g} s. Raise it.")
            patience = math.ceil(10 + 10 * budget if budget else 60 + 30 * decision + _SLOWEST_STEP * (steps or 0))
            job = Job(
                domain=point.name,
                domain_reference=point.entry.name,
                params=point.params,
                domain_version=loaded.version.exact,
                exact_domain_version=loaded.version.exact,
                rounded_domain_version=loaded.version.rounded,
                planned_on=machine.hardware(),
                metric=loaded.domain.metric,
                best_known=None if loaded.domain.best_known is None else float(loaded.domain.best_known),
                best_known_kind=None if loaded.domain.best_known is None else loaded.domain.best_known_kind,
                has_value=loaded.domain.value is not None,
                entry=index,
                planner=label,
                kind=name,
                given_options=entry.options | swept,
                options=planner.recorded_options,
                backend=planner.backend,
                planner_version=planner.version(suite.cores, suite.device),
                budget=budget,
                step_budget=steps,
                cores=suite.cores,
                device=suite.device,
                timeout=timeout or patience,
                setup_timeout=suite.setup_timeout or 600 + 10 * patience,
                episode_seconds=decision * loaded.domain.horizon,
                folder=Path(folder).absolute(),
                files=(*loaded.files, *planner.files, *data_files),
                domain_files=(*loaded.files, *data_files),
                run=self.run,
                keeps_trace=suite.traces,
            )
            self.work.append((job, self.selection.seeds_of(entry, suite)))
        if job:
            self.domains[job.problem] = loaded
            self._check_search_space(index, name, point, swept, job)
