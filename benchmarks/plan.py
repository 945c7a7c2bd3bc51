"""From a suite to its jobs. Every fault is found here, before any episode runs."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pydantic

from benchmarks import planners, problems, sources
from benchmarks.jobs import Job, canonical, digest, titled
from benchmarks.narrowing import Narrowing, includes, names_of
from benchmarks.suite import MAX_DOMAINS, MAX_EPISODES, DomainChoice, DomainEntry, PlannerEntry, Suite, normal_name
from benchmarks.suite_file import Place, Source, explain, refuse
from gss.errors import InputError, suggest

_UNTIMED_DECISION = 2e-4  # seconds, where a planner gives no estimate


@dataclass(frozen=True)
class Plan:
    suite: Suite
    work: list[tuple[Job, Sequence[int]]]  # each job with its seeds
    notes: list[str]  # choices made for the user

    @property
    def jobs(self) -> list[Job]:
        return [job for job, _ in self.work]


@dataclass(frozen=True)
class _Point:
    """One point of a domain entry's sweep. A point that the command line left out is not loaded."""

    entry: DomainEntry
    params: dict[str, Any]
    problem: problems.Problem | None

    @property
    def name(self) -> str:
        return self.entry.label or (self.problem.domain.name if self.problem else self.entry.name)

    @property
    def names(self) -> set[str]:
        return names_of(self.entry) | {normal_name(self.name)}

    def is_chosen(self, choice: DomainChoice) -> bool:
        return normal_name(choice.name) in self.names and includes(self.params, choice.params)


def make(suite: Suite, source: Source, narrowing: Narrowing | None = None) -> Plan:
    """The jobs of `suite`. Raises one InputError that lists every fault."""
    return _Planning(suite, source, narrowing or Narrowing()).finish()


