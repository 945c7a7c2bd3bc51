"""The least costs of the lost-sales problem, by its solver."""

from collections.abc import Iterator

import jax
import numpy as np

import gss
from docs.measure.records import Figure

PENALTIES, LEAD_TIMES = (4, 9, 19), (1, 2, 3, 4)


def least_costs(domain: gss.Domain) -> tuple[float, float]:
    """Of an episode, and of a step in the long run, which is what the episode's last step adds."""
    assert domain.value is not None
    start, lengths = domain.initial(jax.random.key(0)), np.array([domain.horizon, domain.horizon - 1])
    whole, shorter = jax.jit(jax.vmap(domain.value, (None, 0)))(start, lengths)
    return float(-whole), float(shorter - whole)


def subject(penalty: int, lead_time: int) -> str:
    return f"penalty {penalty}, lead time {lead_time}"


def measure() -> Iterator[Figure]:
    for penalty in PENALTIES:
        for lead_time in LEAD_TIMES:
            episode, step = least_costs(gss.domains.load("lost-sales", lead_time=lead_time, penalty=penalty))
            yield Figure(subject(penalty, lead_time), "episode", episode)
            yield Figure(subject(penalty, lead_time), "step", step)
