"""Working a domain's `outcomes` out from stored last states, so that a new or changed one needs no episode again."""

import json
import math
from collections.abc import Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.execution.messages import Job
from benchmarks.results.store import Store
from benchmarks.suites.loaded_domains import LoadedDomain
from gss.loading import precision


def update(store: Store, jobs: Sequence[Job], domains: Mapping[str, LoadedDomain]) -> None:
    """Bring the outcomes of every episode on these jobs' domains up to date. The `domains` go by `Job.problem`."""
    for problem, job in {job.problem: job for job in jobs}.items():
        loaded = domains[problem]
        rows = store.last_states(job)
        found: Sequence[str | None] = [None] * len(rows)
        if rows and loaded.domain.outcomes:
            found = _of_states(loaded, np.array([json.loads(state) for _, state, _ in rows]))
        if changes := [(new, row) for (row, _, old), new in zip(rows, found, strict=True) if new != old]:
            store.set_outcomes(changes)


def _of_states(loaded: LoadedDomain, states: np.ndarray) -> list[str]:
    """JSON for each of `states` [count, n]. What is not finite is left out."""
    outcomes = loaded.domain.outcomes

    def of_state(state: jax.Array) -> jax.Array:
        return jnp.stack([jnp.asarray(outcome(state), float) for outcome in outcomes.values()])

    with precision.switched(loaded.doubles):
        table = np.asarray(jax.jit(jax.vmap(of_state))(jnp.asarray(states, float))).tolist()
    return [json.dumps({name: x for name, x in zip(outcomes, row, strict=True) if math.isfinite(x)}) for row in table]
