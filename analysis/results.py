"""Episodes grouped into entries, with every flag that a table or figure must show. All statistics start here."""

import dataclasses
import json
from typing import Any

import numpy as np
import pandas as pd

from analysis import columns, identity, sizes, statistics, valuation, wording
from analysis.errors import InputError
from analysis.limits import OVERRUN
from analysis.wording import SECONDS, STEPS

MARKS = {
    "†": f"missed its budget (a mean decision above {OVERRUN} budgets)",
    "‡": "has failed episodes",
    "§": "has episodes disturbed by other load",
    "¶": "timed on other hardware than the rest",
}
UNSTATED = "processor not stated"
BUDGETED, FIXED, CONTROLLER, UNTIMED = "budgeted", "fixed-size", "controller", "untimed"
MOST_FAILURES = 0.1  # of its episodes. The mean of a planner that fails more says too little for it to win
_MOST_CPU_SHARE = 1.25  # for each core that a planner was given
_INSTANT = 2e-3  # seconds; below it, a planner that has no budget and simulates nothing is a controller
_ROUNDING = 1e-12  # relative; a mean of times that are each exactly at the limit must not exceed it


@dataclasses.dataclass(frozen=True)
class Results:
    episodes: pd.DataFrame  # current ones, each once, with their `entry` and their return as `value` (NaN if failed)
    # Indexed by `entry`, in the order in which they are shown. An entry's `budget`, its `size` and the `cost` of its
    # mean decision are in its `unit`.
    entries: pd.DataFrame
    returns: dict[int, pd.Series]  # each entry's finished returns, by seed
    failed_seeds: dict[int, np.ndarray]  # likewise, of each entry that has any
    superseded: pd.DataFrame
    notes: list[str]

    def settings(self) -> list[pd.DataFrame]:
        """The entries of each setting."""
        return [rows for _, rows in self.entries.groupby("setting", sort=False)] if len(self.entries) else []

    def apart(self) -> dict[str, "Results"]:
        """By the unit of their budgets, seconds first. An entry without a budget stands beside those of either."""
        entries = self.entries
        if entries.empty or entries["unit"].nunique() == 1:
            return {next(iter(entries.get("unit", [])), SECONDS): self}

        def on_its_setting(chosen: pd.Series) -> pd.Series:
            return chosen.groupby(entries["setting"]).transform("any")

        counted = entries["unit"] == STEPS
        countable = (entries["role"] == CONTROLLER) | ((entries["role"] == FIXED) & (entries["work_mean"] > 0))
        by_steps = counted | (countable & on_its_setting(counted))
        by_time = ~counted & on_its_setting(~by_steps)
        work = entries["work_mean"]
        parts = {
            SECONDS: entries[by_time],
            STEPS: entries.assign(unit=STEPS, cost=work, size=entries["budget"].fillna(work.fillna(0)))[by_steps],
        }
        return {unit: dataclasses.replace(self, entries=rows) for unit, rows in parts.items() if len(rows)}

    def briefly_named(self) -> "Results":
        """The same results, in which a name holds its backend only if the label has several."""
        entries = self.entries.copy()
        for name, label in (("name", "planner"), ("curve", "family")):
            backends = entries["backend"].where(entries.groupby(label)["backend"].transform("nunique") > 1, "")
            entries[name] = list(map(wording.planner_name, entries[label], backends, entries["variant"]))
        return dataclasses.replace(self, entries=entries)


def organise(frame: pd.DataFrame, metric: str | None = None, raw: bool = False) -> Results:
    """Group the episodes of `frame`, valued in `metric` or each domain's own: adjusted where possible, or `raw`."""
    if metric not in (None, *columns.METRICS):
        raise InputError(f"`metric` is {metric!r}. Use 'undiscounted' or 'discounted', or none for each domain's own.")
    complete = columns.complete(frame).set_axis(frame.index)
    everything, repeats = identity.drop_repeats(complete)
    notes = [*frame.attrs.get("notes", []), *repeats]
    everything = everything[[*columns.KNOWN, *columns.outcomes_of(everything)]].reset_index(drop=True)
    everything.attrs = {}
    superseded = everything[~everything["current"]]
    if len(superseded):
        notes.append(
            f"Left out {wording.count(len(superseded), 'superseded episode')}: the code or options of their domain or "
            "planner have changed since. They remain in episodes.csv, marked as not current."
        )
    episodes = everything[everything["current"]].reset_index(drop=True)
    if episodes.empty:
        return Results(episodes.assign(entry=0, value=0.0), pd.DataFrame(), {}, {}, superseded, notes)
    episodes, remarks = valuation.valued(identity.name_rows(episodes), metric, raw)
    notes += remarks
    key = ["setting", "planner", "backend", "variant", "budget", "step_budget"]
    episodes["entry"] = episodes.groupby(key, dropna=False, sort=False).ngroup()
    entries = _flag(_place(_average(episodes)), episodes, superseded)
    by_seed = pd.Series(episodes["value"].to_numpy(), _seed_order(episodes["seed"]))
    played = {entry: by_seed.iloc[rows].sort_index() for entry, rows in episodes.groupby("entry").indices.items()}
    returns = {entry: values.dropna() for entry, values in played.items()}
    failed = {entry: values.index[values.isna()].to_numpy() for entry, values in played.items() if values.hasnans}
    notes += _warnings(entries, episodes) + _conditions(episodes)
    return Results(episodes, entries, returns, failed, superseded, notes)


