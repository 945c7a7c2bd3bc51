"""A run's folder: its lock, and the files that are written from its store. This module never imports JAX."""

import json
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import filelock
import pandas as pd

from analysis.csvfile import write_csv
from analysis.errors import InputError
from analysis.files import write_atomically
from benchmarks.results.store import FILE_NAME, Store

EPISODES = "episodes.csv"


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


def _is_stale(folder: Path) -> bool:
    table = folder / EPISODES
    return not table.exists() or table.stat().st_mtime_ns < (folder / FILE_NAME).stat().st_mtime_ns


def export(store: Store, folder: Path | None = None) -> pd.DataFrame:
    """Write episodes.csv and provenance.json from the store, beside it or in `folder`. Returns the episodes."""
    folder = folder or store.path.parent
    as_of = store.path.stat().st_mtime_ns
    frame = store.frame()
    provenance = {
        "store_format": store.format,
        "runs": store.facts("run"),
        "setups": store.facts("setup"),
        "restarts": store.facts("restart"),
        "unadjusted": store.facts("unadjusted"),
        "failed_rows_retried": store.retried(),
        "disturbed_rows_retried": store.retried(failed=False),
    }
    write_json(folder / "provenance.json", provenance)
    write_csv(frame.reset_index(drop=True), folder / EPISODES)
    with suppress(OSError):
        os.utime(folder / EPISODES, ns=(as_of, as_of))  # so that any later commit makes it stale
    return frame


def refresh(folder: Path) -> None:
    """Bring the files up to date with the store of a run that was killed or is still going."""
    if (folder / FILE_NAME).is_file() and os.access(folder, os.W_OK):
        with closing(Store(folder)) as store:
            if _is_stale(folder):
                export(store)


@contextmanager
def up_to_date(source: Path) -> Iterator[Path]:
    """Where to read a source: itself, or a temporary export if it is a read-only run whose files are out of date."""
    refresh(source)
    with tempfile.TemporaryDirectory(prefix="gss-bench-") as scratch:
        if (source / FILE_NAME).is_file() and not os.access(source, os.W_OK) and _is_stale(source):
            stand_in = Path(scratch, *source.resolve().parts[1:])  # the report names a source by the end of its path
            stand_in.mkdir(parents=True)
            with suppress(FileNotFoundError):
                shutil.copyfile(source / "suite.json", stand_in / "suite.json")
            with closing(Store(source)) as store:
                export(store, stand_in)
            source = stand_in
        yield source


def default(name: str) -> Path:
    """The folder for a suite's name, less what a file name cannot hold."""
    return Path("results", re.sub(r'[\x00-\x1f/\\:*?"<>|]|^\.+', "_", name))
