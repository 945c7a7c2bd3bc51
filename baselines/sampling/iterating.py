"""An agent that repeats one compiled step until its deadline, or a fixed number of times."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from baselines.agent import Decision, Setup
from gss.pacing.clock import deadline_after, time_left
from gss.pacing.programs import Carry, TimedProgram


class IteratingAgent:
    """For a planner whose options have `iterations`.

    Args:
        memory: What an episode starts from.
        iterate: A `TimedProgram`'s function. Its last flag says whether a decision begins, and its report begins
            with the action.
    """

    def __init__(
        self, setup: Setup[Any], memory: Any, iterate: Callable[..., tuple[Carry, Array]], *constants: Array
    ) -> None:
        self._iterations, self._budget = setup.options.iterations, setup.budget
        self.info: dict[str, Any] = {}
        self._first_memory = jax.device_put(jax.device_get(memory))
        self._program, self._constants = TimedProgram(iterate), constants
        self.reset(0)
        state = np.asarray(setup.domain.initial(jax.random.key(0)), np.float64)
        self._program.warm_up(self._carry, state, setup.domain.horizon, False, given=constants)

    def reset(self, seed: int) -> None:
        self._carry = Carry.first(self._first_memory, seed)
        self._program.start_episode()

    def act(self, state: np.ndarray, steps_left: int) -> Decision:
        deadline = deadline_after(self._budget or 0.0)
        count = self._iterations or int(time_left(deadline) > 0)  # earlier decisions may have spent this one's steps
        done, work, opening = 0, 0.0, True
        while count or opening:
            self._carry, report = self._program.run(
                self._carry, state, steps_left, count, opening, given=self._constants
            )
            done += count
            work += float(report[-1])
            count, opening = self._program.steps_in(time_left(deadline)), False
        return Decision(report[:-1].astype(np.float64), work, done)
