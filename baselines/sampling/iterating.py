"""An agent that repeats one compiled step until its deadline, or a fixed number of times."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from baselines.agent import Decision, Setup
from gss.anytime.deadline import Carry, TimedProgram, deadline_after, time_left


class IteratingAgent:
    """For a planner whose options have `iterations`.

    Args:
        memory: What an episode starts from.
        iterate: A `TimedProgram`'s function. Its last flag says whether a decision begins, and it reports the work and
            then the action.
    """

    def __init__(
        self, setup: Setup[Any], memory: Any, iterate: Callable[..., tuple[Carry, Array]], *constants: Array
    ) -> None:
        self._iterations, self._budget = setup.options.iterations, setup.budget
        self.info: dict[str, Any] = {}
        self._first_memory, self._program = jax.device_put(jax.device_get(memory)), TimedProgram(iterate, *constants)
        self.reset(0)
        state = np.asarray(setup.domain.initial(jax.random.key(0)), np.float64)
        self._program.warm_up(self._carry, state, setup.domain.horizon, False)

    def reset(self, seed: int) -> None:
        self._carry = Carry.first(self._first_memory, seed)

    def act(self, state: np.ndarray, steps_left: int) -> Decision:
        deadline, done = deadline_after(self._budget or 0.0), self._iterations or 1
        self._carry, report = self._program.run(self._carry, state, steps_left, done, True)
        while count := self._program.steps_in(time_left(deadline)):
            self._carry, report = self._program.run(self._carry, state, steps_left, count, False)
            done += count
        return Decision(report[1:].astype(np.float64), float(report[0]), done)
