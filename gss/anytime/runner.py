"""A candidate as the race holds it: compiled, with its memory and its costs."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gss.anytime import settings
from gss.anytime.candidate import Candidate, Path, Plan
from gss.compiler import compiling
from gss.domain import Domain
from gss.graph.layer import Root
from gss.mpc.sequences import ControlSequence
from gss.pacing.clock import now, time_left
from gss.pacing.programs import Carry, TimedProgram
from gss.sampling import policies

_NO_LIMIT = np.iinfo(np.int32).max  # on a call's simulator steps: the most that a flag holds


class Moment(NamedTuple):
    state: np.ndarray  # [n]
    steps_left: int


class Offer(NamedTuple):
    """The best path that a comparison has shown without noise."""

    path: Path  # on the device
    steps_left: int  # as in the path, but on the host
    value: float

    @staticmethod
    def resting(domain: Domain, reach: int) -> "Offer":
        """Before any comparison: the guide, or the middle of the actions."""
        zeros = np.zeros((reach, domain.actions.dim), jnp.result_type(float))
        actions = zeros + policies.resting_offset(domain).astype(zeros.dtype)
        sequence, steps_left, length = jax.device_put(((actions, zeros), np.int32(domain.horizon), np.int32(reach)))
        return Offer(Path(ControlSequence(*sequence), steps_left, length), domain.horizon, -math.inf)


class Runner(Protocol):
    """The host's side of a candidate."""

    timed: TimedProgram
    action: np.ndarray  # [m], as of its last improvement
    value: float | None  # of that, where it knows it better than a simulation could show

    @property
    def turns(self) -> int:
        """How many it has finished in this episode."""

    @property
    def least_seconds(self) -> float:
        """What its next step would take."""

    @property
    def turn_seconds(self) -> float:
        """What the rest of its turn would take."""

    @property
    def act(self) -> Callable[[Any, Root], Plan]:
        """As `Candidate.act`."""

    @property
    def memory(self) -> Any:
        """What `act` takes."""

    def start(self, seed: int) -> None:
        """Begin an episode."""

    def shift(self) -> None:
        """Begin the next decision."""

    def improve(self, moment: Moment, offer: Offer, seconds: float | None) -> float:
        """For up to so many `seconds`, or a counted round. Its action is then for this moment. Gives the work."""


class Iterating:
    """The `Runner` of a candidate that improves in small steps. Construction compiles and times it.

    A step's cost can leap, as when a policy stops ending its rollouts at once. So a call that has had a turn stops
    when its simulator steps have filled its time, whatever number of steps was asked for.
    """

    def __init__(
        self, domain: Domain, candidate: Candidate, moment: Moment, offer: Offer, identity: str | None
    ) -> None:
        def improved(carry: Carry, state: Array, flags: Array, path: Path, *tables: Array) -> tuple[Carry, Array]:
            steps_left, count, shifts, most_work = flags
            offered = path.from_now(steps_left)

            def step(memory: Any, key: Array) -> tuple[Any, Array]:
                return candidate.improve(memory, Root(state, key, steps_left), offered, *tables)

            def goes_on(taken: Array, work: Array) -> Array:
                return (taken < count) & ((taken < candidate.turn) | (work < most_work))

            memory = lax.fori_loop(0, shifts, lambda _, memory: candidate.shift(memory), carry.memory)
            carry, work, taken = Carry(memory, carry.key).repeat_while(goes_on, step)
            action = candidate.act(carry.memory, Root(state, carry.key, steps_left)).policy(jnp.int32(0), state)
            return carry, jnp.append(domain.actions.clip(action), jnp.stack([taken, work]))

        self.value: float | None = None
        self.act, self._candidate = candidate.act, candidate
        self._first_memory = compiling.program(
            candidate.start, identity and f"{identity} start", effort=compiling.NO_EFFORT
        )()
        self.timed = TimedProgram(improved, identity, may_stop_early=True)
        self.start(0)
        self.timed.warm_up(self._carry, *moment, 0, _NO_LIMIT, given=(offer.path, *candidate.tables))

    @property
    def memory(self) -> Any:
        return self._carry.memory

    @property
    def turns(self) -> int:
        return self._steps // self._candidate.turn

    @property
    def least_seconds(self) -> float:
        return self.timed.cost(1)

    @property
    def turn_seconds(self) -> float:
        turn = self._candidate.turn
        return self.timed.cost(turn - self._steps % turn)

    def start(self, seed: int) -> None:
        self._carry = Carry.first(self._first_memory, seed)
        self._steps = self._shifts = 0
        self._has_acted = False

    def shift(self) -> None:
        """The memory is shifted only when it is next improved, so a starved candidate costs nothing."""
        self._shifts += 1
        self._has_acted = False

    def improve(self, moment: Moment, offer: Offer, seconds: float | None) -> float:
        if seconds is None:
            return self._take(moment, offer, settings.COUNTED_TURNS * self._candidate.turn)
        end, work = now() + seconds, 0.0
        rest = self._candidate.turn - self._steps % self._candidate.turn
        count = max(self.timed.steps_in(seconds), rest if self.turn_seconds <= seconds else 0)
        while count or not self._has_acted:
            work += self._take(moment, offer, count, self.timed.work_in(max(time_left(end), 0.0)))
            count = self.timed.steps_in(time_left(end))
        return work

    def _take(self, moment: Moment, offer: Offer, count: int, most_work: int = _NO_LIMIT) -> float:
        given = offer.path, *self._candidate.tables
        self._carry, report = self.timed.run(self._carry, *moment, count, self._shifts, most_work, given=given)
        self._steps += int(report[-2])
        self._shifts, self._has_acted = 0, True
        self.action = report[:-2]
        return float(report[-1])


class Unchanging(Iterating):
    """The `Runner` of a candidate that cannot improve, and so takes no time from the others."""

    def improve(self, moment: Moment, offer: Offer, seconds: float | None) -> float:
        return 0.0 if self._has_acted else self._take(moment, offer, 0)
