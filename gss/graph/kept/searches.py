"""The host's side of the root's two searches: how much of each a decision can afford, and whose action is taken."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from gss.graph.kept import candidates, root
from gss.graph.kept.records import Graph
from gss.graph.kept.root import Verdict
from gss.graph.kept.stages import LOOKAHEAD, Builder
from gss.graph.layer import Root
from gss.pacing.programs import TimedProgram, first_key
from gss.sampling import random
from gss.spaces import Box, Finite

_ROUNDS_PER_COORDINATE = 3  # of an action: the most rounds of a search
# The shares of a decision for the search that won the last one, and for the other. Each gets at least one round,
LEADING_SHARE, _TRAILING_SHARE = 0.3, 0.04
_MOST_ROLLOUT_SHARE = 0.4  # and the guide's rollouts are cut short if that would take more than this.


def most_rounds(space: Box | Finite) -> int:
    """Of a search."""
    return 1 if candidates.are_listed(space, root.CANDIDATES) else _ROUNDS_PER_COORDINATE * space.dim - 1


class Effort(NamedTuple):
    graph_rounds: int
    guide_rounds: int
    steps: int  # of a rollout


class Searches:
    """Construction compiles both, and times them from `state` [n]."""

    def __init__(self, builder: Builder, graph: Graph, state: np.ndarray, identity: str | None) -> None:
        domain = builder.domain
        self._most_steps, self._most_rounds = min(domain.horizon, LOOKAHEAD), most_rounds(domain.actions)

        def compiled(search: Callable[..., Verdict], round_cost: Callable[[Any], Any]) -> TimedProgram:
            """The program's steps are rounds, or else the steps of rounds' rollouts, as the `round_cost` says."""

            def searched(key: Array, state: Array, flags: Array, graph: Graph) -> tuple[tuple[()], Array]:
                steps_left, count, steps, number = flags
                at = Root(state, random.fold(key, number), steps_left)
                action, value, work = search(builder, graph, at, count // round_cost(steps), steps * (count > 0))
                return (), jnp.append(action, jnp.stack([value, work]))

            program, steps = TimedProgram(searched, identity and f"{identity} {search.__name__}"), self._most_steps
            program.warm_up(first_key(0), state, domain.horizon, steps, 0, given=(graph,), count=round_cost(steps))
            return program

        self._by_graph = compiled(root.by_graph, lambda steps: 1)
        self._by_guide = compiled(root.by_guide, lambda steps: steps)
        self.reset(0)

    def reset(self, seed: int) -> None:
        self._by_graph.start_episode()
        self._by_guide.start_episode()
        self._key, self._decisions = first_key(seed), 0
        self.graph_leads = True

    def utmost(self, steps_left: int) -> Effort:
        """Where there is no deadline."""
        return Effort(self._most_rounds, self._most_rounds, min(steps_left, self._most_steps))

    def shared(self, seconds: float, steps_left: int) -> Effort:
        """Their part of a decision of so many `seconds`."""
        shares = (LEADING_SHARE, _TRAILING_SHARE) if self.graph_leads else (_TRAILING_SHARE, LEADING_SHARE)
        return self._within(shares[0] * seconds, shares[1] * seconds, _MOST_ROLLOUT_SHARE * seconds, steps_left)

    def guide_alone(self, seconds: float, steps_left: int) -> Effort:
        """Where there will be no graph."""
        return self._within(0.0, seconds, seconds, steps_left)

    def seconds(self, effort: Effort) -> float:
        return self._by_graph.cost(effort.graph_rounds) + self._by_guide.cost(effort.guide_rounds * effort.steps)

    def decide(
        self, graph: Graph, has_graph: bool, state: np.ndarray, steps_left: int, effort: Effort
    ) -> tuple[np.ndarray, float]:
        """The action [m] that promises more, and the simulator steps."""
        self._decisions += 1

        def run(search: TimedProgram, count: int) -> Verdict:
            found = search.run(self._key, state, steps_left, count, effort.steps, self._decisions, given=(graph,))[1]
            return Verdict(found[:-2], *found[-2:])  # type: ignore[arg-type]

        guided = run(self._by_guide, effort.guide_rounds * effort.steps)
        if not has_graph:
            self.graph_leads = False
            return np.array(guided.action, np.float64), float(guided.work)
        own = run(self._by_graph, effort.graph_rounds)
        cut_short = effort.steps < self.utmost(steps_left).steps  # such rollouts have no value to compare
        self.graph_leads = bool(own.value > -np.inf and (cut_short or own.value >= guided.value))
        return np.array(own.action if self.graph_leads else guided.action, np.float64), float(own.work + guided.work)

    def _within(self, graph_seconds: float, guide_seconds: float, round_seconds: float, steps_left: int) -> Effort:
        def limited(count: int, most: int) -> int:
            return min(max(count, 1), most)

        steps = limited(self._by_guide.most_steps(round_seconds), self.utmost(steps_left).steps)
        graph_rounds = limited(self._by_graph.most_steps(graph_seconds), self._most_rounds)
        guide_rounds = limited(self._by_guide.most_steps(guide_seconds) // steps, self._most_rounds)
        return Effort(graph_rounds, guide_rounds, steps)
