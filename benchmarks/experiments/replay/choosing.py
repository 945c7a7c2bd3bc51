"""Which episodes a replay shows: those of a domain, of a suite, or of a run's folder."""

import dataclasses
import functools
import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import pandas as pd

import gss
from benchmarks.commands import domain_flags
from benchmarks.execution.messages import Job, budget_in_words, titled
from benchmarks.results.digests import canonical
from benchmarks.results.store import FILE_NAME, Store
from benchmarks.results.traces import Trace
from benchmarks.suites import expansion, loaded_domains, suite_file
from benchmarks.suites.schema import Budget, normal_name
from benchmarks.suites.selection import Selection
from gss.errors import suggest

MOST_EPISODES = 12  # side by side
_BUDGET, _PLANNERS = 0.01, ["gss", "guide"]  # for a domain that is named without a suite


@dataclasses.dataclass(frozen=True)
class Episode:
    domain: str
    params: dict[str, Any]
    metric: str
    label: str  # the planner with its backend and budget
    seed: int
    job: Callable[[], Job]  # which loads the user's code, and so is called only if it must be
    stored: Mapping[str, Any] | None = None  # its row in a run
    trace: Trace | None = None  # if the run kept it

    @property
    def setting(self) -> str:
        return titled(self.domain, self.params)

    def loaded(self) -> loaded_domains.LoadedDomain:
        job = self.job()
        return loaded_domains.load(job.domain_reference, job.params, job.folder)

    def state_names(self) -> list[str]:
        if self.trace:
            return self.trace.state_names
        domain = self.loaded().domain
        return list(domain.state_names or map(str, range(domain.state_dim)))


def choose(target: str, selection: Selection, params: list[str]) -> list[list[Episode]]:
    """The episodes of each domain setting. A planner has its least budget, or those given."""
    folder = Path(target).expanduser()
    if (folder / FILE_NAME).is_file():
        return _of_a_run(folder, selection)
    seeds = selection.seeds or [0]
    return _of_a_suite(target, dataclasses.replace(selection, seeds=seeds), params, seeds)


def _limit(count: int) -> None:
    if count > MOST_EPISODES:
        raise gss.InputError(
            f"That makes {count:,} episodes side by side, and the limit is {MOST_EPISODES}. "
            "Narrow them with --planners, --budget or --seed."
        )


def _label(planner: str, backend: str, seconds: float | None, steps: float | None) -> str:
    name = planner if backend in ("jax", "python") else f"{planner} ({backend})"
    budget = budget_in_words(seconds, steps)
    return f"{name}, {budget}" if budget else name


def _of_a_suite(target: str, selection: Selection, params: list[str], seeds: Sequence[int]) -> list[list[Episode]]:
    """The `target` may be a domain by itself."""
    is_reference = target.endswith(".py") or (":" in target and not target.endswith(".toml"))
    if is_reference or normal_name(target) in gss.domains.names():
        source = suite_file.Source("replay")
        table = {"name": "replay", "seeds": 1, "budgets": _BUDGET, "planners": selection.planners or _PLANNERS}
        suite = suite_file.parse(table | {"domains": {"name": target, "params": domain_flags.parse(params)}}, source)
        selection = dataclasses.replace(selection, planners=None, params={})
    else:
        try:
            suite, source = suite_file.read(target)
        except gss.InputError as error:
            if Path(target).exists():
                raise
            raise gss.InputError(
                f"{error} Or name a run's folder, or a domain: {', '.join(gss.domains.names())}."
            ) from error
    settings: dict[str, dict[Any, Job]] = {}
    for job in expansion.make(suite, source, selection).jobs:
        settings.setdefault(job.problem, {}).setdefault(job.key if selection.budgets else job.planner, job)
    _limit(max(map(len, settings.values())) * len(seeds))
    return [[_of_a_job(job, seed) for job in jobs.values() for seed in seeds] for jobs in settings.values()]


def _of_a_job(job: Job, seed: int) -> Episode:
    label = _label(job.planner, job.backend, job.budget, job.step_budget)
    return Episode(job.domain, job.params, job.metric, label, seed, lambda: job)


