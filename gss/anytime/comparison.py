"""The one comparison: each candidate is simulated to the end of the reach, on the same fresh noise.

A graph's own values cannot say whether it is too coarse for the domain, nor a sequence's whether it has been fitted to
a few scenarios. Returns can.
"""

import copy
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from gss.anytime import settings
from gss.anytime.candidate import Path
from gss.anytime.runner import Moment, Offer, Runner
from gss.anytime.simulation import Simulation
from gss.graph.layer import Root
from gss.pacing.programs import TimedProgram, first_key
from gss.sampling import random

TAIL = "policy"  # the candidate that takes over where a plan ends
_MOST_PAIRS = settings.MOST_BATCHES * settings.COMPARISON_BATCH[-1] // 2


class Outcome(NamedTuple):
    returns: np.ndarray  # of each pair of opposite scenarios, or of the one episode without noise
    offer: Offer | None  # its path without noise, if it was simulated
    work: float


class Gap(NamedTuple):
    """By how much a challenger trails the leader.

    The standard error comes from the scenarios that are worse for the challenger than the median. In the usual one, a
    rare disaster of the leader's would raise the error as much as it moves the mean, and so could never unseat it.
    """

    mean: float
    error: float

    @staticmethod
    def between(leader: Outcome, challenger: Outcome) -> "Gap":
        """On the scenarios that both played. A return that is not finite counts as far below all the others."""
        count = min(len(leader.returns), len(challenger.returns))
        returns = np.array([leader.returns[:count], challenger.returns[:count]], np.float64)
        finite = np.isfinite(returns)
        if not finite.all():
            low, high = returns.min(where=finite, initial=0.0), returns.max(where=finite, initial=0.0)
            returns[~finite] = 2 * low - high - 1
        gaps = returns[0] - returns[1]
        adverse = np.maximum(gaps - np.sort(gaps)[(count - 1) // 2], 0.0)
        return Gap(gaps.sum() / count, math.sqrt(2 * (adverse @ adverse) / count / max(count - 1, 1)))


class Comparison:
    """One program plays any of the `runners`. Construction compiles it, and times it for each.

    A fixed sequence lets noise pile up that planning again would correct. So those that are `tracked` are also played
    with a linear regulator that holds them to their path, and the better of the two results counts.
    """

    def __init__(
        self,
        simulation: Simulation,
        runners: Mapping[str, Runner],
        tracked: list[str],
        moment: Moment,
        identity: str | None,
    ) -> None:
        def played(key: Array, state: Array, flags: Array, memories: dict[str, Any]) -> tuple[Path, Array]:
            steps_left, batches, number, which, ways = flags
            root = Root(state, random.fold(key, number), steps_left)
            plans = {name: runner.act(memories[name], root) for name, runner in runners.items()}
            found = simulation.play(list(plans.values()), plans[TAIL].policy, root, which, batches, ways)
            return found.path, jnp.append(found.returns, jnp.stack([found.path_return, found.work]))

        self._runners, self._noisy = runners, bool(simulation.domain.noise_dim)
        ways = {name: 2 if simulation.tracked_steps and name in tracked else 1 for name in runners}
        self._flags = {name: (number, ways[name]) for number, name in enumerate(runners)}
        self.start(0)
        program = TimedProgram(played, identity)
        self.timed = {name: copy.copy(program) for name in runners}  # they share what is compiled
        for name, timed in self.timed.items():
            timed.warm_up(self._key, *moment, 0, *self._flags[name], given=(self._memories,))

    def start(self, seed: int) -> None:
        self._key = first_key(seed)

    def batches(self, name: str, seconds: float) -> int:
        """How many batches of episodes a candidate plays in a round of so many `seconds`."""
        fitting = self.timed[name].steps_in(settings.COMPARISON_SHARE * seconds)
        return min(max(fitting, 1), settings.MOST_BATCHES) if self._noisy else 1

    def seconds(self, name: str, batches: int) -> float:
        return self.timed[name].cost(batches) if self._runners[name].value is None else 0.0

    def play(self, name: str, moment: Moment, number: int, batches: int) -> Outcome:
        """On the noise of the round with this `number`."""
        if (value := self._runners[name].value) is not None:
            return Outcome(np.full(_MOST_PAIRS, value), None, 0.0)
        which, ways = self._flags[name]
        batches = batches if self._noisy else 1
        path, report = self.timed[name].run(self._key, *moment, batches, number, which, ways, given=(self._memories,))
        returns = report[:-2].reshape(2, settings.MOST_BATCHES, -1)[:ways, :batches].reshape(ways, -1)
        better = ways > 1 and returns[1].sum() > returns[0].sum()
        return Outcome(returns[int(better)], Offer(path, moment.steps_left, report[-2]), float(report[-1]))

    @property
    def _memories(self) -> dict[str, Any]:
        return {name: runner.memory for name, runner in self._runners.items()}
