"""Running part of a suite: the command line's choices, and the matching of domains by name and parameters."""

import json
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from benchmarks.results.digests import canonical
from benchmarks.suites.faults import bad_input, suggest
from benchmarks.suites.schema import Budget, DomainEntry, PlannerEntry, Suite, budget, in_order, normal_name, seed_list

_THOUSANDS = re.compile(r"(?<=\d),(?=\d{3}(,\d{3})*\s*steps)")  # such commas separate no budgets


def names_of(entry: DomainEntry | PlannerEntry) -> set[str]:
    """What an entry may be called: its name, its label, or the function in its name."""
    return {normal_name(name) for name in (entry.name, entry.label, entry.name.rpartition(":")[2]) if name}


def includes(params: dict[str, Any], wanted: dict[str, Any]) -> bool:
    """Whether `params` has every one of the `wanted` values."""
    return all(key in params and canonical(params[key]) == canonical(value) for key, value in wanted.items())


@dataclass(frozen=True)
class Selection:
    """What the command line keeps of a suite. None keeps all."""

    seeds: Sequence[int] | None = None
    budgets: list[Budget] | None = None
    planners: list[str] | None = None
    domains: list[str] | None = None
    params: dict[str, list[Any]] = field(default_factory=dict)

    @classmethod
    def from_flags(
        cls, seeds: str | None, budgets: str | None, planners: str | None, domains: str | None, params: list[str]
    ) -> "Selection":
        values: dict[str, list[Any]] = {}
        for text in params:
            key, _, listed = text.partition("=")
            if not key.strip() or not _items(listed):
                raise bad_input(f"--param: Write '{text}' as NAME=VALUES, such as alpha=0,0.9.")
            values.setdefault(key.strip(), []).extend(map(_value, _items(listed)))
        return cls(
            _flag("--seeds", seeds, seed_list),
            _flag("--budgets", budgets, lambda text: [budget(item) for item in _items(_THOUSANDS.sub("", text))]),
            _flag("--planners", planners, _items),
            _flag("--domains", domains, _items),
            values,
        )

    def check(self, suite: Suite) -> None:
        """Refuse a planner or a swept value that the suite does not have."""
        planners = {name for entry in suite.planners for name in names_of(entry)}
        for name in self.planners or []:
            if normal_name(name) not in planners:
                raise bad_input(f"--planners: The suite has no planner '{name}'. {suggest(name, planners)}")
        settings = [params for entry in suite.domains for params in entry.settings()]
        for key, values in self.params.items():
            known = [params[key] for params in settings if key in params]
            if not known:
                keys = {key for params in settings for key in params}
                raise bad_input(f"--param: The suite sets no parameter '{key}'. {suggest(key, keys)}")
            for value in values:
                if value not in known:
                    choices = suggest(str(value), set(map(str, known)))
                    raise bad_input(f"--param: The suite has no {key} = {value}. {choices}")

    def keeps_planner(self, entry: PlannerEntry, suite: Suite) -> bool:
        """A name that is some entry's name in results means that entry alone: `dpw` does not bring `dpw-tuned`."""
        if self.planners is None:
            return True
        wanted = set(map(normal_name, self.planners))
        shown = {normal_name(other.label or other.name) for other in suite.planners}
        return normal_name(entry.label or entry.name) in wanted or bool((wanted - shown) & names_of(entry))

    def keeps_params(self, params: dict[str, Any]) -> bool:
        return all(params[key] in values for key, values in self.params.items() if key in params)

    def seeds_of(self, entry: PlannerEntry, suite: Suite) -> Sequence[int]:
        return self.seeds or entry.seeds or suite.seeds

    def budgets_of(self, entry: PlannerEntry, suite: Suite) -> list[Budget]:
        """The flag replaces the suite's budgets, and chooses among those that an entry has of its own."""
        if entry.budgets is None:
            return in_order(self.budgets or suite.budgets)
        return in_order(set(entry.budgets) & set(self.budgets or entry.budgets))


def _items(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]


def _value(text: str) -> Any:
    for convert in (json.loads, float):
        try:
            return convert(text)
        except ValueError:
            continue
    return text


def _flag(flag: str, text: str | None, parse: Callable[[str], Any]) -> Any:
    if text is not None and not _items(text):
        raise bad_input(f"{flag} is empty. Give it a value, or leave it out.")
    try:
        return None if text is None else parse(text)
    except ValueError as error:
        raise bad_input(f"{flag}: {error}.") from error