def _seed_order(seeds: pd.Series) -> np.ndarray:
    """Seeds as numbers that do not depend on the order of the rows."""
    return pd.factorize(seeds if pd.api.types.is_integer_dtype(seeds) else seeds.astype(str), sort=True)[0]


def _average(episodes: pd.DataFrame) -> pd.DataFrame:
    groups = episodes.groupby("entry")
    same = ["setting", "edition", "domain", "params", "planner", "backend", "variant", "kind", "budget", "metric"]
    entries = groups[[*same, "options", "cores", "device", "adjusted", "best_known", "best_known_kind"]].first()
    entries[["n", "mean", "se", "episodes"]] = groups["value"].agg(["count", "mean", "sem", "size"])
    entries["margin"] = statistics.margin(entries["se"], entries["n"])
    entries["regret"] = entries["best_known"] - entries["mean"]
    entries["failures"] = entries["episodes"] - entries["n"]
    entries["failure_rate"] = entries["failures"] / entries["episodes"]
    entries["unreliable"] = entries["failure_rate"] > MOST_FAILURES
    for name in ("decision_time_mean", "overrun_rate", "work_mean", "iterations_mean"):  # means over decisions
        weight = episodes["steps"].fillna(1).where(episodes[name].notna())
        total = (episodes[name] * weight).groupby(episodes["entry"]).sum()
        entries[name] = total / weight.groupby(episodes["entry"]).sum()
    entries["decision_time_max"] = groups["decision_time_max"].max()
    steps = groups["step_budget"].first()
    entries["unit"] = np.where(steps.notna(), STEPS, SECONDS)
    entries["budget"] = entries["budget"].fillna(steps)
    entries["cost"] = entries["work_mean"].where(steps.notna(), entries["decision_time_mean"])
    entries["missed_budget"] = entries["cost"] > OVERRUN * entries["budget"] * (1 + _ROUNDING)
    entries["disturbed"] = groups["disturbed"].sum()
    machines = episodes[["entry", "hardware"]].drop_duplicates().groupby("entry")["hardware"]
    entries["hardware"] = machines.agg(_machines)
    return entries


def _machines(names: pd.Series) -> str:
    """Empty if no row names one."""
    return " | ".join(sorted(name or UNSTATED for name in names)) if any(names) else ""


def _place(entries: pd.DataFrame) -> pd.DataFrame:
    """Add each entry's `role`, `name`, `curve` and `size` along that curve, and put the entries in order."""
    time = entries["decision_time_mean"]
    searches = ((entries["work_mean"] > 0) | (time >= _INSTANT)) & ~entries["kind"].isin(["guide", "random"])
    conditions = [entries["budget"].notna(), ~(time >= 0), searches]
    entries["role"] = np.select(conditions, [BUDGETED, UNTIMED, FIXED], CONTROLLER)
    entries["size"] = entries["budget"].fillna(time)

    entries["family"] = sizes.families(entries, entries["role"] == FIXED)
    for name, label in (("name", "planner"), ("curve", "family")):
        entries[name] = list(map(wording.planner_name, entries[label], entries["backend"], entries["variant"]))

    ranks = {text: rank for rank, text in enumerate(sorted(entries["params"].unique(), key=_parameter_order))}
    order = entries[["domain", "edition", "unit", "size"]].assign(
        params=entries["params"].map(ranks),
        controller=entries["role"] == CONTROLLER,
        curve=entries["curve"].str.casefold().str.replace(" (", "\t", regex=False),
    )
    return entries.loc[order.sort_values(["domain", "params", "edition", "controller", "curve", "unit", "size"]).index]


def _parameter_order(params: str) -> list[tuple[Any, ...]]:
    return [(k, 0, v) if isinstance(v, int | float) else (k, 1, str(v)) for k, v in json.loads(params).items()]


