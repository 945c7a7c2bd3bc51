"""The anytime planner's pure steps as compiled programs, and what they tell the host."""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from gss.anytime.deadline import Carry, TimedProgram
from gss.anytime.passes import Passes
from gss.graph.layer import Root


class Report(NamedTuple):
    """All that the host needs to know."""

    leader: float  # the entry that stands best
    learning: float  # how much more time the policy deserves
    fine: float  # 1 if a graph can resolve the noise
    work: float
    action: list[float]  # the leader's

    @staticmethod
    def of(numbers: np.ndarray) -> "Report":
        leader, learning, fine, work, *action = numbers.tolist()
        return Report(leader, learning, fine, work, action)


def program(passes: Passes, step: str, changed: list[str], identity: str | None) -> TimedProgram:
    """One of the pure steps, repeated. Only the `changed` fields of the memory come back, to save copying the rest."""

    def repeated(carry: Carry, state: Array, flags: Array, banks: dict[str, Array]) -> tuple[Carry, Array]:
        own = dataclasses.replace(passes, banks={name: banks[name] for name in passes.banks})  # in their first order
        steps_left, count = flags
        if step == "graph":
            carry = carry.repeat(1, lambda memory, key: own.prepare_graph(memory, Root(state, key, steps_left)))
        carry = carry.repeat(count, lambda memory, key: getattr(own, step)(memory, Root(state, key, steps_left)))
        memory, leader = carry.memory, own.leader(carry.memory)
        numbers = jnp.stack([leader, own.learning(memory), memory.graph.fine, carry.work])
        fields = {name: getattr(memory, name) for name in changed}
        return carry._replace(memory=fields), jnp.concatenate([numbers, memory.standings.actions[leader]])

    def merge(memory: Any, fields: dict[str, Any]) -> Any:
        return memory._replace(**fields)

    return TimedProgram(repeated, passes.banks, merge=merge, identity=identity)
