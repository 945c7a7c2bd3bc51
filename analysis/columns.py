"""Reading the columns of an episode table: the names that they go by elsewhere, their types and their defaults."""

import contextlib
import json
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from analysis import numerals, schema
from analysis.errors import InputError

RETURNS = ["undiscounted_return", "discounted_return", "return"]  # the last is a return of unstated kind
KNOWN = schema.LOADED
TIMES, NUMBERS, TEXTS = schema.loaded("seconds"), schema.loaded("number", "seconds", "whole"), schema.loaded("text")
FLAGS = {column.name: column.default for column in schema.COLUMNS if column.type == "flag"}
METRICS = ("undiscounted", "discounted")
# What `best_known` can be, with its name in a sentence. Where rows disagree, the first of these is believed.
BEST_KNOWN_KINDS = {"optimum": "optimum", "best-found": "best found", "upper-bound": "upper bound", "": "best known"}
HOW_TO_IGNORE = "If the column means something else, ignore it with --column HEADER=ignore."

# Used only where the column's own name is absent. Each inner list is tried in turn.
_ALIASES = {
    "planner": [["solver", "algorithm", "algo", "method", "policy", "agent", "plannername", "solvername"]],
    "seed": [["seeds", "rngseed", "randomseed"], ["episode", "trial", "run", "rep", "repetition"], ["i"]],
    "domain": [["problem", "env", "environment", "task", "mdp"]],
    "params": [["parameters"]],
    "budget": [["timebudget", "maxtime", "timelimit"]],
    "decision_time_mean": [["decisiontime", "meandecisiontime", "planningtime", "timeperdecision"]],
    "steps": [["nsteps"]],
    "undiscounted_return": [["undiscounted", "undiscountedreward", "returnundiscounted"]],
    "discounted_return": [["discounted", "discountedreward", "returndiscounted"]],
    "return": [["returns", "totalreturn", "episodereturn", "reward", "totalreward", "cumulativereward", "score"]],
}
_SPELLINGS = {name: [[name.replace("_", "")], *_ALIASES.get(name, [])] for name in KNOWN if name != "source"}
_MEANINGS = {word: name for name, tiers in _SPELLINGS.items() for tier in tiers for word in tier}
_STATUSES = {
    **dict.fromkeys(["", "ok", "success", "succeeded", "done", "complete", "completed", "finished"], "ok"),
    **dict.fromkeys(["error", "failed", "failure", "fail", "exception"], "error"),
    **dict.fromkeys(["timeout", "timed out", "time out"], "timeout"),
}
_TRUTHS = {"true": True, "yes": True, "1": True, "1.0": True, "false": False, "no": False, "0": False, "0.0": False}


def split_unit(header: object) -> tuple[str, str]:
    """A header as bare lower-case letters and digits, and the unit of time that it ends with, or "s"."""
    words = re.findall(r"[^\W_]+", str(header).casefold())
    if len(words) > 1 and words[-1] in numerals.SECONDS and _MEANINGS.get("".join(words[:-1])) in TIMES:
        return "".join(words[:-1]), words[-1]
    return "".join(words), "s"


def meaning(header: str) -> str | None:
    """The known column that a header may name."""
    return _MEANINGS.get(split_unit(header)[0])


def header_score(row: list[str]) -> tuple[int, float]:
    """How much a row looks like a header: how many required columns it names, and what share of it is known."""
    named = {meaning(cell) for cell in row if len(cell) < 60} - {None}
    return len(named & {"planner", "seed"}) + bool(named & set(RETURNS)), len(named) / len(row)


