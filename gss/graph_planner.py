"""The kept graph as users meet it: built until a deadline, and then asked for an action."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from gss.anytime_planner import Choice, checked_moment
from gss.compiler import domains
from gss.domain import Domain
from gss.errors import whole_number
from gss.graph.kept.growth import Growth
from gss.graph.kept.scouting import Scout
from gss.graph.kept.searches import LEADING_SHARE, Effort, Searches
from gss.graph.kept.stages import DRAWS, WIDTH, Builder
from gss.pacing.clock import deadline_after, time_left

_SCOUTING_SHARE = 0.3  # of the first decision: a route is explored only if that takes no more
_ALONE_SHARE = 0.7  # of a decision for the guide's rollouts, where no unit of a graph is short enough to fit instead


class GraphPlanner:
    """GSS with one set of nodes for every depth, which is kept and refined from one decision to the next.

    It keeps that state itself: call `reset` for each episode, then `plan` at each step. Construction compiles it.
    With r directions in its metric, states [n] and actions [m], its arrays hold about
    `width` * `n_actions` * (2 `draws` + r (r + 5) / 2 + m) + 25,000 (n + r) numbers.

    Args:
        domain: The problem.
        width: The most nodes, rounded up to a multiple of 32. With the other two, it fixes the planner's memory.
        n_actions: Candidates at each node. By default 8 for one coordinate and else 24, or all of a smaller finite set.
        draws: Of the noise for each candidate, an even number.
    """

    def __init__(self, domain: Domain, *, width: int = WIDTH, n_actions: int | None = None, draws: int = DRAWS) -> None:
        builder = Builder.checked(domain, width, n_actions, draws)
        self.domain, self._real = domain, jnp.result_type(float)
        known = domains.identity(domain)
        identity = known and repr((known, builder.sizes))
        state = np.asarray(domain.initial(jax.random.key(0)), self._real)
        self._scout = Scout(domain, state, identity)
        self._growth = Growth(builder, state, identity, self._scout.no_route)
        self._searches = Searches(builder, self._growth.graph, state, identity)
        self.reset()

    @property
    def diagnostics(self) -> dict[str, float | str]:
        """Of the last decision, for traces. The names may change."""
        leader = "graph" if self._searches.graph_leads else "rollouts"
        return {"leader": leader, "nodes": int(self._growth.graph.nodes.total)}

    def reset(self, seed: int = 0) -> None:
        """Start an episode, with the random numbers of `seed`. The graph is forgotten."""
        seeds = np.random.SeedSequence(whole_number("seed", seed, least=0)).generate_state(3).tolist()
        self._growth.reset(seeds[0])
        self._growth.route = self._scout.no_route
        self._searches.reset(seeds[1])
        self._scouting_seed: int | None = seeds[2]  # until the first decision

    def plan(
        self, state: ArrayLike, steps_left: int, *, seconds: float | None = None, passes: int | None = None
    ) -> Choice:
        """Decide in `state` [n] within `seconds`, or after so many `passes`, which is reproducible. Each is a graph."""
        state, steps_left = checked_moment(self.domain, self._real, state, steps_left, seconds, passes)
        deadline = math.inf if seconds is None else deadline_after(seconds)
        growth, before = self._growth, self._growth.finished
        work = self._scouted(state, steps_left, time_left(deadline))
        if passes:
            effort = self._searches.utmost(steps_left)
            building = sum(growth.finish(state, steps_left) for _ in range(passes))
        else:
            effort, building = self._build_until(deadline, state, steps_left)
        action, searching = self._searches.decide(growth.graph, growth.finished > 0, state, steps_left, effort)
        if growth.finished:
            growth.route = self._scout.no_route
        return Choice(action, growth.finished - before, work + building + searching)

    def _scouted(self, state: np.ndarray, steps_left: int, seconds: float) -> float:
        """Give the first decision's graphs a route, if there is time. Gives the simulator steps."""
        seed, self._scouting_seed = self._scouting_seed, None
        if seed is None or self._scout.seconds > _SCOUTING_SHARE * seconds:
            return 0.0
        self._growth.route, work = self._scout.explore(seed, state, steps_left)
        return work

    def _build_until(self, deadline: float, state: np.ndarray, steps_left: int) -> tuple[Effort, float]:
        """Gives the effort at the root that it has left time for, and its own simulator steps."""
        growth, searches, seconds = self._growth, self._searches, max(time_left(deadline), 0.0)
        if not growth.finished:
            if not growth.can_progress(_ALONE_SHARE * seconds):
                return searches.guide_alone(_ALONE_SHARE * seconds, steps_left), 0.0
            searches.graph_leads = growth.aim_to_finish(steps_left, (1 - LEADING_SHARE) * seconds)
        effort = searches.shared(seconds, steps_left)
        return effort, growth.work_until(state, steps_left, deadline - searches.seconds(effort))
