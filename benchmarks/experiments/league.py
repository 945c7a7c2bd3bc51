"""Playing only a suite's newcomers, on the settings and seeds of a suite whose episodes are published."""

import dataclasses
import json
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

import analysis
from analysis import gaps, regret_tables, stored, wording
from analysis.results import organise
from benchmarks.execution import runs
from benchmarks.execution.messages import Job, titled
from benchmarks.execution.workers.pool import Pool
from benchmarks.planners import registry
from benchmarks.results import folder
from benchmarks.results.digests import canonical
from benchmarks.results.store import Store
from benchmarks.suites import expansion, limits, suite_file
from benchmarks.suites.expansion import Workload
from benchmarks.suites.schema import Budget, PlannerEntry, normal_name
from benchmarks.suites.selection import Selection
from gss.errors import InputError, suggest

NAMES = ("headline",)
# Data inside the package in a wheel, and the manual's in a checkout.
_IN_A_WHEEL = suite_file.BUILT_IN_FOLDER.with_name("published")
_FOLDER = _IN_A_WHEEL if _IN_A_WHEEL.is_dir() else Path(__file__).parents[2] / "docs" / "data"
_USUAL_BUDGET = 0.01
# What measures a machine: a planner that is quick to set up, on a domain where its work does not depend on the state.
_YARDSTICK = Selection(range(5000, 5004), [_USUAL_BUDGET], ["cem-tuned"], ["storage"], {"count": [8]})
# Suites could enter these before they were published. They still can, and then replace the published episodes.
_STILL_NEW = {"gss-graph"}
_ALIKE = 1.15  # a ratio of speeds that one machine shows between runs


