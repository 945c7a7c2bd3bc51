"""Which rows are the same experiment, and names that tell the others apart.

A *setting* is a domain with its parameters, in one version. An *entry* is one planner at one budget on one setting:
the unit that is averaged over seeds. Rows that differ in anything below are never in one entry.
"""

import json
import re
from typing import Any

import pandas as pd

from analysis import columns
from analysis.errors import InputError
from analysis.labels import merged
from analysis.wording import count

_SETTING = ["domain", "params", "domain_version"]
_PLANNER = ["planner", "backend", "planner_version", "options", "cores", "device"]
_BUDGETS = ["budget", "step_budget"]


def _codes(table: pd.DataFrame) -> pd.Series:
    """A number for each distinct row."""
    return table.groupby(list(table.columns), dropna=False, sort=False).ngroup()


def _varies(values: pd.Series, within: pd.Series) -> pd.Series:
    """Whether each row's group holds more than one value."""
    return values.groupby(within).transform("nunique", dropna=False) > 1


def _keys(frame: pd.DataFrame) -> pd.DataFrame:
    """The columns that identify an episode, with `origin` for experiments that were repeated under other conditions."""
    keys = frame[[*_SETTING, *_PLANNER, "current", *_BUDGETS, "seed"]].reset_index(drop=True)
    frame = frame.reset_index(drop=True)
    # 0 and 0.0 are one parameter value, and cuda:0 and cuda:1 one kind of device.
    spellings = {text: json.dumps(json.loads(text, parse_int=float)) for text in keys["params"].unique()}
    first = {canonical: text for text, canonical in reversed(spellings.items())}
    keys["params"] = keys["params"].map({text: first[canonical] for text, canonical in spellings.items()})
    keys["device"] = keys["device"].map({name: re.sub(r":\d+$", "", name) for name in keys["device"].unique()})
    keys["origin"] = ""
    episode = _codes(keys)
    if episode.duplicated().any():
        planner = _codes(keys.drop(columns=[*_BUDGETS, "seed"]))
        results = _codes(frame[columns.RETURNS])[frame["status"] == "ok"]
        disagree = _varies(results, episode).reindex(keys.index, fill_value=False)
        # Without a fingerprint, nothing says that two files with other results hold the same planner.
        unproven = disagree & (keys["planner_version"] == "") & _varies(frame["source"], episode)
        for name, clash in (("source", unproven), ("hardware", disagree & _varies(frame["hardware"], episode))):
            apart = clash.groupby(planner).transform("any") & (keys["origin"] == "")
            keys["origin"] = keys["origin"].mask(apart, frame[name])
    return keys


def drop_repeats(frame: pd.DataFrame, row: str = "row") -> tuple[pd.DataFrame, list[str]]:
    """`frame` with each episode once, and notes. The first copy that finished is kept, an adjusted one if any is."""
    frame, notes = merged(frame)
    episode = _codes(_keys(frame))
    if not episode.duplicated().any():
        return frame, notes
    labels, plain = frame.index, frame.reset_index(drop=True)
    finished = plain["status"] == "ok"
    in_source = _codes(pd.DataFrame({"episode": episode, "source": plain["source"]}))[finished]
    results = _codes(plain[columns.RETURNS])[finished]
    if (clash := _varies(results, in_source)).any():
        first = clash.idxmax()
        second = ((in_source == in_source[first]) & (results != results[first])).idxmax()
        one, other = plain.loc[first], plain.loc[second]
        extra = [f"'{name}'" for name in plain if name not in columns.KNOWN and str(one[name]) != str(other[name])]
        raise InputError(
            f"{one['source'] or 'The table'}, {row}s {labels[first]} and {labels[second]}: planner '{one['planner']}' "
            f"has two different returns for seed {one['seed']}. "
            + (f"The rows also differ in {', '.join(extra)}. " if extra else "")
            + "Tell them apart by a column named domain, budget or param_NAME, or by other labels or seeds."
        )
    merit = finished.astype(int) + (finished & plain["adjusted_return"].notna())
    repeated = episode[merit.sort_values(ascending=False, kind="stable").index].duplicated().sort_index()
    note = f"Left out {count(repeated.sum(), 'repeated episode')}: each seed counts once, by its first result."
    if plain["adjusted_return"].notna().any():
        note += " A result with an adjusted return comes before one without."
    if failed := (repeated & ~finished).sum():
        note += f" Of those left out, {failed} had failed."
    return frame[~repeated.to_numpy()], [*notes, note]


def name_rows(frame: pd.DataFrame) -> pd.DataFrame:
    """`frame` with its `setting` in words, and the `variant` that tells planners of one label and backend apart."""
    keys = _keys(frame)
    group = _codes(keys.drop(columns=[*_BUDGETS, "seed"]))
    distinct = keys[~group.duplicated()].reset_index(drop=True)

    # Rows from elsewhere have no version. They stand beside ours if those leave no choice.
    place = _codes(distinct[["domain", "params"]])
    stated = distinct["domain_version"].mask(distinct["domain_version"] == "")
    edition = _versions(distinct["domain_version"]).where(stated.groupby(place).transform("nunique") > 1, "")
    names = zip(distinct["domain"], distinct["params"], edition, strict=True)
    setting = pd.Series([setting_name(domain, json.loads(params), version) for domain, params, version in names])

    label = _codes(pd.concat([setting, distinct[["planner", "backend"]]], axis=1))
    version = _codes(pd.concat([label, distinct["planner_version"]], axis=1))
    qualifiers = {
        "version": _versions(distinct["planner_version"]),
        "options": distinct["options"].where(_varies(distinct["options"], version), ""),
        "cores": distinct["cores"].map(lambda cores: "" if pd.isna(cores) else count(cores, "core")),
        "device": distinct["device"],
        "origin": distinct["origin"],
    }
    shown = [text.where(_varies(text, label), "") for text in qualifiers.values()]
    variant = pd.Series([", ".join(filter(None, parts)) for parts in zip(*shown, strict=True)])
    unversioned = _varies(distinct["domain_version"], _codes(pd.concat([label, variant], axis=1))) & stated.isna()
    variant = variant.mask(unversioned, (variant + ", unversioned").str.removeprefix(", "))
    named = {"setting": setting, "edition": edition, "variant": variant, "params": distinct["params"]}
    return frame.assign(**{name: values.to_numpy()[group] for name, values in named.items()})


def _versions(fingerprints: pd.Series) -> pd.Series:
    """Fingerprints in words, cut as short as tells them apart."""
    length = 6
    while fingerprints.str[:length].nunique() < fingerprints.nunique():
        length += 2
    return ("version " + fingerprints.str[:length]).where(fingerprints != "", "unversioned")


def setting_name(domain: str, params: dict[str, Any], edition: str = "") -> str:
    """Such as "rotating-ddi (alpha = 1.5)"."""
    details = [f"{name} = {json.dumps(value, ensure_ascii=False)}" for name, value in params.items()]
    inside = ", ".join(filter(None, [*details, edition]))
    return (domain or "unnamed domain") + (f" ({inside})" if inside else "")
