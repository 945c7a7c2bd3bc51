"""Getting an episode's trace: as its run kept it, or by playing it again in a worker like the run's."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from analysis.wording import count
from benchmarks.execution.workers.pool import LocalPool
from benchmarks.experiments.replay.choosing import Episode
from benchmarks.results.traces import Trace
from gss.errors import InputError


class Played(NamedTuple):
    episode: Episode
    row: Mapping[str, Any]
    trace: Trace | None  # unless it made no decision

    @property
    def result(self) -> str:
        return _result(self.row, self.episode.metric)

    def in_words(self) -> str:
        episode, row = self.episode, self.row
        ok = row["status"] == "ok"
        told = f"{episode.metric} return {self.result} in {count(row['steps'], 'step')}" if ok else row["error"]
        if episode.trace:
            told += " (as the run kept it)"
        elif episode.stored:
            job, stored = episode.job(), episode.stored
            is_same = job.planner_version == stored["planner_version"]
            is_same &= stored["domain_version"] in (job.exact_domain_version, job.rounded_domain_version)
            changed = "" if is_same else ", with code that has changed since"
            told += f" (played again; the run had {_result(stored, episode.metric)}{changed})"
        return f"{episode.label} on {episode.setting}, seed {episode.seed}: {told}"


def _result(row: Mapping[str, Any], metric: str) -> str:
    return f"{row[f'{metric}_return']:.2f}" if row["status"] == "ok" else "failed"


class Player:
    """Construction refuses any of the `episodes` that can be neither shown nor played."""

    def __init__(self, episodes: Sequence[Episode]) -> None:
        jobs = [episode.job() for episode in episodes if not episode.trace]
        self._pool = LocalPool(1, jobs[0].cores, jobs[0].device) if jobs else None

    def play(self, episode: Episode) -> Played:
        if episode.trace and episode.stored:
            return Played(episode, episode.stored, episode.trace)
        assert self._pool is not None
        reply = self._pool.slots()[0].play(dataclasses.replace(episode.job(), keeps_trace=True), episode.seed)
        if reply.refusal:
            raise InputError(f"The code of {reply.refusal} changed during the replay. Run the command again.")
        return Played(episode, reply.row, Trace.from_json(reply.row["trace"]) if "trace" in reply.row else None)

    def close(self) -> None:
        if self._pool:
            self._pool.close()
