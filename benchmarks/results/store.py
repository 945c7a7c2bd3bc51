"""A run's store: one SQLite file in which an episode is either whole or absent."""

import json
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from analysis import schema, stored
from analysis.errors import InputError
from benchmarks.execution.messages import Job
from benchmarks.results import formats

FILE_NAME = stored.STORE
_JOB, _EPISODE = ([column.name for column in schema.stored_in(table)] for table in ("jobs", "episodes"))


def _json(value: Any) -> str:
    return json.dumps(value, sort_keys=True, ensure_ascii=False)


class Store:
    """The store in `folder`. Only the holder of the folder's lock may write, and opens it with `writer` set.

    A writer creates the file, or brings it up to the current format. A reader changes nothing: it reads an older
    format through a copy in memory, since the file may be read-only, or in use by an older gss-bench.
    """

    def __init__(self, folder: Path, writer: bool = False) -> None:
        self.path = folder / FILE_NAME
        with self._explained():
            self._db = sqlite3.connect(self.path, timeout=stored.LOCK_SECONDS)
            try:
                self._open(writer)
            except BaseException:
                self._db.close()
                raise

    def _open(self, writer: bool) -> None:
        found = formats.format_of(self._db)
        if found > formats.FORMAT:
            raise InputError(
                f"{self.path} has format {found}, from a newer gss-bench; this one reads up to format "
                f"{formats.FORMAT}. It was left as it is. Upgrade gss-bench, or choose another folder with --out."
            )
        self.format = formats.FORMAT if writer else found  # of the file
        if found < formats.FORMAT:
            if not writer:
                with closing(self._db) as file:
                    self._db = sqlite3.connect(":memory:")
                    file.backup(self._db)
            formats.upgrade(self._db)

    def close(self) -> None:
        self._db.close()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            if getattr(error, "sqlite_errorname", "").startswith(("SQLITE_BUSY", "SQLITE_LOCKED")):
                raise InputError(
                    f"{self.path} is locked by another program, such as a database browser. The episodes stored so far "
                    "are safe: close that program, and run the same command again."
                ) from error
            raise InputError(
                f"Cannot use {self.path} ({error}). The disk may be full or read-only. The episodes stored so far are "
                "safe: make room, and run the same command again."
            ) from error
        except sqlite3.DatabaseError as error:
            raise InputError(
                f"{self.path} is damaged or is not a store ({error}). It was left as it is. Restore it from a copy, "
                "or choose another folder with --out."
            ) from error

    def register(self, jobs: Sequence[Job]) -> None:
        """Add `jobs`, and make theirs the current versions of their domains and planners. Nothing is removed."""
        columns = ["key", "problem", *_JOB]
        rows = [{name: getattr(job, name) for name in columns} for job in jobs]
        rows = [row | {"params": _json(row["params"]), "options": _json(row["options"])} for row in rows]
        with self._explained(), self._db:
            values = ", ".join(f":{name}" for name in columns)
            self._db.executemany(f"INSERT OR IGNORE INTO jobs ({', '.join(columns)}) VALUES ({values})", rows)
            self._db.executemany(
                "UPDATE jobs SET domain_current = (domain_version = :domain_version), params = :params, "
                "metric = :metric, best_known = :best_known, best_known_kind = :best_known_kind "
                "WHERE problem = :problem",
                {row["problem"]: row for row in rows}.values(),
            )
            self._db.executemany(
                "UPDATE jobs SET planner_current = (planner_version = :planner_version) "
                "WHERE problem = :problem AND planner = :planner",
                rows,
            )

    def statuses(self, job: Job) -> dict[int, str]:
        """The status of each stored seed."""
        with self._explained():
            return dict(self._db.execute("SELECT seed, status FROM episodes WHERE job = ?", [job.key]))

    def disturbed(self, job: Job) -> set[int]:
        """The stored seeds that other load disturbed."""
        with self._explained():
            return {
                seed for (seed,) in self._db.execute("SELECT seed FROM episodes WHERE job = ? AND disturbed", [job.key])
            }

    def superseded_by(self, jobs: Sequence[Job]) -> int:
        """How many stored episodes are of other versions of these jobs' planners or domains."""
        query = (
            "SELECT count(*) FROM jobs JOIN episodes ON key = job "
            "WHERE problem = ? AND planner = ? AND (domain_version != ? OR planner_version != ?)"
        )
        versions = {(job.problem, job.planner, job.domain_version, job.planner_version) for job in jobs}
        with self._explained():
            return sum(self._db.execute(query, version).fetchone()[0] for version in versions)

    def add(self, episodes: Iterable[tuple[Job, int, dict[str, Any]]], facts: Iterable[tuple[str, Any]] = ()) -> None:
        """Store (job, seed, row) triples and (topic, JSON) facts, all or none. A replaced row moves to `retried`."""
        episodes = list(episodes)
        rows = [(job.key, seed, *map(row.get, _EPISODE)) for job, seed, row in episodes]
        traces = [(job.key, seed, row["trace"]) for job, seed, row in episodes if "trace" in row]
        flawed = "FROM episodes WHERE job = ? AND seed = ? AND (status != 'ok' OR disturbed)"
        with self._explained(), self._db:
            self._db.executemany(f"INSERT INTO retried SELECT * {flawed}", (row[:2] for row in rows))
            self._db.executemany(f"DELETE {flawed}", (row[:2] for row in rows))
            self._db.executemany(f"INSERT INTO episodes VALUES (?, ?{', ?' * len(_EPISODE)})", rows)
            self._db.executemany("DELETE FROM traces WHERE job = ? AND seed = ?", (row[:2] for row in rows))
            self._db.executemany("INSERT INTO traces VALUES (?, ?, ?)", traces)
            self._db.executemany("INSERT INTO facts VALUES (?, ?)", ((key, json.dumps(fact)) for key, fact in facts))

    def trace(self, key: str, seed: int) -> str | None:
        """That of an episode of the job with this `key`, if it was kept."""
        with self._explained():
            found = self._db.execute("SELECT json FROM traces WHERE job = ? AND seed = ?", [key, seed]).fetchone()
        return found and found[0]

    def last_states(self, job: Job) -> list[tuple[int, str, str | None]]:
        """The row, last state and outcomes of each finished episode on this job's domain, by any planner."""
        query = (
            "SELECT episodes.rowid, last_state, outcomes FROM jobs JOIN episodes ON key = job "
            "WHERE problem = ? AND domain_version = ? AND last_state IS NOT NULL"
        )
        with self._explained():
            return self._db.execute(query, [job.problem, job.domain_version]).fetchall()

    def set_outcomes(self, changes: Iterable[tuple[str | None, int]]) -> None:
        """Each is the outcomes, and a row as `last_states` gave it."""
        with self._explained(), self._db:
            self._db.executemany("UPDATE episodes SET outcomes = ? WHERE rowid = ?", changes)

    def facts(self, *topics: str) -> list[Any]:
        """The facts on these topics, oldest first."""
        with self._explained():
            return stored.facts(self._db, *topics)

    def provenance(self) -> dict[str, Any]:
        """What provenance.json holds."""
        with self._explained():
            return stored.provenance(self._db) | {"store_format": self.format}

    def frame(self) -> pd.DataFrame:
        """Every episode, with the columns of episodes.csv, indexed by its job's key."""
        with self._explained():
            return stored.episodes(self._db)
