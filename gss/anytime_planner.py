"""The anytime planner as users meet it: a race, compiled once and run until a deadline."""

from collections.abc import Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from gss.anytime import ingredients, lineup
from gss.anytime.comparison import Comparison
from gss.anytime.race import Race
from gss.anytime.runner import Moment, Offer
from gss.anytime.settings import Settings
from gss.anytime.simulation import Simulation
from gss.anytime.time_shares import TimeShares
from gss.compiler import domains
from gss.domain import Domain
from gss.errors import InputError, number, whole_number
from gss.pacing.clock import deadline_after, time_left
from gss.pacing.margin import Margin

_SEEDS = 2**32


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
    """A race between a kept graph, control sequences, iLQG and a learned policy. The leader's action is taken.

    It keeps their state itself: call `reset` for each episode, then `plan` at each step. Construction compiles it.

    Args:
        domain: The problem.
        width: With `depth`, the graph's size: it has at most `width` × `depth` nodes, which serve every layer.
        n_actions: Candidates at each node, of which there are at least 6. By default as in `GraphPlanner`.
        depth: See `width`.
        lookahead: The most steps of the near control sequence, and of the policy's training.
        reach: Steps that the far sequence and the comparison look ahead, at least `lookahead`.
        rollouts: Control sequences in an iteration of the sampling optimiser.
        scenarios: Draws of the noise on which each near sequence is scored.
        without: Ingredients to leave out, for ablations: the candidates "graph-backup", "learned-policy",
            "control-sequences", "far-sequence", "ilqg" and "descent"; the rules "tracking", "late-endings",
            "own-value", "time-sharing", "head-starts", "useful-box" and "warm-start"; and "learned-metric",
            "adaptation", "shared-noise", "several-scales", "pulses" and "plain-actions".
    """

    def __init__(
        self,
        domain: Domain,
        *,
        width: int | None = None,
        n_actions: int | None = None,
        depth: int | None = None,
        lookahead: int = Settings.lookahead,
        reach: int = Settings.reach,
        rollouts: int = Settings.rollouts,
        scenarios: int = Settings.scenarios,
        without: Iterable[str] = (),
    ) -> None:
        sizes = {"width": width, "n_actions": n_actions, "depth": depth, "lookahead": lookahead, "reach": reach}
        settings = Settings.checked(domain, **sizes, rollouts=rollouts, scenarios=scenarios)
        without = [without] if isinstance(without, str) else list(without)
        self.domain, self._real = domain, jnp.result_type(float)
        self._chosen = ingredients.without(without)
        known = domains.identity(domain)
        identity = known and repr((known, settings, without))

        moment = Moment(np.asarray(domain.initial(jax.random.key(0)), self._real), domain.horizon)
        self._no_offer = Offer.resting(domain, settings.reach)
        self._entries = lineup.entries(domain, settings, self._chosen, moment, self._no_offer, identity)
        self._runners = {name: entry.runner for name, entry in self._entries.items()}
        tracked = [name for name, entry in self._entries.items() if entry.is_sequence]
        tracks = self._chosen.tracks and tracked and domain.noise_dim
        tracked_steps = settings.regulated_steps(domain) if tracks else 0
        simulation = Simulation(domain, settings.reach, tracked_steps, self._chosen.averts_late_endings)
        self._comparison = Comparison(simulation, self._runners, tracked, moment, identity and f"{identity} comparison")
        self._programs = [*(runner.timed for runner in self._runners.values()), *self._comparison.timed.values()]
        self.reset()

    @property
    def least_seconds(self) -> dict[str, float]:
        """What one step of each candidate is expected to take, and one "comparison"."""
        steps = {name: runner.timed.cost(1) for name, runner in self._runners.items()}
        if not self._chosen.policy:
            del steps["policy"]
        return steps | {"comparison": 2 * self._comparison.timed["policy"].cost(1)}

    @property
    def diagnostics(self) -> dict[str, float | str]:
        """Of the last decision, for traces: the leader, and each challenger's share of the time. Names may change."""
        shares = self._shares
        return {"leader": shares.leader} | {
            f"{name} share": shares.standings[name].share for name in shares.challengers
        }

    def reset(self, seed: int = 0) -> None:
        """Start an episode, with the random numbers of `seed`. All that was learned is forgotten."""
        self._seeds = np.random.default_rng(whole_number("seed", seed, least=0))
        self._moment: Moment | None = None
        self._margin = Margin()
        for timed in self._programs:
            timed.start_episode()
        self._start()

    def plan(
        self, state: ArrayLike, steps_left: int, *, seconds: float | None = None, passes: int | None = None
    ) -> Choice:
        """Decide in `state` [n] within `seconds`, or in a number of `passes`, which is reproducible."""
        moment = Moment(*checked_moment(self.domain, self._real, state, steps_left, seconds, passes))
        deadline = deadline_after(seconds or 0.0)
        last, self._moment = self._moment, moment
        # Asking again about the same moment goes on where the last call stopped.
        if last and (moment.steps_left != last.steps_left or (moment.state != last.state).any()):
            self._shift()
        race = self._race
        rounds, work = race.rounds, race.work
        if seconds is not None:
            race.run_until(moment, deadline - self._margin.share * seconds)
            self._margin.learn(-time_left(deadline) / seconds)
        for _ in range(passes or 0):
            race.counted_round(moment)
        for timed in self._programs:
            timed.end_decision()
        return Choice(np.array(race.action, np.float64), race.rounds - rounds, race.work - work)

    def _start(self) -> None:
        for runner in self._runners.values():
            runner.start(int(self._seeds.integers(_SEEDS)))
        self._comparison.start(int(self._seeds.integers(_SEEDS)))
        shares = {name: entry.first_share for name, entry in self._entries.items()}
        head_starts = [name for name, entry in self._entries.items() if entry.has_head_start]
        self._shares = TimeShares(shares, head_starts, self._chosen.shares_time)
        self._race = Race(self._runners, self._comparison, self._shares, self._no_offer)

    def _shift(self) -> None:
        if not self._chosen.keeps_memory:
            self._start()
            return
        for runner in self._runners.values():
            runner.shift()
