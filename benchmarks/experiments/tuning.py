"""Tuning planners with Optuna: a study for each planner on each domain setting, all with the same number of trials."""

import dataclasses
import itertools
import json
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import filelock
import optuna
import pandas as pd
from optuna.storages.journal import JournalFileBackend, JournalFileOpenLock

from analysis.limits import OVERRUN
from benchmarks.commands import display
from benchmarks.execution.messages import Job, titled
from benchmarks.execution.runs import run_quietly
from benchmarks.execution.workers.pool import LocalPool
from benchmarks.experiments import tuned_suite
from benchmarks.planners import registry
from benchmarks.results.digests import digest
from benchmarks.suites import expansion, loaded_domains, search_spaces, suite_file
from benchmarks.suites.schema import MAX_SEED, Suite
from benchmarks.suites.selection import Selection
from benchmarks.suites.suite_file import Source
from gss.errors import InputError

TUNED = "tuned.toml"
_JOURNAL = "studies.log"
_FINALISTS = 3  # the best trials, which are played again
_FRESH_SEEDS = 2  # on which they are, for each seed of a trial
_RANDOM_TRIALS = 8  # before the sampler learns from scores
_MOST_REPEATS = 50  # draws in a row that were tried already, after which the search space is taken to be used up
_SEEDS_APART = 1_000_000  # of the sampler, between one trial's draws


def tune(
    suite: Suite, source: Source, selection: Selection, trials: int, out: Path, workers: int | None, raw: bool = False
) -> Path:
    """Bring every study to `trials` trials, and return the suite that holds the best options.

    Trials are scored by adjusted returns on a domain that has a `value`, unless `raw` is set.
    """
    seeds = selection.seeds or []
    evaluated = [suite.seeds, *(entry.seeds for entry in suite.planners if entry.seeds)]
    if shared := [seed for seed in seeds if any(seed in reported for reported in evaluated)]:
        raise InputError(f"--seeds: The suite reports seed {shared[0]}. Tune on others, such as 1000000-1000007.")
    following = ((max(seeds) + step) % (MAX_SEED + 1) for step in itertools.count(1))
    unused = (seed for seed in following if not any(seed in taken for taken in [seeds, *evaluated]))
    fresh_seeds = list(itertools.islice(unused, _FRESH_SEEDS * len(seeds)))
    if len(selection.budgets or []) > 1:
        raise InputError("--budget: Give one budget. Tune for another into another folder.")
    workload = expansion.make(suite, source, selection)
    jobs = _one_for_each_planner_and_setting(workload.jobs)
    tunable = [job for job in jobs if _is_tunable(suite, job)]
    if not tunable:
        names = [name for name in registry.BUILT_IN if registry.built_in(name).search_space]
        raise InputError(
            f"None of these planners has options to tune. Give one a search space with the key `tune`, or add one of: "
            f"{', '.join(names)}."
        )
    untuned = [job for job in jobs if not _is_tunable(suite, job)]
    for note in _omissions(workload, selection, untuned):
        display.say(note)

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    out.mkdir(parents=True, exist_ok=True)
    tuned = []
    try:
        with filelock.FileLock(out / "tuning.lock", timeout=0), LocalPool(workers, suite.cores, suite.device) as pool:
            _mend_journal(out / _JOURNAL)
            for job in tunable:
                study = _Study(suite, job, seeds, fresh_seeds, out, pool, adjusted=job.has_value and not raw)
                tuned.append((job, _best_options(study, trials)))
    except filelock.Timeout as error:
        raise InputError(f"Another tuning is using {out}. Wait for it, or choose another --out.") from error
    tuned_suite.write(suite, tuned, untuned, out / TUNED)
    return out / TUNED


def _one_for_each_planner_and_setting(jobs: list[Job]) -> list[Job]:
    """The one with the smallest budget, and by preference one of time."""
    chosen: dict[tuple[str, str], Job] = {}
    for job in sorted(jobs, key=lambda job: (job.step_budget or 0, job.budget or 0)):
        chosen.setdefault((job.problem, job.planner), job)
    return list(chosen.values())