def _of_a_run(folder: Path, selection: Selection) -> list[list[Episode]]:
    with closing(Store(folder)) as store:
        rows = _selected(store.frame().query("current").reset_index(), selection, folder)
        settings = [own for _, own in rows.groupby(["domain", "params"], sort=False)]
        _limit(max(map(len, settings)))
        return [[_of_a_row(store, row) for row in own.to_dict("records")] for own in settings]


def _selected(rows: pd.DataFrame, selection: Selection, folder: Path) -> pd.DataFrame:
    """Without seeds in the `selection`, those of each setting's lowest."""
    if rows.empty:
        raise gss.InputError(f"{folder} holds no current episodes. Run its suite first.")
    rows = rows.astype({"step_budget": float})
    rows["given"] = pd.Series(map(_given_budget, rows["budget"], rows["step_budget"]), rows.index, object)

    def narrowed(flag: str, wanted: Sequence[Any] | None, *columns: pd.Series) -> pd.DataFrame:
        """The rows in which any of the `columns` is `wanted`. All that is wanted must be there."""
        known = set().union(*map(set, columns)) - {None}
        if missing := next(([one] for one in wanted or () if one not in known), None):
            choices = suggest(str(missing[0]), set(map(str, known)))
            raise gss.InputError(f"{flag}: {folder} has no such episodes with {missing[0]}. {choices}")
        return rows if wanted is None else rows[pd.concat(columns, axis=1).isin(list(wanted)).any(axis=1)]

    def normal(names: list[str] | None) -> list[str] | None:
        return names and list(map(normal_name, names))

    rows = narrowed("--domains", normal(selection.domains), rows["domain"].map(normal_name))
    for name, values in selection.params.items():
        given = rows["params"].map(lambda text, name=name: repr(canonical(json.loads(text).get(name))))
        rows = narrowed(f"--param {name}", [repr(canonical(value)) for value in values], given)
    labels = rows["planner"].map(normal_name)
    rows = narrowed("--planners", normal(selection.planners), labels, labels.str.partition("[")[0])
    if selection.budgets:
        rows = pd.concat([narrowed("--budget", selection.budgets, rows["given"]), rows[rows["given"].isna()]])
    else:
        by_size = rows.sort_values(["step_budget", "budget"], na_position="first", kind="stable")
        rows = rows[rows["job"].isin(by_size.drop_duplicates(["domain", "params", "planner"])["job"])]
    if selection.seeds is None:
        return rows[rows["seed"] == rows.groupby(["domain", "params"])["seed"].transform("min")]
    return narrowed("--seed", selection.seeds, rows["seed"])


def _given_budget(seconds: float, steps: float) -> Budget | None:
    return f"{steps:.0f} steps" if steps > 0 else seconds if seconds > 0 else None


def _of_a_row(store: Store, row: dict[Any, Any]) -> Episode:
    label = _label(row["planner"], row["backend"], row["budget"], row["step_budget"])
    job = functools.cache(functools.partial(_job_of, store.path.parent, row))
    kept = store.trace(row["job"], row["seed"])
    trace = Trace.from_json(kept) if kept else None
    return Episode(row["domain"], json.loads(row["params"]), row["metric"], label, row["seed"], job, row, trace)


def _job_of(folder: Path, row: Mapping[str, Any]) -> Job:
    """From the suite that the run recorded."""
    params, budget = json.loads(row["params"]), row["given"]
    wanted = Selection([row["seed"]], budget and [budget], [row["planner"].partition("[")[0]], [row["domain"]])
    try:
        table = json.loads((folder / "suite.json").read_bytes())
        source = suite_file.Source(str(folder / "suite.json"), Path(table.pop("folder")))
        keys = {key: value for key, value in table.items() if key not in ("jobs", "left_out")}
        keys["planners"] = [{key: x for key, x in entry.items() if x is not None} for entry in keys["planners"]]
        for job in expansion.make(suite_file.parse(keys, source), source, wanted).jobs:
            if job.planner == row["planner"] and canonical(job.params) == canonical(params):
                return job
        cause = "Its latest suite has no such entry."
    except (OSError, ValueError, KeyError) as error:
        cause = f"{str(error).rstrip('.')}."
    raise gss.InputError(
        f"{row['planner']} on {titled(row['domain'], params)} cannot be played again from {folder}. {cause} "
        "Name its suite file instead. A run with `traces = true` needs none of its code to be shown."
    )
