"""What the race asks of a candidate. Shapes: n is the length of a state, and m of an action."""

from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array

from gss.graph.layer import Root
from gss.mpc.sequences import ControlSequence
from gss.rollouts import Policy


class Plan(NamedTuple):
    """How a candidate would act from the root on."""

    policy: Policy  # of (step, state [n])
    steps: Array | int  # for which it holds


class Path(NamedTuple):
    """What a candidate does without noise. Steps after its end repeat its last."""

    sequence: ControlSequence  # [reach, m]
    steps_left: Array  # at its start
    length: Array

    def from_now(self, steps_left: Array) -> "Path":
        """What is left of it."""
        reach, taken = len(self.sequence.actions), self.steps_left - steps_left
        later = jnp.clip(jnp.arange(reach) + taken, 0, reach - 1)
        return Path(ControlSequence(*(array[later] for array in self.sequence)), steps_left, self.length - taken)


class Candidate(Protocol):
    """One way to act. Its `memory` is any pytree of arrays, and every method is pure."""

    @property
    def turn(self) -> int:
        """How many times it must be improved before another comparison is worth its time."""

    @property
    def tables(self) -> tuple[Array, ...]:
        """Arrays for `improve` that are too large to compile into it."""

    def start(self) -> Any:
        """The memory at the start of an episode."""

    def improve(self, memory: Any, root: Root, offer: Path, *tables: Array) -> tuple[Any, Array]:
        """The next memory, and the simulator steps taken.

        The `offer` is the best path that any candidate has shown.
        """

    def act(self, memory: Any, root: Root) -> Plan:
        """What it would do."""

    def shift(self, memory: Any) -> Any:
        """The memory one decision later."""