def _is_tunable(suite: Suite, job: Job) -> bool:
    """A domain's controller may have a built-in planner's name, but has no options."""
    if suite.planners[job.entry].tune:
        return True
    return bool(job.options and job.kind in registry.BUILT_IN and registry.built_in(job.kind).search_space)


def _omissions(workload: expansion.Workload, selection: Selection, untuned: list[Job]) -> list[str]:
    """A sentence for each planner that was asked for, and is not tuned."""
    notes = [
        f"{label} has no search space, so it is not tuned. {TUNED} holds it as it is. The key `tune` gives it one."
        for label in dict.fromkeys(job.planner for job in untuned)
    ]
    suite = workload.suite
    entered = {job.entry for job in workload.jobs}
    labels = {job.planner for job in workload.jobs}
    notes += [
        f"{entry.label or entry.name} is left out of {TUNED}: it runs on none of these domains at this budget."
        for index, entry in enumerate(suite.planners)
        if index not in entered and (entry.label or entry.name) not in labels and selection.keeps_planner(entry, suite)
    ]
    return list(dict.fromkeys([*workload.left_out, *notes]))


def _mend_journal(path: Path) -> None:
    """Cut it at its first damaged line. The episodes of the trials from there on are still in their stores."""
    lines = path.read_bytes().splitlines(keepends=True) if path.exists() else []
    sound = list(itertools.takewhile(_is_record, lines))
    if len(sound) < len(lines):
        os.truncate(path, sum(map(len, sound)))
        display.say(f"{path} was damaged at line {len(sound) + 1}. Tuning goes on from the line before.")


def _is_record(line: bytes) -> bool:
    try:
        return line.endswith(b"\n") and "op_code" in json.loads(line)
    except (ValueError, TypeError):
        return False


def _best_options(study: "_Study", trials: int) -> dict[str, Any]:
    try:
        return study.best_options(trials)
    except _Unadjusted:
        display.say(f"{study.job}: an episode has no adjusted return, so the study starts again on raw returns.")
        return dataclasses.replace(study, adjusted=False).best_options(trials)


def _distinct_trials(study: optuna.Study) -> dict[str, optuna.trial.FrozenTrial]:
    """The finished ones, by the digest of their options."""
    finished = study.get_trials(states=[optuna.trial.TrialState.COMPLETE])
    return {digest(trial.user_attrs["options"]): trial for trial in finished}


def _sampler(done: int, repeats: int) -> optuna.samplers.TPESampler:
    """After options that were tried already it takes any draw near the good trials, and not the likeliest of many."""
    again: dict[str, Any] = {"n_ei_candidates": 1} if repeats else {}
    seed = done + repeats * _SEEDS_APART
    return optuna.samplers.TPESampler(seed=seed, n_startup_trials=_RANDOM_TRIALS, constant_liar=False, **again)


def _misses_budget(job: Job, rows: pd.DataFrame) -> bool:
    if job.step_budget:
        return bool(rows["work_mean"].mean() > OVERRUN * job.step_budget)
    return _own_seconds(rows) > OVERRUN * (job.budget or math.inf)


def _own_seconds(rows: pd.DataFrame) -> float:
    """The mean decision time, less what other load took, so that a busy spell does not put a good trial out."""
    share = rows["cpu_share"].clip(upper=1).where(rows["disturbed"], 1)
    return float((rows["decision_time_mean"] * share).mean())


def _refusal(table: dict[str, Any], folder: Path) -> str | None:
    """Why a trial's suite cannot be played. A suite's own space was checked only one option at a time."""
    source = Source("trial", folder)
    try:
        expansion.make(suite_file.parse({"name": "trial", **table}, source), source)
    except InputError as error:
        return str(error)
    return None


class _Unadjusted(Exception):
    """The domain's `value` failed in an episode."""


