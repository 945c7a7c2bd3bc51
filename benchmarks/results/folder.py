"""A run's folder: its lock, and the files that are written from its store. This module never imports JAX."""

import json
import os
import re
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import filelock
import pandas as pd

from analysis.csvfile import write_csv
from analysis.errors import InputError
from analysis.files import write_atomically
from analysis.stored import EPISODES, is_ahead
from benchmarks.results.store import FILE_NAME, Store


@contextmanager
def opened(folder: Path) -> Iterator[Store]:
    """The folder's store, for this run alone. The system frees the lock however the process ends."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder with --out.")
    if (folder / EPISODES).exists() and not (folder / FILE_NAME).exists():
        raise InputError(
            f"{folder} has an {EPISODES} but no {FILE_NAME}, and a run would overwrite it. Choose another --out."
        )
    folder.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(folder / "run.lock", timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            f"{folder} is in use by another run. Wait for that to end, or choose another folder with --out."
        ) from None
    try:
        with closing(Store(folder, writer=True)) as store:
            yield store
    finally:
        lock.release()


def write_json(path: Path, value: Any) -> None:
    write_atomically(path, json.dumps(value, indent=2, ensure_ascii=False) + "\n")


def export(store: Store) -> pd.DataFrame:
    """Write episodes.csv and provenance.json beside the store. Returns the episodes."""
    folder = store.path.parent
    as_of = store.path.stat().st_mtime_ns
    frame = store.frame()
    write_json(folder / "provenance.json", store.provenance())
    write_csv(frame.reset_index(drop=True), folder / EPISODES)
    with suppress(OSError):
        os.utime(folder / EPISODES, ns=(as_of, as_of))  # so that any later commit makes it stale
    return frame


def refresh(folder: Path) -> None:
    """Bring the files up to date with the store of a run that was killed or is still going, if they can be written."""
    if os.access(folder, os.W_OK) and is_ahead(folder):
        with closing(Store(folder)) as store, suppress(OSError):  # on a full disk, a report reads the store itself
            export(store)


def default(name: str) -> Path:
    """The folder for a suite's name, less what a file name cannot hold."""
    return Path("results", re.sub(r'[\x00-\x1f/\\:*?"<>|]|^\.+', "_", name))
