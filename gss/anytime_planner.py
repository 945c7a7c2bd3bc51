"""The anytime planner as users meet it: its pure steps, compiled once and run until a deadline."""

from collections.abc import Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from gss.anytime import ingredients
from gss.anytime.deadline import Carry, deadline_after, time_left
from gss.anytime.passes import Passes
from gss.anytime.programs import Report, program
from gss.anytime.settings import Settings
from gss.anytime.time_shares import TimeShares
from gss.compiler import compiling, domains
from gss.domain import Domain
from gss.errors import InputError, number, whole_number
from gss.graph.model import Model
from gss.mpc import perturbations
from gss.spaces import Finite

_ACTIVITIES = "near", "far", "policy", "graph"  # in the order of a pass


class Choice(NamedTuple):
    """Read the fields by name: more may be added."""

    action: np.ndarray  # [m]
    passes: int
    work: float  # simulator steps


def checked_moment(
    domain: Domain, real: DTypeLike, state: ArrayLike, steps_left: int, seconds: float | None, passes: int | None
) -> tuple[np.ndarray, int]:
    """The state and the steps left, once all arguments of a `plan` have been checked."""
    if (seconds is None) == (passes is None):
        raise InputError("Give either `seconds` or `passes`.")
    if seconds is None:
        whole_number("passes", passes)
    else:
        number("seconds", seconds)
    state = np.array(state, real)
    if state.shape != (domain.state_dim,):
        raise InputError(f"`state` has shape {state.shape}. Make it ({domain.state_dim},).")
    return state, whole_number("steps_left", steps_left)


class AnytimePlanner:
    """GSS with parts that learn, from pass to pass and from one decision to the next.

    It keeps that state itself: call `reset` for each episode, then `plan` at each step. Construction compiles it.

    Args:
        domain: The problem.
        width: Nodes in a layer.
        n_actions: Candidates at each node.
        depth: Layers of the graph. By default 12, and up to 48 for a few finite actions.
        lookahead: The most steps of the near control sequence and of a graph with its tail, at least `depth`.
        reach: Steps that the learned policy, the far sequence and the comparison look ahead, at least `lookahead`.
        rollouts: Candidate control sequences in an iteration of the sampling optimiser.
        scenarios: Draws of the noise on which each candidate is scored.
        without: Ingredients to leave out, for ablations: "graph-backup", "learned-policy", "control-sequences",
            "far-sequence", "learned-metric", "adaptation", "warm-start", "shared-noise", "several-scales",
            "plain-actions".
    """

    def __init__(
        self,
        domain: Domain,
        *,
        width: int | None = None,
        n_actions: int = Settings.n_actions,
        depth: int | None = None,
        lookahead: int = Settings.lookahead,
        reach: int = Settings.reach,
        rollouts: int = Settings.rollouts,
        scenarios: int = Settings.scenarios,
        without: Iterable[str] = (),
    ) -> None:
        self.domain = domain
        sizes = {"width": width, "n_actions": n_actions, "depth": depth, "lookahead": lookahead, "reach": reach}
        self._settings = settings = Settings.checked(domain, **sizes, rollouts=rollouts, scenarios=scenarios)
        without = [without] if isinstance(without, str) else list(without)
        chosen = ingredients.without(without)
        lengths = {"near": settings.lookahead} | (
            {"far": settings.reach} if settings.reach > settings.lookahead else {}
        )
        banks = {
            name: jnp.asarray(perturbations.multiscale_bank(domain, steps, settings.rollouts, chosen.scales))
            for name, steps in lengths.items()
        }
        passes = Passes(Model(domain), settings, chosen, banks)
        known = domains.identity(domain)

        def identity(name: str) -> str | None:
            return known and repr((known, settings, without, name))

        self._entries = passes.entries
        self._first_memory = compiling.program(passes.init, identity("init"), optimised=False)()
        names = [name for name in _ACTIVITIES if getattr(chosen, name) and (name != "far" or name in banks)]
        self._activities = {name: program(passes, name, [name], identity(name)) for name in names}
        self._comparison = program(passes, "compare", ["standings", *banks], identity("compare"))
        self._programs = [*self._activities.values(), self._comparison]
        self._shift = compiling.program(passes.shift, identity("shift"))

        state = np.asarray(domain.initial(jax.random.key(0)), banks["near"].dtype)
        carry = Carry.first(self._shift(self._first_memory), 0)
        for timed in self._programs:
            carry = timed.warm_up(carry, state, domain.horizon)
        self.reset()

    @property
    def least_seconds(self) -> dict[str, float]:
        """What one step of each activity took at best when the planner was built, and one "comparison"."""
        return {name: timed.quickest for name, timed in (self._activities | {"comparison": self._comparison}).items()}

    def reset(self, seed: int = 0) -> None:
        """Start an episode, with the random numbers of `seed`. All that was learned is forgotten."""
        self._carry = Carry.first(self._first_memory, whole_number("seed", seed, least=0))
        self._no_work = self._carry.work
        self._state, self._steps_left = np.zeros(self.domain.state_dim), 0
        self._time_shares = TimeShares(self._settings, self._activities, self._comparison)
        for timed in self._programs:
            timed.start_episode()

    def plan(
        self, state: ArrayLike, steps_left: int, *, seconds: float | None = None, passes: int | None = None
    ) -> Choice:
        """Decide in `state` [n] within `seconds`, or in a number of `passes`, which is reproducible."""
        state, steps_left = checked_moment(self.domain, self._carry.work.dtype, state, steps_left, seconds, passes)
        deadline = None if seconds is None else deadline_after(seconds)
        # Asking again about the same moment goes on where the last call stopped.
        opening = not self._steps_left
        if not opening and (steps_left != self._steps_left or (state != self._state).any()):
            self._carry = self._carry._replace(memory=self._shift(self._carry.memory))
        self._carry = self._carry._replace(work=self._no_work)
        self._state, self._steps_left = state, steps_left

        if opening and deadline is not None:
            fits = "graph" in self._activities and self._activities["graph"].quickest < time_left(deadline)
            fine = fits and bool(self._run("graph", 0).fine)
            self._time_shares.open(fine, finite=isinstance(self.domain.actions, Finite))

        count, done, more = passes or 0, 0, True
        while more:
            done += 1
            if deadline is None:
                for name, steps in self._settings.counted_steps:
                    if name in self._activities:
                        self._run(name, steps)
            more = done < count if deadline is None else self._time_shares.run_pass(deadline, self._run)
            report = self._run("comparison", 1)
            self._time_shares.observe(self._entries[int(report.leader)], report.learning)
        for timed in self._programs:
            timed.end_decision(first=opening)
        return Choice(np.array(report.action), done, report.work)

    def _run(self, name: str, count: int) -> Report:
        timed = self._activities.get(name, self._comparison)
        self._carry, numbers = timed.run(self._carry, self._state, self._steps_left, count)
        return Report.of(numbers)
