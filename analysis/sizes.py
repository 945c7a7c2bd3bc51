"""Which labels are fixed sizes of one planner. Those form one curve, and enter a contest as one.

They share its `kind`, backend and cores, and their options differ only in size. All others compete under their own
labels, as do rows that state no options.
"""

import json
from typing import Any

import pandas as pd

# The options that say only how much a planner computes.
_SIZES = ("iterations", "passes", "width", "root_width", "n_actions")
# It shares out `n_actions`, so it must change with that. By itself it makes a variant.
_SHARES = "counts"


def families(entries: pd.DataFrame, fixed: pd.Series) -> pd.Series:
    """Each entry's label, or the name of its ladder: the `fixed` entries of a setting that differ in size alone."""
    ladders: dict[tuple[Any, ...], list[Any]] = {}
    for entry in entries[fixed & (entries["kind"] != "")].itertuples():
        options = json.loads(entry.options)
        others = {name: value for name, value in options.items() if name not in (*_SIZES, _SHARES)}
        conditions = entry.backend, entry.variant, str(entry.cores), entry.device, json.dumps(others)
        ladders.setdefault((entry.setting, entry.kind, *conditions), []).append(entry)
    found = [rungs for rungs in ladders.values() if _are_sizes(rungs)]

    family = entries["planner"].copy()
    in_a_ladder = [entry.Index for rungs in found for entry in rungs]
    outside = entries.drop(in_a_ladder)
    for rungs in found:
        first = rungs[0]
        names = first.setting, first.kind, first.backend
        is_alone = sum((other[0].setting, other[0].kind, other[0].backend) == names for other in found) == 1
        namesakes = outside[outside["planner"] == first.kind]
        if not is_alone:
            name = " / ".join(sorted(entry.planner for entry in rungs))
        elif (namesakes["budget"].notna() | (namesakes["setting"] == first.setting)).any():
            name = f"{first.kind} fixed-size"
        else:
            name = first.kind
        family[[entry.Index for entry in rungs]] = name
    return family


def _are_sizes(entries: list[Any]) -> bool:
    """Whether there are several, and no two are of one size."""
    sizes = {json.dumps([json.loads(entry.options).get(name) for name in _SIZES]) for entry in entries}
    return len(sizes) == len(entries) > 1