def _flag(entries: pd.DataFrame, episodes: pd.DataFrame, superseded: pd.DataFrame) -> pd.DataFrame:
    """Add `marks`, the keys of MARKS that apply, and `notes`, the same and more in words."""
    machines = episodes.loc[episodes["hardware"] != "", "hardware"]
    usual = machines.mode().iloc[0] if len(machines) else ""
    elsewhere = ~episodes["hardware"].isin([usual, ""]) & episodes["step_budget"].isna()
    entries["other_hardware"] = elsewhere.groupby(episodes["entry"]).any()
    old = superseded.groupby(["domain", "params", "planner"]).size()
    marks, notes = [], []
    for row in entries.itertuples():
        flags = {
            "†": row.missed_budget and f"missed budget: took {row.cost / row.budget:.2f} budgets",
            "‡": row.failures and f"{row.failures} of {row.episodes} episodes failed",
            "§": row.disturbed and f"{row.disturbed} of {row.episodes} episodes disturbed",
            "¶": row.other_hardware and "timed on different hardware",
        }
        # A controller's return does not depend on its timing.
        marks.append("".join(mark for mark, text in flags.items() if text and (row.role != CONTROLLER or mark == "‡")))
        outdated = old.get((row.domain, row.params, row.planner), 0)
        more = [row.n == 1 and "one seed: no error bar", outdated and "superseded episodes left out"]
        notes.append("; ".join(text for text in [*flags.values(), *more] if text))
    return entries.assign(marks=marks, notes=notes)


def _warnings(entries: pd.DataFrame, episodes: pd.DataFrame) -> list[str]:
    """What a reader must know before trusting the comparison."""
    notes = []
    if failures := entries["failures"].sum():
        notes.append(
            f"{failures:,} of {wording.count(len(episodes), 'episode')} failed (‡). Means are over the episodes that "
            "finished, and may flatter a planner that fails on hard seeds. "
            f"One that fails over {MOST_FAILURES:.0%} of its episodes cannot win."
        )
    if missed := entries["missed_budget"].sum():
        notes.append(f"A planner missed its budget in {wording.count(missed, 'case')} (†), where it cannot win.")
    counted = entries[entries["unit"] == STEPS]
    if len(silent := counted[counted["work_mean"].isna() & (counted["n"] > 0)]):
        names = ", ".join(silent["planner"].unique())
        notes.append(f"{names} had a budget of steps but reported no work, so nothing shows that it was kept.")
    if len(sparing := counted[counted["work_mean"] < (2 - OVERRUN) * counted["budget"]]):
        cases = (f"{row.planner} on {row.setting} ({row.work_mean / row.budget:.0%})" for row in sparing.itertuples())
        notes.append(f"These took fewer steps than their budget: {'; '.join(dict.fromkeys(cases))}.")
    if disturbed := entries["disturbed"].sum():
        notes.append(f"Other load on the machine disturbed {wording.count(disturbed, 'episode')} (§).")
    if entries["other_hardware"].any():
        machines = "; ".join(name for name in episodes["hardware"].value_counts().index if name)
        notes.append(
            f"Timings come from different hardware, and are not like for like (¶). Most used first: {machines}."
        )
    if (entries["edition"] != "").any():
        domains = ", ".join(entries.loc[entries["edition"] != "", "domain"].unique())
        notes.append(f"Several versions of {domains} are present. Each is reported apart.")
    if (entries["variant"] != "").any():
        labels = ", ".join(entries.loc[entries["variant"] != "", "planner"].unique())
        notes.append(f"Rows labelled {labels} differ in version, resources or origin. Each variant is reported apart.")
    if (entries["n"] == 1).any():
        notes.append("A result from one seed has no error bar, and takes part in no test.")
    if (entries.groupby("setting")["episodes"].nunique() > 1).any():
        notes.append("Planners ran on unequal numbers of seeds. Means use all of them; differences use common ones.")
    for column in ("planner", "domain"):
        names = pd.Series(entries[column].unique())
        if len(alike := names[names.str.casefold().str.replace(r"[-_ ]", "", regex=True).duplicated(keep=False)]):
            notes.append(f"The {column}s {', '.join(alike)} are spelled differently, and so are kept apart.")
    return notes


def _conditions(episodes: pd.DataFrame) -> list[str]:
    """What a reader must know of the software, processors and cores that the episodes ran with."""

    def planners(rows: pd.DataFrame) -> str:
        return f"{wording.count(len(rows), 'episode')} of {', '.join(rows['planner'].unique())}"

    notes = []
    unstated = episodes[episodes["hardware"] == ""]
    if 0 < len(unstated) < len(episodes):
        notes.append(f"No processor is stated for {planners(unstated)}, so timings may not be like for like.")
    if len(versions := sorted(filter(None, episodes["jax_version"].unique()))) > 1:
        notes.append(
            f"Episodes ran on JAX {' and '.join(versions)}, whose speeds and roundings may differ. Those of one "
            "planner and domain are pooled."
        )
    if len(plain := episodes[~episodes["c_kernel"].fillna(True)]):
        notes.append(
            f"{planners(plain)} ran without the C kernel, and so up to several times slower. They are pooled with any "
            "that had it. `gss-bench check DOMAIN` says why it is missing."
        )
    if len(greedy := episodes[episodes["cpu_share"] > _MOST_CPU_SHARE * episodes["cores"]]):
        notes.append(f"{planners(greedy)} used more cores than the suite gave: up to {greedy['cpu_share'].max():.1f}.")
    return notes
