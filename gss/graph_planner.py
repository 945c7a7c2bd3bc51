"""The kept graph as users meet it: built until a deadline, and then asked for an action."""

import time
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from gss.anytime.deadline import deadline_after
from gss.anytime_planner import Choice, checked_moment
from gss.compiler import compiling, domains
from gss.domain import Domain
from gss.errors import whole_number
from gss.graph.kept import candidates, root
from gss.graph.kept.growth import Growth, root_of
from gss.graph.kept.pacing import Costs
from gss.graph.kept.records import Graph
from gss.graph.kept.stages import DRAWS, LOOKAHEAD, WIDTH, Builder

_ROUNDS_PER_COORDINATE = 3  # of an action: the most rounds of a search at the root
# The shares of a decision for the search that won the last one, and for the other. Each gets at least one round,
_LEADING_SHARE, _TRAILING_SHARE = 0.3, 0.04
_MOST_ROLLOUT_SHARE = 0.4  # and the guide's rollouts are cut short if that would take more than this.
_ALONE_SHARE = 0.7  # for those rollouts, where no unit of a graph is short enough to fit in their place
_WARM_UP_RUNS, _WARM_UP_SECONDS = 4, 0.2


class GraphPlanner:
    """GSS with one set of nodes for every depth, which is kept and refined from one decision to the next.

    It keeps that state itself: call `reset` for each episode, then `plan` at each step. Construction compiles it.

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
        self._growth = Growth(builder, state, identity)
        self._by_graph, self._by_guide = (
            _Search(search, domain, self._growth.graph, state, identity) for search in (root.by_graph, root.by_guide)
        )
        listed = candidates.are_listed(domain.actions, root.CANDIDATES)
        self._most_rounds = 1 if listed else _ROUNDS_PER_COORDINATE * domain.actions.dim - 1
        self.reset()

    def reset(self, seed: int = 0) -> None:
        """Start an episode, with the random numbers of `seed`. The graph is forgotten."""
        self._seed = int(np.random.SeedSequence(whole_number("seed", seed, least=0)).generate_state(1)[0])
        self._growth.reset(self._seed)
        self._decisions, self._leader = 0, self._by_graph

    def plan(
        self, state: ArrayLike, steps_left: int, *, seconds: float | None = None, passes: int | None = None
    ) -> Choice:
        """Decide in `state` [n] within `seconds`, or after so many `passes`, which is reproducible. Each is a graph."""
        state, steps_left = checked_moment(self.domain, self._real, state, steps_left, seconds, passes)
        growth, before = self._growth, self._growth.finished
        steps = whole = min(steps_left, LOOKAHEAD, self.domain.horizon)
        rounds = dict.fromkeys((self._by_graph, self._by_guide), self._most_rounds)
        if seconds is None:
            work = sum(growth.finish(state, steps_left) for _ in range(passes or 0))
        elif not (growth.finished or growth.can_progress(_ALONE_SHARE * seconds)):
            steps = self._by_guide.affordable_steps(_ALONE_SHARE * seconds, whole)
            rounds[self._by_guide] = self._by_guide.affordable_rounds(_ALONE_SHARE * seconds, steps, self._most_rounds)
            work = 0.0
        else:
            deadline = deadline_after(seconds)
            steps = self._by_guide.affordable_steps(_MOST_ROLLOUT_SHARE * seconds, whole)
            if not growth.finished:
                ready = growth.can_finish(steps_left, (1 - _LEADING_SHARE) * seconds)
                self._leader = self._by_graph if ready else self._by_guide
            for search in rounds:
                share = _LEADING_SHARE if search is self._leader else _TRAILING_SHARE
                rounds[search] = search.affordable_rounds(share * seconds, steps, self._most_rounds)
                deadline -= search.seconds(rounds[search], steps)
            work = growth.work_until(state, steps_left, deadline)

        self._decisions += 1
        moment = growth.graph, state, (self._seed, 2 * self._decisions + 1, steps_left)
        verdicts = {self._by_guide: self._by_guide.run(*moment, rounds[self._by_guide], steps)}
        self._leader = self._by_guide
        if growth.finished:
            verdicts[self._by_graph] = own = self._by_graph.run(*moment, rounds[self._by_graph], steps)
            # Rollouts that are cut short have no value to compare.
            if own.value > -np.inf and (steps < whole or own.value >= verdicts[self._by_guide].value):
                self._leader = self._by_graph
        work += sum(float(verdict.work) for verdict in verdicts.values())
        return Choice(np.array(verdicts[self._leader].action, np.float64), growth.finished - before, work)


class _Search:
    """One of the root's searches, compiled, and what it costs: by the round, or for rollouts by the round and step."""

    def __init__(
        self, search: Callable[..., root.Verdict], domain: Domain, graph: Graph, state: np.ndarray, identity: str | None
    ) -> None:
        def packed(graph: Graph, state: Array, numbers: Array) -> Array:
            action, value, work = search(domain, graph, root_of(state, numbers), *numbers[3:].astype("int32"))
            return jnp.append(action, jnp.stack([value, work]))

        self._compiled = compiling.program(packed, identity and f"{identity} {search.__name__}")
        self._by_step = search is root.by_guide
        steps = min(domain.horizon, LOOKAHEAD)

        def least_seconds(rounds: int, steps: int) -> float:
            times: list[float] = []
            while len(times) < _WARM_UP_RUNS and sum(times[1:]) < _WARM_UP_SECONDS:
                times.append(self._timed(graph, state, (0, 0, domain.horizon, rounds, steps))[1])
            return min(times)

        call = least_seconds(0, 0)
        self._costs = Costs(call, [(least_seconds(1, steps) - call) / self._units(1, steps)])

    def seconds(self, rounds: int, steps: int) -> float:
        return self._costs.of([self._units(rounds, steps)])

    def affordable_steps(self, seconds: float, most: int) -> int:
        return min(max(int(seconds / self._costs.units[0]), 1), most)

    def affordable_rounds(self, seconds: float, steps: int, most: int) -> int:
        return min(max(int(seconds / self._costs.units[0] / self._units(1, steps)), 1), most)

    def run(self, graph: Graph, state: np.ndarray, moment: tuple[int, ...], rounds: int, steps: int) -> root.Verdict:
        found, seconds = self._timed(graph, state, (*moment, rounds, steps))
        self._costs.learn([self._units(rounds, steps)], seconds)
        return root.Verdict(found[:-2], *found[-2:])  # type: ignore[arg-type]

    def _units(self, rounds: int, steps: int) -> int:
        return rounds * steps if self._by_step else rounds

    def _timed(self, graph: Graph, state: np.ndarray, numbers: tuple[int, ...]) -> tuple[np.ndarray, float]:
        began = time.perf_counter()
        found = np.asarray(self._compiled(graph, state, np.array(numbers, np.uint32)))
        return found, time.perf_counter() - began
