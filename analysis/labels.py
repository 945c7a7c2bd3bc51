"""Merging labels that differ only in Unicode form or kind of space, as text pasted from elsewhere does."""

import unicodedata

import pandas as pd

_LABELS = ("domain", "planner", "backend")
_MEANINGFUL = ("<super>", "<sub>")  # x² is not x2
_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u2060\ufeff"))  # soft hyphen, zero-width spaces and joiner of words


def merged(frame: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """`frame` with one spelling for each label, and a note on each that had several."""
    notes = []
    for column in _LABELS:
        spellings: dict[str, list[str]] = {}
        for label in frame[column].unique():
            spellings.setdefault(_plain(label), []).append(label)
        several = {plain: labels for plain, labels in spellings.items() if len(labels) > 1}
        if several:
            chosen = {label: plain for plain, labels in several.items() for label in labels}
            frame = frame.assign(**{column: frame[column].replace(chosen)})
        notes += [
            f"The {column} '{plain}' is spelled in {len(labels)} ways that differ only in Unicode form or kind of "
            "space. They count as one."
            for plain, labels in several.items()
        ]
    return frame, notes


def _plain(label: str) -> str:
    letters = (
        letter if unicodedata.decomposition(letter).startswith(_MEANINGFUL) else unicodedata.normalize("NFKC", letter)
        for letter in label.translate(_INVISIBLE)
    )
    return " ".join(unicodedata.normalize("NFC", "".join(letters)).split())
