"""Reading a run's store, of any format. Its other files are written from it, and lag while it runs or after a kill."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from analysis import schema
from analysis.errors import InputError

STORE = "store.sqlite"
EPISODES = "episodes.csv"
PUBLISHED = "published.csv"  # the episodes that a run was played against
LOCK_SECONDS = 120  # how long to wait for another process to finish its transaction
_PANDAS_TYPES = {"number": "float64", "seconds": "float64", "whole": "Int64", "flag": "boolean"}


@contextmanager
def opened(folder: Path) -> Iterator[sqlite3.Connection]:
    """The folder's store, at one moment. Nothing is written, unless SQLite undoes what a killed run left half done."""
    path = folder / STORE
    try:
        with closing(sqlite3.connect(path, timeout=LOCK_SECONDS)) as database:
            database.execute("BEGIN")
            if database.execute("PRAGMA user_version").fetchone()[0] > schema.FORMAT:
                raise InputError(f"{path} is from a newer gss-bench. Upgrade, or name the {EPISODES} beside it.")
            yield database
    except sqlite3.DatabaseError as error:
        raise InputError(
            f"Cannot read {path} ({error}). Restore it from a copy, or name the {EPISODES} beside it."
        ) from error


def is_ahead(folder: Path) -> bool:
    """Whether the folder has a store that has changed since episodes.csv was written."""
    store, table = folder / STORE, folder / EPISODES
    if not store.is_file():
        return False
    if not table.exists() or table.stat().st_mtime_ns < store.stat().st_mtime_ns:
        return True
    # A copy of the folder has other times. No episode is ever removed, and each takes a line at least.
    try:
        with opened(folder) as database:
            (count,) = database.execute("SELECT count(*) FROM episodes").fetchone()
    except InputError:
        return False
    with table.open("rb") as file:
        return sum(1 for _ in zip(range(count + 1), file, strict=False)) <= count


def episodes(database: sqlite3.Connection) -> pd.DataFrame:
    """Every episode, with the columns of episodes.csv, indexed by its job's key."""
    jobs = _table(database, "jobs", "SELECT *, domain_current AND planner_current AS current FROM jobs")
    jobs = jobs.astype({"budget": float, "step_budget": "Int64", "best_known": float, "current": bool}).set_index("key")
    rows = _table(
        database, "episodes", "SELECT episodes.* FROM jobs JOIN episodes ON key = job ORDER BY jobs.rowid, seed"
    )
    types = {x.name: _PANDAS_TYPES[x.type] for x in schema.stored_in("episodes") if x.type in _PANDAS_TYPES}
    rows = rows.astype(types).assign(disturbed=rows["disturbed"] == 1)
    frame = rows.join(jobs, on="job").set_index("job")
    # A domain's metric can change while its episodes stay current. What was adjusted in the other is not shown.
    frame["adjusted_return"] = frame["adjusted_return"].where(frame["adjusted_metric"] == frame["metric"])
    outcomes = pd.DataFrame(
        [json.loads(text) if isinstance(text, str) else {} for text in frame["outcomes"]], dtype=float
    )
    return frame[schema.EXPORTED].assign(**{schema.OUTCOME + name: outcomes[name].to_numpy() for name in outcomes})


def provenance(database: sqlite3.Connection) -> dict[str, Any]:
    """What provenance.json holds."""
    retried = dict(database.execute("SELECT status != 'ok', count(*) FROM retried GROUP BY 1"))
    return {
        "store_format": database.execute("PRAGMA user_version").fetchone()[0],
        "runs": facts(database, "run"),
        "setups": facts(database, "setup"),
        "restarts": facts(database, "restart"),
        "unadjusted": facts(database, "unadjusted"),
        **({"yardsticks": notes} if (notes := facts(database, "yardstick")) else {}),
        "failed_rows_retried": retried.get(True, 0),
        "disturbed_rows_retried": retried.get(False, 0),
    }


def facts(database: sqlite3.Connection, *topics: str) -> list[Any]:
    """The facts on these topics, oldest first."""
    places = ", ".join("?" * len(topics))
    rows = database.execute(f"SELECT json FROM facts WHERE topic IN ({places}) ORDER BY rowid", topics)
    return [json.loads(text) for (text,) in rows]


def _table(database: sqlite3.Connection, table: str, query: str) -> pd.DataFrame:
    """The query's rows. The table's columns that the store's format lacks are empty."""
    cursor = database.execute(query)
    frame = pd.DataFrame(cursor.fetchall(), columns=[column[0] for column in cursor.description])
    return frame.assign(**{column.name: None for column in schema.stored_in(table) if column.name not in frame})
