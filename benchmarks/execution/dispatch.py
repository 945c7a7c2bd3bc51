"""Feeding episodes to workers, a thread for each, and storing what comes back."""

import queue
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from benchmarks.execution import interrupts
from benchmarks.execution.messages import Job, Reply, failure, titled
from benchmarks.execution.schedule import Schedule
from benchmarks.execution.workers.pool import Pool, Slot
from benchmarks.execution.workers.process import Gone
from benchmarks.results.store import Store

ATTEMPTS = 3  # at an episode whose worker is killed from outside
_TICK_SECONDS = 0.25
_COMMIT_SECONDS = 0.02  # episodes that end closer together than this share a commit
_CAUSE_LENGTH = 500  # characters; JAX puts whole tracebacks in its messages


@dataclass
class _News:
    """What a worker's thread has for the thread that owns the store."""

    rows: list[tuple[Job, int, dict[str, Any]]] = field(default_factory=list)
    facts: list[tuple[str, Any]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    refused: int = 0
    error: BaseException | None = None


@dataclass
class Progress:
    total: int
    done: int = 0
    failed: int = 0
    refused: int = 0  # not played, because a worker found other code than the driver had
    workers: int = 0
    compiling: list[Job] = field(default_factory=list)


class Dispatcher:
    def __init__(self, schedule: Schedule, pool: Pool, store: Store) -> None:
        self._schedule, self._pool, self._store = schedule, pool, store
        self._inbox: queue.SimpleQueue[_News] = queue.SimpleQueue()
        self._lost: Counter[tuple[str, int]] = Counter()
        self._failed_setups: Counter[str] = Counter()
        self._reported: set[str] = set()
        self._unadjusted: set[str] = set()  # domain settings whose `value` has failed
        self.progress = Progress(schedule.total)

    def run(self, show: Callable[[Progress, list[str]], None]) -> None:
        """Play the whole schedule. After an interrupt or an error the pool is closed, and what was finished is kept."""
        progress = self.progress
        started: set[Slot] = set()
        with interrupts.deferred() as interrupted:
            try:
                while progress.done + progress.refused < progress.total and not interrupted:
                    slots = self._pool.slots()
                    progress.workers = len(slots)
                    for slot in set(slots) - started:
                        started.add(slot)
                        threading.Thread(target=self._serve, args=(slot,), daemon=True).start()
                    notes = self._collect(_TICK_SECONDS)
                    progress.compiling = [job for slot in slots if (job := slot.compiling)]
                    show(progress, notes)
                    time.sleep(_COMMIT_SECONDS)
            finally:
                self._schedule.stop()
                if progress.done + progress.refused < progress.total:
                    self._pool.close()
            self._collect(0)

    def _collect(self, patience: float) -> list[str]:
        """Store all that has arrived, in one transaction. Returns notes for the user."""
        arrived = []
        with suppress(queue.Empty):
            arrived.append(self._inbox.get(timeout=patience))
            while True:
                arrived.append(self._inbox.get_nowait())
        rows = [row for news in arrived for row in news.rows]
        if arrived:
            self._store.add(rows, [fact for news in arrived for fact in news.facts])
        self.progress.done += len(rows)
        self.progress.failed += sum(row["status"] != "ok" for _, _, row in rows)
        self.progress.refused += sum(news.refused for news in arrived)
        for news in arrived:
            if news.error:
                raise news.error
        return [note for news in arrived for note in news.notes]

    def _serve(self, slot: Slot) -> None:
        try:
            while episode := self._schedule.take(slot):
                job, seed = episode
                start = time.perf_counter()
                try:
                    reply = slot.play(job, seed)
                except Gone:
                    self._schedule.give_back(slot, job, seed)
                    return
                self._lost[job.key, seed] += reply.killed
                if reply.killed and self._lost[job.key, seed] < ATTEMPTS:
                    self._schedule.give_back(slot, job, seed)
                    note = f"{job}, seed {seed}: its worker was killed from outside. Playing it again."
                    self._inbox.put(_News(notes=[note], facts=[("restart", note)]))
                else:
                    del self._lost[job.key, seed]
                    self._inbox.put(self._news(job, seed, reply, time.perf_counter() - start))
        except BaseException as error:
            self._inbox.put(_News(error=error))

    def _news(self, job: Job, seed: int, reply: Reply, seconds: float) -> _News:
        if reply.refusal:
            self._schedule.done(job)
            note = f"{job} is left out: a worker found other code for {reply.refusal} than this run began with."
            return _News(notes=[note], refused=1 + len(self._schedule.withdraw(job)))
        news = _News(rows=[(job, seed, reply.row)])
        if reply.setup:
            names: tuple[str, ...] = ("domain", "params", "planner", "backend", "budget", "step_budget")
            names += "domain_version", "planner_version"
            news.facts.append(("setup", {name: getattr(job, name) for name in names} | reply.setup))
            self._failed_setups[job.key] = 0
            if (obstacle := reply.setup.get("c_kernel_obstacle")) and obstacle not in self._reported:
                self._reported.add(obstacle)
                news.notes.append(f"{job} runs without the C kernel, and so up to several times slower: {obstacle}.")
            if (warning := reply.setup["info"].get("warning")) and f"warning {job.key}" not in self._reported:
                self._reported.add(f"warning {job.key}")
                news.notes.append(f"{job}: {warning}")
            self._schedule.done(job, setup_seconds=reply.setup["setup_time"])
        else:
            self._schedule.done(job, None if reply.in_setup else seconds)
        if reply.row["status"] != "ok" and job.key not in self._reported:
            self._reported.add(job.key)
            news.notes.append(f"{job}, seed {seed}: {reply.row['error']}")
        if reply.unadjusted and job.problem not in self._unadjusted:
            self._unadjusted.add(job.problem)
            cause = reply.unadjusted[:_CAUSE_LENGTH]
            note = (
                f"{job}, seed {seed}: the episode is kept, but has no adjusted return: {cause}. "
                f"So {titled(job.domain, job.params)} is reported by raw returns. `gss-bench check` tests a `value`."
            )
            news.notes.append(note)
            news.facts.append(("unadjusted", note))
        if reply.in_setup:
            # Set-up does not depend on the seed, so what has failed twice running would only do so again.
            self._failed_setups[job.key] += 1
            if self._failed_setups[job.key] > 1:
                error = f"Not tried, as set-up had failed twice: {reply.row['error']}"
                row = reply.row | failure(reply.row["status"], error)
                news.rows += [(job, other, row) for other in self._schedule.withdraw(job)]
        return news
