"""The keys of a suite, the ways in which people write their values, and the limits."""

import functools
import itertools
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    JsonValue,
    StringConstraints,
    model_validator,
)

from benchmarks.suites import search_spaces

MAX_EPISODES = 5_000_000
MAX_SEED = 2**32 - 1
_MOST_PRINTED = 10**18
SHORTEST, LONGEST = 1e-6, 7 * 86_400.0  # of a budget or a timeout, in seconds
MOST_STEPS = 10**12  # of a budget

Budget = float | str  # seconds, or such text as "10000 steps"

_MULTIPLES = {"": 1, "k": 1e3, "m": 1e6}
_PER_SECOND = {"": 1, "s": 1, "sec": 1, "second": 1, "ms": 1e3, "msec": 1e3, "millisecond": 1e3}
_PER_SECOND |= {"us": 1e6, "µs": 1e6, "μs": 1e6, "microsecond": 1e6, "min": 1 / 60, "minute": 1 / 60, "h": 1 / 3600}


def normal_name(name: str) -> str:
    """`Lunar_Lander` and `lunar lander` as `lunar-lander`."""
    return re.sub(r"[\s_]+", "-", name.strip().lower())


def seconds(value: object) -> float:
    """A duration written as 0.01, "0.01", "10ms" or "10 ms"."""
    number = math.nan
    if isinstance(value, str):
        match = re.fullmatch(r"(\d+\.?\d*(?:e[-+]?\d+)?|\.\d+)\s*(\D*)", value.strip().lower())
        if match and (unit := _PER_SECOND.get(match[2]) or _PER_SECOND.get(match[2].removesuffix("s"))):
            number = float(match[1]) / unit
    elif isinstance(value, int | float) and not isinstance(value, bool):
        number = value
    if not SHORTEST <= number <= LONGEST:
        raise ValueError(f'{value!r} is not a time between 1 µs and a week. Write seconds, as 0.01, or a unit: "10ms"')
    return float(f"{number:.12g}")


def budget(value: object) -> Budget:
    """A duration, or simulator steps written as "10000 steps", "10,000 steps", "10k steps" or "1e4 steps"."""
    if not (isinstance(value, str) and (written := re.fullmatch(r"(.*?)\s*steps?", value.strip().lower()))):
        return seconds(value)
    digits = re.sub(r"(?<=\d)[,_\s](?=\d{3}(?!\d))", "", written[1])
    match = re.fullmatch(r"(\d+(?:\.\d{1,2}|\.\d+(?=e))?(?:e\+?\d+)?)\s*([km]?)", digits)
    count = round(float(match[1]) * _MULTIPLES[match[2]], 3) if match else math.nan
    if not (1 <= count <= MOST_STEPS and count.is_integer()):
        raise ValueError(
            f'{value!r:.60} is not a whole number of steps from 1 to {MOST_STEPS:,}. Write it as "10000 steps"'
        )
    return f"{int(count)} steps"


def seconds_and_steps(budget: Budget | None) -> tuple[float | None, int | None]:
    """One of the two, or neither for no budget."""
    return (None, int(budget.removesuffix(" steps"))) if isinstance(budget, str) else (budget, None)


def in_order(budgets: Iterable[Budget]) -> list[Budget]:
    """Each once: the times, and then the steps."""
    return sorted(set(budgets), key=lambda budget: [part or 0 for part in reversed(seconds_and_steps(budget))])


def amount(count: int) -> str:
    """A count for a message. Python refuses to print one of thousands of digits."""
    return f"{count:,}" if count < _MOST_PRINTED else f"about 10^{math.log10(count):.0f}"


class _Spans(Sequence[int]):
    """The seeds of several ranges, each once and in the order given. They can be counted without being listed."""

    def __init__(self, spans: list[range]) -> None:
        self._spans = spans

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: Any) -> Any:
        return self._seeds[index]

    def __iter__(self) -> Iterator[int]:
        return iter(self._seeds)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, list | _Spans) and self._seeds == list(other)

    def __contains__(self, seed: object) -> bool:
        return seed in self._set

    @functools.cached_property
    def _count(self) -> int:
        count = end = 0
        for span in sorted(self._spans, key=lambda span: span.start):
            count += max(0, span.stop - max(span.start, end))
            end = max(end, span.stop)
        return count

    @functools.cached_property
    def _set(self) -> dict[int, None]:
        return dict.fromkeys(itertools.chain(*self._spans))

    @functools.cached_property
    def _seeds(self) -> list[int]:
        return list(self._set)


