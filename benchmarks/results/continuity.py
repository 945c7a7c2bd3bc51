"""Keeping rows current that name their domain by its rounded fingerprint, as those of older releases do.

That fingerprint misses small edits. So it is trusted only if the user's files are older than the rows, and the store
then records the one exact fingerprint for which it stands.

It held constants to 24 bits, and took an entry below 10⁻¹⁴ of its array's largest for zero. So the rows of a domain:

- stay current if it is in float32, and that rounding changes none of its constants;
- stay current by the files' age if it is in float64, or if all entries that were taken for zero are below 10⁻⁷;
- are played anew if a larger entry was taken for zero, since nothing shows whether that entry was edited;
- are played anew for users' own planners if it has a `model`, as those could call the true `step`.

A controller whose constants that rounding changes is played anew too.
"""

import dataclasses
import datetime
from collections.abc import Sequence
from typing import Any

from benchmarks.execution.messages import Job
from benchmarks.results.digests import digest
from benchmarks.results.store import Store

_TOPIC = "domain_version"


def continued(jobs: Sequence[Job], store: Store) -> list[Job]:
    """The `jobs`, each under the version by which the store knows its domain."""
    meanings = _meanings(store)
    first_played = _first_played(store)

    def version(job: Job) -> str:
        exact, rounded = job.exact_domain_version, job.rounded_domain_version
        if meanings.get(rounded) == exact:
            return rounded
        if exact in meanings:  # if it stands for another domain, it was that one's rounded fingerprint
            return exact if meanings[exact] == exact else digest(exact)
        if rounded in meanings or rounded not in first_played:
            return exact
        is_untouched = all(file.stat().st_mtime < first_played[rounded] for file in job.domain_files)
        return rounded if is_untouched else exact

    return [dataclasses.replace(job, domain_version=version(job)) for job in jobs]


def new_facts(jobs: Sequence[Job], store: Store) -> list[tuple[str, Any]]:
    """What the store has yet to record of the exact fingerprint behind each of these jobs' versions."""
    known = _meanings(store)
    new = {job.domain_version: job.exact_domain_version for job in jobs if job.domain_version not in known}
    return [(_TOPIC, pair) for pair in new.items()]


def _meanings(store: Store) -> dict[str, str]:
    return dict(store.facts(_TOPIC))


def _first_played(store: Store) -> dict[str, float]:
    """For each version of a domain, the time at which the first run that played it began."""
    times: dict[str, float] = {}
    started = 0.0
    for fact in store.facts("run", "setup"):
        if "started" in fact:
            started = datetime.datetime.fromisoformat(fact["started"]).timestamp()
        else:
            times.setdefault(fact["domain_version"], started)
    return times
