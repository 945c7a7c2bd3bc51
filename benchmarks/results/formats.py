"""The store's tables, as the steps from an empty file to each format. A released step is never edited."""

import sqlite3

_APPLICATION = int.from_bytes(b"GSSb")

# The columns of an episode in format 1, and those that formats 2 and 3 add after them.
EPISODE = {
    "status": "TEXT NOT NULL",
    "undiscounted_return": "REAL",
    "discounted_return": "REAL",
    "steps": "INTEGER",
    "decision_time_mean": "REAL",
    "decision_time_max": "REAL",
    "work_mean": "REAL",
    "error": "TEXT",
    "overrun_rate": "REAL",
    "iterations_mean": "REAL",
    "cpu_share": "REAL",
    "disturbed": "INTEGER",
    "hardware": "TEXT",
    "device": "TEXT",
    "setup_time": "REAL",
}
ADJUSTMENT = {"adjusted_return": "REAL", "adjusted_metric": "TEXT"}
SOFTWARE = {"c_kernel": "INTEGER", "jax_version": "TEXT"}

_EPISODE_COLUMNS = ", ".join(f"{name} {kind}" for name, kind in EPISODE.items())
_TO_FORMAT_1 = [
    """CREATE TABLE jobs (
        key TEXT PRIMARY KEY, problem TEXT, domain TEXT, params TEXT, planner TEXT, backend TEXT, budget REAL,
        kind TEXT, options TEXT, metric TEXT, best_known REAL, cores INTEGER, domain_version TEXT,
        planner_version TEXT, domain_current INTEGER DEFAULT 1, planner_current INTEGER DEFAULT 1
    )""",
    "CREATE INDEX jobs_by_problem ON jobs (problem, planner)",
    f"CREATE TABLE episodes (job TEXT, seed INTEGER, {_EPISODE_COLUMNS}, PRIMARY KEY (job, seed))",
    f"CREATE TABLE retried (job TEXT, seed INTEGER, {_EPISODE_COLUMNS})",
    "CREATE TABLE facts (topic TEXT, json TEXT)",
    f"PRAGMA application_id = {_APPLICATION}",
]


def _added(columns: dict[str, str]) -> list[str]:
    tables = "episodes", "retried"
    return [f"ALTER TABLE {table} ADD COLUMN {name} {kind}" for table in tables for name, kind in columns.items()]


_TO_FORMAT_2 = [*_added(ADJUSTMENT), "ALTER TABLE jobs ADD COLUMN best_known_kind TEXT"]
_STEPS = [_TO_FORMAT_1, _TO_FORMAT_2, _added(SOFTWARE)]
FORMAT = len(_STEPS)


def format_of(database: sqlite3.Connection) -> int:
    """The format of a store, or 0 for an empty file. Raises sqlite3.DatabaseError for anything else."""
    application, version, tables = (
        database.execute(query).fetchone()[0]
        for query in ("PRAGMA application_id", "PRAGMA user_version", "SELECT count(*) FROM sqlite_master")
    )
    if tables and application != _APPLICATION:
        raise sqlite3.DatabaseError("it belongs to another program")
    return version if tables or version > FORMAT else 0


def upgrade(database: sqlite3.Connection) -> None:
    """Bring an empty or older store to FORMAT in one transaction, so that a failure leaves it as it was."""
    with database:
        database.execute("BEGIN IMMEDIATE")
        for step in _STEPS[format_of(database) :]:
            for statement in step:
                database.execute(statement)
        database.execute(f"PRAGMA user_version = {FORMAT}")