@dataclasses.dataclass
class _Study:
    """All of a study's scores are adjusted, or all raw: on a few shared seeds, the two differ by those seeds' luck."""

    suite: Suite
    job: Job
    seeds: Sequence[int]
    fresh_seeds: Sequence[int]
    out: Path
    pool: LocalPool
    adjusted: bool

    def __post_init__(self) -> None:
        job = self.job
        identity = [job.domain_version, job.params, job.planner_version, job.given_budget, list(self.seeds)]
        self.space = self.suite.planners[job.entry].tune
        if self.space:  # studies of one planner under two labels may differ in it
            identity.append(self.space)
        self.name = digest([*identity, "adjusted", job.metric] if self.adjusted else identity)

    def best_options(self, trials: int) -> dict[str, Any]:
        """Trial 0 is the planner as the suite has it."""
        job = self.job
        journal = JournalFileBackend(str(self.out / _JOURNAL), _NoLock(""))
        study = optuna.create_study(
            storage=optuna.storages.JournalStorage(journal),
            study_name=self.name,
            direction="maximize",
            load_if_exists=True,
        )
        repeats = 0
        while len(tried := _distinct_trials(study)) < trials and repeats < _MOST_REPEATS:
            study.sampler = _sampler(len(tried), repeats)
            trial = study.ask()
            options = self._draw(trial) if tried else job.given_options
            repeats = repeats + 1 if digest(options) in tried else 0
            if repeats:
                study.tell(trial, state=optuna.trial.TrialState.FAIL)
            else:
                trial.set_user_attr("options", options)
                study.tell(trial, self._mean_return(options, self.seeds))

        # The best of many noisy scores is partly luck, so the leaders and trial 0 meet again on fresh seeds.
        first, *others = tried.values()
        leaders = [*sorted(others, key=lambda trial: -trial.values[0])[:_FINALISTS], first]
        scores = [self._mean_return(trial.user_attrs["options"], self.fresh_seeds) for trial in leaders]
        if max(scores) == -float("inf"):
            raise InputError(
                f"Every trial of '{job.planner}' on {job.domain} failed or missed its budget. "
                "Run the suite to see which, and then mend the planner or give a larger --budget."
            )
        display.say(
            f"{titled(job.domain, job.params)}, {job.planner}: {scores[-1]:.2f} as given, {max(scores):.2f} tuned "
            f"({'adjusted' if self.adjusted else 'raw'} return)."
        )
        return leaders[scores.index(max(scores))].user_attrs["options"]

    def _draw(self, trial: optuna.Trial) -> dict[str, Any]:
        """The suite's own space varies just what it names. A built-in one varies nothing that the suite sets."""
        job = self.job
        if self.space:
            return job.given_options | search_spaces.draw(self.space, trial)
        space = registry.built_in(job.kind).search_space
        assert space is not None
        domain = loaded_domains.load(job.domain_reference, job.params, job.folder).without_solutions
        return space(trial, domain) | job.given_options

    def _mean_return(self, options: dict[str, Any], seeds: Sequence[int]) -> float:
        """Minus infinity if an episode fails or the budget is missed."""
        job = self.job
        planner = {
            "name": job.kind,
            "label": f"trial-{digest(options)[:8]}",
            "backend": job.backend,
            "options": options,
            "timeout": self.suite.planners[job.entry].timeout or self.suite.timeout,
        }
        table = {
            "seeds": list(seeds),
            "budgets": [job.given_budget] if job.given_budget else [],
            "domains": [{"name": job.domain_reference, "params": job.params}],
            "planners": [planner],
            **self.suite.model_dump(include={"cores", "device", "files", "setup_timeout"}),
        }
        if self.space and (refusal := _refusal(table, job.folder)):
            display.say(f"{job}: a trial is out, as its options do not go together. {refusal}")
            return -float("inf")
        folder = self.out / f"{job.kind.rpartition(':')[2]}-{self.name[:12]}"
        rows = run_quietly(table, folder, self.pool, job.folder)
        if (rows["status"] != "ok").any() or _misses_budget(job, rows):
            return -float("inf")
        returns = rows["adjusted_return" if self.adjusted else f"{job.metric}_return"]
        if returns.isna().any():
            raise _Unadjusted
        return float(returns.mean())


class _NoLock(JournalFileOpenLock):
    """The folder's own lock is held already, and unlike the journal's it does not outlive a killed process."""

    def acquire(self) -> bool:
        return True

    def release(self) -> None:
        pass