def seed_list(value: object) -> Sequence[int]:
    """Seeds written as a count, a list, or text such as "20", "3,5" or "100-149"."""
    if isinstance(value, str) and value.strip().isdecimal():
        value = int(value)
    spans: list[range] = []
    if isinstance(value, int | range) and not isinstance(value, bool):
        spans = [value if isinstance(value, range) else range(value)]
    elif isinstance(value, str):
        matches = [re.fullmatch(r"\s*(\d+)\s*(?:-\s*(\d+)\s*)?", part) for part in value.rstrip(", ").split(",")]
        spans = [range(int(m[1]), int(m[2] or m[1]) + 1) if m else range(0) for m in matches]
    elif isinstance(value, list | tuple) and all(type(seed) is int for seed in value):
        spans = [range(seed, seed + 1) for seed in value]
    if (count := sum(max(0, span.stop - span.start) for span in spans)) > MAX_EPISODES:
        raise ValueError(f"{amount(count)} seeds are beyond the limit of {MAX_EPISODES:,} episodes. Ask for fewer")
    if not spans or not all(span and span[0] >= 0 and span[-1] <= MAX_SEED for span in spans):
        raise ValueError(
            f'{value!r:.60} names no seeds. Write a count (20), a list ([3, 5]) or a range ("100-149"), '
            f"with seeds from 0 to {MAX_SEED}"
        )
    return spans[0] if len(spans) == 1 else _Spans(spans)


def brief_seeds(seeds: Sequence[int]) -> int | str | list[int]:
    """Seeds as a suite would write them."""
    if not isinstance(seeds, range):
        return list(seeds)
    return len(seeds) if seeds[0] == 0 else f"{seeds[0]}-{seeds[-1]}"


def _listed(value: Any) -> Any:
    return list(value) if isinstance(value, list | tuple) else [value]


def _swept(value: Any) -> Any:
    """Whole numbers among floats are floats: [0, 1.5] sweeps 0.0 and 1.5."""
    values = _listed(value)
    mixed = {type(item) for item in values} == {int, float}
    return [float(str(item)) for item in values] if mixed else values  # as text, a huge one is inf and no error


def _combinations(sweep: dict[str, list[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(sweep, values, strict=True)) for values in itertools.product(*sweep.values())]


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


Name = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=1000, pattern=r"^[^\x00]*$")]
Seconds = Annotated[float, BeforeValidator(seconds)]
Budgets = Annotated[list[Annotated[Budget, BeforeValidator(budget)]], BeforeValidator(_listed)]
Seeds = Annotated[Any, BeforeValidator(seed_list)]  # a Sequence[int]; a count stays a range
Swept = Annotated[list[JsonValue], BeforeValidator(_swept), Field(min_length=1)]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class _Entry(_Table):
    name: Name

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: Any) -> Any:
        return {"name": value} if isinstance(value, str) else value


class DomainChoice(_Entry):
    """The domains with this name whose parameters include these."""

    params: dict[str, JsonValue] = {}


class DomainEntry(_Entry):
    label: Name | None = None
    params: dict[str, JsonValue] = {}
    sweep: dict[str, Swept] = {}

    @model_validator(mode="after")
    def _set_once(self) -> "DomainEntry":
        if both := self.params.keys() & self.sweep.keys():
            raise ValueError(f"'{min(both)}' is in both `params` and `sweep`. Keep one")
        return self

    def size(self) -> int:
        return math.prod(map(len, self.sweep.values()))

    def settings(self) -> list[dict[str, Any]]:
        """The parameters of each point of the sweep."""
        return [self.params | point for point in _combinations(self.sweep)]


class PlannerEntry(_Entry):
    label: Name | None = None
    backend: Annotated[str, BeforeValidator(_lower)] = "auto"
    options: dict[str, JsonValue] = {}
    budgets: Budgets | None = None
    seeds: Seeds = None
    domains: Annotated[list[DomainChoice], BeforeValidator(_listed), Field(min_length=1)] | None = None
    timeout: Seconds | None = None
    sweep: dict[str, Annotated[Swept, AfterValidator(search_spaces.distinct)]] = {}
    tune: dict[str, Annotated[Any, AfterValidator(search_spaces.checked)]] = {}

    @model_validator(mode="after")
    def _set_once(self) -> "PlannerEntry":
        for key in ("options", "tune"):
            if both := getattr(self, key).keys() & self.sweep.keys():
                raise ValueError(f"'{min(both)}' is in both `{key}` and `sweep`. Keep one")
        return self

    def size(self) -> int:
        return math.prod(map(len, self.sweep.values()))

    def points(self) -> list[dict[str, Any]]:
        """The swept options at each point of the sweep. Without a sweep there is one point, which sets none."""
        return _combinations(self.sweep)


class Suite(_Table):
    name: Name
    description: str = ""
    seeds: Seeds
    budgets: Budgets = []
    cores: int = Field(1, ge=1, strict=True)
    device: Annotated[Literal["cpu", "gpu"], BeforeValidator(_lower)] = "cpu"
    timeout: Seconds | None = None
    setup_timeout: Seconds | None = None
    skip_unsupported: bool = Field(False, strict=True)
    traces: bool = Field(False, strict=True)
    files: Annotated[list[Name], BeforeValidator(_listed)] = []
    domains: Annotated[list[DomainEntry], BeforeValidator(_listed), Field(min_length=1)]
    planners: Annotated[list[PlannerEntry], BeforeValidator(_listed), Field(min_length=1)]