class League:
    def __init__(self, name: str) -> None:
        self.name = normal_name(name)
        if self.name not in NAMES:
            raise InputError(f"--against: No episodes of '{name}' are published. {suggest(name, NAMES)}")
        self._suite, self._source = suite_file.read(suite_file.built_in()[self.name])
        self._episodes = pd.read_csv(_FOLDER / f"{self.name}.csv", dtype={"domain_version": str})

    def workload(self, file: str, replaced: Mapping[str, Any], selection: Selection) -> Workload:
        """The newcomers of the suite in this `file`, at those of its budgets that are published."""
        if unknown := [budget for budget in selection.budgets or [] if budget not in self._suite.budgets]:
            listed = ", ".join(map(str, self._suite.budgets))
            raise InputError(f"--budgets: The {self.name} has no episodes at {unknown[0]}. Choose from {listed}.")
        domains = [entry.model_dump() for entry in self._suite.domains]
        own, source = suite_file.read(file, {**replaced, "domains": domains, "seeds": 1})
        if (own.cores, own.device) != (self._suite.cores, self._suite.device):
            raise InputError(f"The {self.name} was played on one core of a CPU. Take `cores` and `device` out.")
        entries = [self._entered(entry) for entry in own.planners if self._is_newcomer(entry)]
        if not entries:
            raise InputError(f"{file} has no planner that is new to the {self.name}. Add yours, as file.py:function.")
        changes = {
            "name": f"{own.name}-against-{self.name}",
            "planners": entries,
            "budgets": self._published(own.budgets),
        }
        suite = own.model_copy(update=changes)
        limits.check(suite, source, selection)
        made = expansion.make(suite, source, selection)
        labels = ", ".join(dict.fromkeys(job.planner for job in made.jobs))
        note = (
            f"Only {labels} will be played, on the {self.name}'s settings and seeds. Its other episodes are published."
        )
        work = [(job, self._seeds(job, selection.seeds)) for job in made.jobs]
        return dataclasses.replace(made, work=work, notes=[note, *made.notes])

    def write_beside(self, store: Store) -> None:
        """Put the published episodes of the settings, budgets and seeds in the `store` into its folder."""
        played = store.frame().query("current")
        wanted = self._episodes.merge(played[["domain", "params", "seed"]].drop_duplicates())
        wanted = wanted[~wanted["planner"].isin(played["planner"])]
        if played["budget"].notna().all():
            wanted = wanted[wanted["budget"].isna() | wanted["budget"].isin(played["budget"])]
        # The versions were compared before anything was played.
        analysis.write_csv(wanted.drop(columns="domain_version"), store.path.with_name(stored.PUBLISHED))

    def standings(self, out: Path, rows: pd.DataFrame, raw: bool) -> list[str]:
        """A sentence on each planner and budget among the `rows` of the run in the folder `out`."""
        results = organise(analysis.load(out, out / stored.PUBLISHED), raw=raw)
        return regret_tables.standings(gaps.league(results), set(rows["planner"]))

    def measure_machine(self, store: Store, pool: Pool) -> str:
        """Play a published planner briefly, and record how this machine compares."""
        workload = expansion.make(self._suite, self._source, _YARDSTICK)
        with tempfile.TemporaryDirectory() as scratch, folder.opened(Path(scratch)) as own:
            here = runs.execute(workload, runs.backlog(workload, own).schedule, own, pool, lambda *_: None)
        there = self._episodes.merge(here[["domain", "params", "planner", "budget", "seed"]])
        ratio, job = here["work_mean"].mean() / there["work_mean"].mean(), workload.jobs[0]
        if not ratio > 0:
            note = (
                f"This machine could not be compared with the {self.name}'s, as {job} failed: {here['error'].iloc[0]}"
            )
        else:
            favours = "is faster, which favours" if ratio > 1 else "is slower, which handicaps"
            verdict = "is about as fast" if 1 / _ALIKE <= ratio <= _ALIKE else f"{favours} a newcomer with a budget"
            note = (
                f"The other planners' episodes are the published {self.name}. Here, {job} took {ratio:.2f} times its "
                f"published simulator steps in {wording.count(len(here), 'episode')}, so this machine {verdict}."
            )
        store.add([], [("yardstick", note)])
        return note

    def _is_newcomer(self, entry: PlannerEntry) -> bool:
        """A published planner is one only with options of its own. Controllers and other domains' planners are not."""
        name = normal_name(entry.name)
        is_own = ":" in name or name.endswith(".py") or bool(entry.options or entry.sweep)
        is_unpublished = name in registry.BUILT_IN and name not in set(self._episodes["kind"]) - _STILL_NEW
        return (is_own or is_unpublished) and self._entered(entry).domains != []

    def _entered(self, entry: PlannerEntry) -> PlannerEntry:
        names = {domain.name for domain in self._suite.domains}
        domains = entry.domains and [choice for choice in entry.domains if normal_name(choice.name) in names]
        budgets = entry.budgets and self._published(entry.budgets)
        return entry.model_copy(update={"domains": domains, "budgets": budgets, "seeds": None})

    def _published(self, budgets: list[Budget]) -> list[Budget]:
        """Those among them, or else the usual one."""
        return [budget for budget in budgets if budget in self._suite.budgets] or [_USUAL_BUDGET]

    def _seeds(self, job: Job, chosen: Sequence[int] | None) -> Sequence[int]:
        """Those that the published planners played on its setting, which must be as it was."""
        setting, rows = titled(job.domain, job.params), self._episodes[self._episodes["domain"] == job.domain]
        rows = rows[[canonical(json.loads(params)) == canonical(job.params) for params in rows["params"]]]
        if not rows["domain_version"].isin([job.exact_domain_version, job.rounded_domain_version]).all():
            raise InputError(
                f"{setting} has changed since the {self.name} was published, so its episodes cannot be compared. "
                f"Leave it out with --domains, or add your planner to a copy of that suite and play it whole."
            )
        if job.planner in set(rows["planner"]) - _STILL_NEW:
            raise InputError(f"The {self.name} has a planner called '{job.planner}' too. Give yours a `label`.")
        seeds = sorted(rows.loc[rows["budget"].notna(), "seed"].unique().tolist())
        if chosen is not None and not (kept := [seed for seed in seeds if seed in chosen]):
            raise InputError(f"--seeds: On {setting} the {self.name} has {seeds[0]}-{seeds[-1]}. Choose among those.")
        return seeds if chosen is None else kept