@dataclass
class _Planning:
    suite: Suite
    source: Source
    narrowing: Narrowing
    faults: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    owners: dict[tuple[str, str], int] = field(default_factory=dict)  # the entry that has a label on a problem
    work: list[tuple[Job, Sequence[int]]] = field(default_factory=list)

    def finish(self) -> Plan:
        self._check_size()
        self.narrowing.check(self.suite)
        for index, name in enumerate(self.suite.files):
            if not (self.source.folder / name).is_file():
                self._fault(("files", index), f"There is no file {self.source.folder / name}. Check the path.")
        points = list(self._points())
        kept = [point for point in points if point.problem and self.narrowing.keeps_domain(point.names)]
        for index, entry in enumerate(self.suite.planners):
            if self.narrowing.keeps_planner(entry, self.suite):
                self._add_entry(index, entry, points, kept)
        refuse(self.faults)
        for name in self.narrowing.domains or []:
            if not any(normal_name(name) in point.names for point in points):
                raise InputError(
                    f"--domains: The suite has no domain '{name}'. {suggest(name, {point.name for point in points})}"
                )
        if not self.work:
            raise InputError("No episode of the suite fits all of those flags. Leave one out.")
        return Plan(self.suite, self.work, list(dict.fromkeys(self.notes)))

    def _fault(self, place: Place, problem: object) -> None:
        self.faults.append(self.source.fault(place, problem))

    @contextmanager
    def _faults_at(self, *place: str | int) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self._fault(place, error)

    def _check_size(self) -> None:
        """Refuses from counts alone, as loading a domain takes time."""
        domains = sum(entry.size() for entry in self.suite.domains)
        episodes = sum(
            (len(entry.domains) if entry.domains else domains)
            * len(self.narrowing.seeds_of(entry, self.suite))
            * max(1, len(self.narrowing.budgets_of(entry, self.suite)))
            for entry in self.suite.planners
            if self.narrowing.keeps_planner(entry, self.suite)
        )
        for what, count, limit in (("domain settings", domains, MAX_DOMAINS), ("episodes", episodes, MAX_EPISODES)):
            if count > limit:
                problem = (
                    f"The suite has up to {count:,} {what}, and the limit is {limit:,}. Split it, or ask for less."
                )
                raise InputError(self.source.fault((), problem))

    def _points(self) -> Iterator[_Point]:
        versions: dict[str, str] = {}
        for index, entry in enumerate(self.suite.domains):
            # A user's domain may answer to a name that is known only once it is loaded.
            wanted = self.narrowing.keeps_domain(names_of(entry)) or ":" in entry.name
            for params in entry.settings():
                problem = None
                if wanted and self.narrowing.keeps_params(params):
                    with self._faults_at("domains", index):
                        problem = problems.load(entry.name, params, self.source.folder)
                point = _Point(entry, params, problem)
                identity = digest([point.name, canonical(params)])
                if problem and identity in versions:
                    if versions[identity] != problem.version:
                        twice = f"Two different domains are called {titled(point.name, params)}. Give one a `label`."
                        self._fault(("domains", index), twice)
                    continue
                if problem:
                    versions[identity] = problem.version
                yield point

    def _add_entry(self, index: int, entry: PlannerEntry, points: list[_Point], kept: list[_Point]) -> None:
        for position, choice in enumerate(entry.domains or []):
            if not any(point.is_chosen(choice) or (not point.problem and ":" in point.entry.name) for point in points):
                wanted = titled(choice.name, choice.params)
                known = suggest(wanted, {titled(point.name, point.params) for point in points})
                self._fault(("planners", index, "domains", position), f"The suite has no domain {wanted}. {known}")

        def covered(candidates: list[_Point]) -> list[_Point]:
            return [point for point in candidates if not entry.domains or any(map(point.is_chosen, entry.domains))]

        found = False
        for point in covered(kept):
            assert point.problem
            if name := planners.spelling(entry.name, point.problem):
                found = True
                with self._faults_at("planners", index), problems.precision(point.entry.name, name):
                    self._add_jobs(index, entry, name, point, point.problem)
        # The name may be a controller of a domain that was left out or failed to load.
        if not found and covered(kept) and len(covered(kept)) == len(covered(points)):
            controllers = {
                name for point in covered(kept) if point.problem for name in point.problem.domain.controllers
            }
            choices = suggest(entry.name, {*planners.BUILT_IN, *controllers})
            unknown = f"Unknown planner '{entry.name}'. {choices} Name your own as file.py:function."
            self._fault(("planners", index, "name"), unknown)

    def _add_jobs(self, index: int, entry: PlannerEntry, name: str, point: _Point, problem: problems.Problem) -> None:
        suite, folder = self.suite, self.source.folder
        try:
            planner = planners.settle(name, entry.options, entry.backend, problem, folder)
        except pydantic.ValidationError as error:
            known = planners.find(name, problem, folder)[0].options.model_fields
            for fault in error.errors():
                self._fault(("planners", index, "options", *fault["loc"][:1]), explain(fault, known, "option"))
            return
        label = entry.label or name.rpartition(":")[2]
        if (owner := self.owners.setdefault((digest([point.name, point.params]), label), index)) != index:
            raise InputError(f"planners[{owner + 1}] is also called '{label}' on {point.name}. Give one a `label`.")
        if entry.backend == "auto" and len(planner.kind.backends) > 1:
            why = "MCTS.jl" if planner.backend == "julia" else "embedded; `gss-bench setup-julia` installs MCTS.jl"
            self.notes.append(f'{label}: backend "auto" chose {planner.backend} ({why}).')
        budgets: Sequence[float | None] = [None]
        if planner.kind.takes_budget(planner.options):
            budgets = self.narrowing.budgets_of(entry, suite)
            if not budgets and not entry.budgets:
                raise InputError(f"'{label}' needs a budget. Add budgets = [0.01, 0.1] at the top of the suite.")
        data_files = [(folder / file).resolve() for file in suite.files]
        for budget in budgets:
            setup = planner.setup(problem, budget, folder)
            if planner.kind.check:
                planner.kind.check(setup)
            decision = budget or (planner.kind.seconds(setup) if planner.kind.seconds else _UNTIMED_DECISION)
            timeout = entry.timeout or suite.timeout
            if timeout and budget and timeout <= budget:
                raise InputError(f"The timeout of {timeout:g} s is within the budget of {budget:g} s. Raise it.")
            patience = math.ceil(10 + 10 * budget if budget else 60 + 30 * decision)
            job = Job(
                domain=point.name,
                domain_reference=point.entry.name,
                params=point.params,
                domain_version=problem.version,
                metric=problem.domain.metric,
                best_known=None if problem.domain.best_known is None else float(problem.domain.best_known),
                planner=label,
                kind=name,
                given_options=entry.options,
                options=planner.recorded_options,
                backend=planner.backend,
                planner_version=planner.version(suite.cores, suite.device),
                budget=budget,
                cores=suite.cores,
                device=suite.device,
                timeout=timeout or patience,
                warm_up_timeout=timeout or patience + 30,
                episode_seconds=decision * problem.domain.horizon,
                folder=Path(folder).absolute(),
                files=(*problem.files, *planner.files, *data_files),
            )
            self.work.append((job, self.narrowing.seeds_of(entry, suite)))
        for text in sources.strings(entry.options):
            if (file := sources.named_file(text)) and not planner.kind.check and not sources.user_files(text, folder):
                raise InputError(f"There is no file {folder / file}. Paths start from the suite's folder.")