def identify(headers: Sequence[Any], place: str) -> dict[str, int]:
    """The position of each known column. Raises if one is named twice, or a required one is absent."""
    words = [split_unit(header)[0] for header in headers]
    found: dict[str, int] = {}
    for name, spellings in _SPELLINGS.items():
        # Beside a return of stated kind, a `score` or `reward` is something else.
        tiers = spellings[:1] if name == "return" and found.keys() & RETURNS else spellings
        matches = next(filter(None, ([i for i, word in enumerate(words) if word in tier] for tier in tiers)), [])
        if len(matches) > 1:
            both = " and ".join(f"'{headers[i]}'" for i in matches)
            raise InputError(f"{place}: the columns {both} could each be `{name}`. Keep that name for one of them.")
        if matches:
            found[name] = matches[0]
    missing = [] if "planner" in found else ["planner"]
    if not found.keys() & RETURNS:
        missing.append("return (or undiscounted_return or discounted_return)")
    if missing:
        wide = " If it has a column for each planner, reshape it to a row for each episode, as pandas.melt does."
        raise InputError(
            f"{place} has no column for {' or '.join(missing)}. Its columns are: {', '.join(map(str, headers))}. "
            "Say which is which with --column HEADER=NAME, and name the planner of a whole file with --planner NAME "
            f"(`columns` and `planner` of analysis.load).{wide * (len(missing) > 1)}"
        )
    return found


