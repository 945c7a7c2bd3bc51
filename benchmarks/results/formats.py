"""The store's tables, as the steps from an empty file to each format. They follow from `analysis.schema`."""

import sqlite3

from analysis import schema

_APPLICATION = int.from_bytes(b"GSSb")
_SQL_TYPES = {"text": "TEXT", "number": "REAL", "seconds": "REAL", "whole": "INTEGER", "flag": "INTEGER"}


def _added(table: str, since: int) -> list[str]:
    """The definitions of the columns that a format adds."""
    columns = [column for column in schema.stored_in(table) if column.since == since]
    return [f"{x.name} {_SQL_TYPES[x.type]}{' NOT NULL' * (x.name == 'status')}" for x in columns]


def _to_format(number: int) -> list[str]:
    tables = {"episodes": "episodes", "retried": "episodes", "jobs": "jobs"}
    return [
        f"ALTER TABLE {name} ADD COLUMN {column}" for name, like in tables.items() for column in _added(like, number)
    ]


_JOB, _EPISODE = (", ".join(_added(table, 1)) for table in ("jobs", "episodes"))
_TO_FORMAT_1 = [
    f"""CREATE TABLE jobs (
        key TEXT PRIMARY KEY, problem TEXT, {_JOB}, domain_current INTEGER DEFAULT 1, planner_current INTEGER DEFAULT 1
    )""",
    "CREATE INDEX jobs_by_problem ON jobs (problem, planner)",
    f"CREATE TABLE episodes (job TEXT, seed INTEGER, {_EPISODE}, PRIMARY KEY (job, seed))",
    f"CREATE TABLE retried (job TEXT, seed INTEGER, {_EPISODE})",
    "CREATE TABLE facts (topic TEXT, json TEXT)",
    f"PRAGMA application_id = {_APPLICATION}",
]
FORMAT = schema.FORMAT
_STEPS = [_TO_FORMAT_1, *map(_to_format, range(2, FORMAT + 1))]
_STEPS[4 - 1].append("CREATE TABLE traces (job TEXT, seed INTEGER, json TEXT, PRIMARY KEY (job, seed))")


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
