"""The committed episodes in docs/data, with the report's own estimates and tests."""

import functools
import json
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

import analysis
from analysis import contests, wording
from analysis.files import write_atomically
from analysis.results import organise
from docs.rebuild.markdown import bold, fixed, listed

ROOT = Path(__file__).parents[2]
DATA = ROOT / "docs" / "data"
USUAL_BUDGET = 0.01
WINS, LOSES, UNDECIDED = "wins", "loses", "undecided"
_KINDS = {"optimum": "", "best-found": " (found)", "upper-bound": " (bound)"}
_KEPT = [
    *("domain", "params", "planner", "backend", "budget", "seed", "status", "undiscounted_return"),
    *("discounted_return", "adjusted_return", "steps", "decision_time_mean", "work_mean", "overrun_rate"),
    *("disturbed", "kind", "metric", "best_known", "best_known_kind", "iterations_mean", "setup_time", "hardware"),
    "domain_version",
]


class Setting(NamedTuple):
    title: str
    domain: str
    params: dict[str, Any] | None = None  # some of the domain's
    barred: tuple[str, ...] = ()  # the planners that cannot run on it

    def among(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The rows of a table with `domain` and `params` that are of this setting."""
        rows, wanted = rows[rows["domain"] == self.domain], (self.params or {}).items()
        return rows.loc[[wanted <= json.loads(params).items() for params in rows["params"]]]


class Episodes:
    """One file of docs/data, in which `dpw-tuned` goes by `dpw`.

    With `backends_apart`, a planner's backends are rivals, as `dpw-julia` and `dpw-native`.
    """

    def __init__(self, name: str, backends_apart: bool = False) -> None:
        self.name, self.frame = name, analysis.load(DATA / f"{name}.csv")
        self.frame["planner"] = self.frame["planner"].str.removesuffix("-tuned")
        if backends_apart:
            self.frame["planner"] += "-" + self.frame["backend"]
        self.results = organise(self.frame)
        self._compared = functools.cache(lambda reference: analysis.compare(self.frame, reference))
        self._summaries: dict[tuple[str, str, float], list[Any]] = {}
        self._verdicts: dict[tuple[str, str, str, float], str] = {}

    def has(self, setting: Setting, planner: str, budget: float = USUAL_BUDGET) -> bool:
        return bool(self._entries(setting, planner, budget))

    def entry(self, setting: Setting, planner: str, budget: float = USUAL_BUDGET) -> Any:
        """The summary of one planner's episodes on one setting. A planner without a budget fits any."""
        found = self._entries(setting, planner, budget)
        if len(found) != 1:
            raise analysis.InputError(
                f"docs/data/{self.name}.csv has {len(found)} sets of episodes of {planner} on {setting.title}, and a "
                "table needs one. Replace it from whole runs of the commands beside that table."
            )
        return found[0]

    def estimate(self, setting: Setting, planner: str, budget: float = USUAL_BUDGET) -> str:
        """The mean return with its 95% interval, and † if the budget was missed. Empty for a barred planner."""
        if planner in setting.barred:
            return ""
        entry = self.entry(setting, planner, budget)
        return wording.estimate(entry.mean, entry.margin) + " †" * bool(entry.missed_budget)

    def marked_estimate(self, setting: Setting, planner: str) -> str:
        """The `estimate` at the usual budget, in bold if the planner beats `gss`."""
        beats_gss = planner not in ("gss", *setting.barred) and self.verdict(setting, "gss", planner) == LOSES
        return bold(self.estimate(setting, planner), beats_gss)

    def comparison(self, setting: Setting, planner: str, rival: str, budget: float = USUAL_BUDGET) -> Any:
        """The row of `analysis.compare` for two planners."""
        (row,) = _rows(self._compared(planner), setting, "rival", rival, budget).itertuples()
        return row

    def verdict(self, setting: Setting, planner: str, rival: str, budget: float = USUAL_BUDGET) -> str:
        """As in the report, a planner that missed its budget or often failed cannot win."""
        key = repr(setting), planner, rival, budget
        if key not in self._verdicts:
            ours, theirs = self.entry(setting, planner, budget), self.entry(setting, rival, budget)
            row = self.comparison(setting, planner, rival, budget)
            leader, verdict = (ours, WINS) if row.difference > 0 else (theirs, LOSES)
            decided = row.p_holm < contests.LEVEL and contests.can_win(leader, budget)
            self._verdicts[key] = verdict if decided else UNDECIDED
        return self._verdicts[key]

    def tally(self, settings: Sequence[Setting], planner: str, rival: str, budget: float) -> Counter[str]:
        """The verdicts on those of the `settings` that the rival can run on."""
        played = [setting for setting in settings if rival not in setting.barred]
        return Counter(self.verdict(setting, planner, rival, budget) for setting in played)

    def setup_time(self, setting: Setting, planner: str, budget: float) -> float:
        self.entry(setting, planner, budget)  # the error, if there are no episodes
        return float(_rows(self.frame, setting, "planner", planner, budget)["setup_time"].max())

    def origin(self) -> str:
        hardware = listed(sorted(self.frame["hardware"].unique()))
        timed, failed = self.frame[self.frame["budget"].notna()], (self.frame["status"] != "ok").sum()
        disturbed = timed["disturbed"].sum()
        count, kept = (f"{disturbed:,}", ", and those are kept") if disturbed else ("none", "")
        return (
            f"Measured on an {hardware}. "
            f"The episodes are in [data/{self.name}.csv](data/{self.name}.csv), and {failed or 'none'} failed. "
            f"Other load disturbed {count} of the {len(timed):,} that have a budget{kept}."
        )

    def _entries(self, setting: Setting, planner: str, budget: float) -> list[Any]:
        key = repr(setting), planner, budget
        if key not in self._summaries:
            self._summaries[key] = list(_rows(self.results.entries, setting, "planner", planner, budget).itertuples())
        return self._summaries[key]


def _rows(table: pd.DataFrame, setting: Setting, column: str, name: str, budget: float) -> pd.DataFrame:
    return setting.among(table[(table[column] == name) & (table["budget"].fillna(budget) == budget)])


load = functools.cache(Episodes)


def best_known(entry: Any) -> str:
    return fixed(entry.best_known, 2) + _KINDS[entry.best_known_kind]


def record(verdicts: Counter[str]) -> str:
    """Wins / undecided / losses, such as 7 / 2 / 4."""
    return " / ".join(str(verdicts[verdict]) for verdict in (WINS, UNDECIDED, LOSES))


def names() -> list[str]:
    return sorted(path.stem for path in DATA.glob("*.csv"))


def keep(name: str, runs: Sequence[Path]) -> None:
    """Write the current episodes of `runs` as a file of docs/data, with the columns that the manual needs."""
    frame = analysis.load(*runs)
    write_atomically(DATA / f"{name}.csv", frame.loc[frame["current"], _KEPT].to_csv(index=False, float_format="%.8g"))