def complete(frame: pd.DataFrame, place: str = "The table", row: str = "row") -> pd.DataFrame:
    """A copy of `frame` with every known column in its own name and type. Other columns follow them."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"Expected a DataFrame of episodes, not {type(frame).__name__}. Use analysis.load(path).")
    found = identify(list(frame.columns), place)
    labels, frame = frame.index, frame.reset_index(drop=True)
    given = {name: frame.iloc[:, position] for name, position in found.items()}
    others = frame.iloc[:, [i for i in range(frame.shape[1]) if i not in found.values()]]
    if "source" in others:
        given["source"] = others["source"]

    def convert(name: str, function: Any, default: Any) -> pd.Series:
        """`function` of each distinct value of a column."""
        if name not in given:
            return pd.Series(function(default), frame.index)
        column = given[name].map(_hashable) if name in ("params", "options") else given[name]
        codes, values = pd.factorize(column, use_na_sentinel=False)
        results = []
        for code, value in enumerate(values):
            try:
                results.append(function(default if pd.isna(value) or value == "" else value))
            except ValueError as error:
                other_fix = f" {HOW_TO_IGNORE}" if row == "line" and name != "planner" else ""
                line = labels[np.argmax(codes == code)]
                raise InputError(f"{place}, {row} {line}: `{name}` {error}{other_fix}") from None
        return pd.Series(results, dtype=None if results else object).take(codes).set_axis(frame.index)

    readers = {
        "planner": _required,
        "params": settings_as_json,
        "options": settings_as_json,
        "status": _status,
        "metric": _metric,
    }
    readers["best_known_kind"] = _best_known_kind
    table = {name: convert(name, readers.get(name, str), "") for name in TEXTS}
    # Rows without a seed get one that no other row has, so that they pair with none.
    if "seed" not in given:
        given["seed"] = pd.Series(
            [f"{source or 'row'}:{i + 1}" for i, source in enumerate(table["source"])], dtype=object
        )
    table["seed"] = convert("seed", _seed, "")
    for name, default in FLAGS.items():
        table[name] = convert(name, _truth, default).astype("boolean" if default is None else bool)
    for name in NUMBERS:
        numeric = name in given and pd.api.types.is_numeric_dtype(given[name])
        table[name] = (given[name] if numeric else convert(name, _number, np.nan)).astype(float)
        table[name] = table[name].where(np.isfinite(table[name]))
    if (wrong := table["budget"] < 0).any():
        raise InputError(f"{place}, {row} {labels[wrong.argmax()]}: `budget` is negative. Give seconds, or nothing.")
    for name in ("budget", "step_budget"):
        table[name] = table[name].where(table[name] > 0)
    if (wrong := table["budget"].notna() & table["step_budget"].notna()).any():
        raise InputError(f"{place}, {row} {labels[wrong.argmax()]}: it has a `budget` and a `step_budget`. Empty one.")
    for name in others.columns[others.columns.astype(str).str.startswith(schema.OUTCOME)].drop_duplicates(keep=False):
        given[name] = others[name]
        with contextlib.suppress(InputError):  # a column of words is someone else's, and stays as it is
            others = others.assign(**{name: convert(name, _outcome, np.nan).astype(float)})
    result = pd.DataFrame(table)[KNOWN]

    unfinished = (result["status"] == "ok") & result[RETURNS].isna().all(axis=1)
    result.loc[unfinished & (result["error"] == ""), "error"] = "The episode has no finite return."
    result.loc[unfinished, "status"] = "error"
    parameters = [name for name in others if re.match(r"params?[\W_]+\w", str(name), re.IGNORECASE)]
    for name in parameters:
        key = re.sub(r"^params?[\W_]+", "", name, flags=re.IGNORECASE)
        pairs = list(zip(result["params"], others[name].fillna("").astype(str), strict=True))
        merged = {
            (old, new): settings_as_json({**json.loads(old), key: _scalar(new)}) if new else old
            for old, new in set(pairs)
        }
        result["params"] = [merged[pair] for pair in pairs]
    return pd.concat([result, others.drop(columns=[*parameters, "source"], errors="ignore")], axis=1)


def outcomes_of(frame: pd.DataFrame) -> list[str]:
    """The columns of a complete table that hold an outcome."""
    return [
        str(name) for name, kind in frame.dtypes.items() if str(name).startswith(schema.OUTCOME) and kind.kind == "f"
    ]


def _outcome(value: Any) -> float:
    text = str(value).lower()
    return float(_TRUTHS[text]) if text in _TRUTHS else _number(value)


def _hashable(value: Any) -> Any:
    return json.dumps(value, default=str) if isinstance(value, dict) else value


def _required(value: Any) -> str:
    if value == "":
        raise ValueError("is empty. Fill it in, or delete the row if it is not an episode.")
    return str(value)


def _seed(value: Any) -> int | str:
    text = _required(value)
    whole = re.fullmatch(r"'?([+-]?\d+)(?:[.,]0{1,2})?", text)
    return int(whole[1]) if whole else text


def _number(value: Any) -> float:
    try:
        return numerals.parse(numerals.tidy(str(value)), ".")
    except ValueError:
        raise ValueError(f"is '{value}', which is not a number. Mend it, or leave it empty.") from None


def _status(value: Any) -> str:
    if str(value).lower() not in _STATUSES:
        raise ValueError(f"is '{value}'. Use ok, error or timeout.")
    return _STATUSES[str(value).lower()]


def _metric(value: Any) -> str:
    name = re.sub(r"[ _]return$", "", str(value).lower())
    if name not in ("", *METRICS):
        raise ValueError(f"is '{value}'. Use undiscounted or discounted, or leave it empty.")
    return name


def _best_known_kind(value: Any) -> str:
    name = re.sub(r"[ _]", "-", str(value).lower())
    if name not in BEST_KNOWN_KINDS:
        raise ValueError(f"is '{value}'. Use optimum, best-found or upper-bound, or leave it empty.")
    return name


def _truth(value: Any) -> bool | None:
    if value is None:
        return None
    if str(value).lower() not in _TRUTHS:
        raise ValueError(f"is '{value}'. Use true or false.")
    return _TRUTHS[str(value).lower()]


def _scalar(text: str) -> Any:
    try:
        return json.loads(re.sub(r"^(-?\d+),(\d+)$", r"\1.\2", text.strip()))
    except ValueError:
        return text.strip()


def settings_as_json(value: Any) -> str:
    """Settings, given as JSON or as `name=value` pairs, as JSON with sorted keys."""
    settings = value if isinstance(value, dict) else _scalar(str(value) or "{}")
    if isinstance(settings, str) and re.match(r"\w+\s*=", settings):
        pairs = (pair.partition("=") for pair in re.split(r"[,;\s]+(?=\w+\s*=)", settings))
        settings = {key.strip(): _scalar(text) for key, _, text in pairs}
    if not isinstance(settings, dict):
        raise ValueError(f"""is '{value}'. Write it as {{"alpha": 1.5}} or as alpha=1.5.""")
    return json.dumps(settings, sort_keys=True, ensure_ascii=False)
