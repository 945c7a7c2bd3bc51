"""The host's side of the root's two searches: how much of each a decision can afford, and whose action is taken."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from gss.anytime.deadline import now
from gss.compiler import compiling
from gss.domain import Domain
from gss.graph.kept import candidates, root
from gss.graph.kept.growth import root_of
from gss.graph.kept.pacing import Costs, least_seconds
from gss.graph.kept.records import Graph
from gss.graph.kept.root import Verdict
from gss.graph.kept.stages import LOOKAHEAD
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

    def __init__(self, domain: Domain, graph: Graph, state: np.ndarray, identity: str | None) -> None:
        self._most_steps = min(domain.horizon, LOOKAHEAD)
        self._by_graph = _Search(root.by_graph, lambda rounds, steps: rounds, domain, graph, state, identity)
        self._by_guide = _Search(root.by_guide, lambda rounds, steps: rounds * steps, domain, graph, state, identity)
        self._most_rounds = most_rounds(domain.actions)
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
        by_graph = self._by_graph.seconds(effort.graph_rounds, effort.steps)
        return by_graph + self._by_guide.seconds(effort.guide_rounds, effort.steps)

    def decide(
        self, graph: Graph, has_graph: bool, state: np.ndarray, key: tuple[int, int], steps_left: int, effort: Effort
    ) -> tuple[np.ndarray, float]:
        """The action [m] that promises more, and the simulator steps."""
        guided = self._by_guide.run(graph, state, (*key, steps_left), effort.guide_rounds, effort.steps)
        if not has_graph:
            self.graph_leads = False
            return np.array(guided.action, np.float64), float(guided.work)
        own = self._by_graph.run(graph, state, (*key, steps_left), effort.graph_rounds, effort.steps)
        cut_short = effort.steps < self.utmost(steps_left).steps  # such rollouts have no value to compare
        self.graph_leads = bool(own.value > -np.inf and (cut_short or own.value >= guided.value))
        return np.array(own.action if self.graph_leads else guided.action, np.float64), float(own.work + guided.work)

    def _within(self, graph_seconds: float, guide_seconds: float, round_seconds: float, steps_left: int) -> Effort:
        steps = self._by_guide.affordable(round_seconds, 1, self.utmost(steps_left).steps)
        graph_rounds = self._by_graph.affordable(graph_seconds, steps, self._most_rounds)
        return Effort(graph_rounds, self._by_guide.affordable(guide_seconds, steps, self._most_rounds), steps)


class _Search:
    """One search, compiled, and its cost. That is in proportion to the `units` of its rounds and steps."""

    def __init__(
        self,
        search: Callable[..., Verdict],
        units: Callable[[int, int], int],
        domain: Domain,
        graph: Graph,
        state: np.ndarray,
        identity: str | None,
    ) -> None:
        def packed(graph: Graph, state: Array, numbers: Array) -> Array:
            action, value, work = search(domain, graph, root_of(state, numbers), *numbers[3:].astype("int32"))
            return jnp.append(action, jnp.stack([value, work]))

        self._compiled = compiling.program(packed, identity and f"{identity} {search.__name__}")
        self._units = units
        steps = min(domain.horizon, LOOKAHEAD)

        def idle_and_one_round() -> list[float]:
            return [self._timed(graph, state, (0, 0, domain.horizon, *size))[1] for size in ((0, 0), (1, steps))]

        call, one_round = least_seconds(idle_and_one_round)
        self._costs = Costs(call, [(one_round - call) / units(1, steps)])

    def seconds(self, rounds: int, steps: int) -> float:
        return self._costs.of([self._units(rounds, steps)])

    def affordable(self, seconds: float, steps: int, most: int) -> int:
        """How many rounds of so many `steps` fit, from 1 to `most`."""
        return min(max(int(seconds / self._costs.units[0] / self._units(1, steps)), 1), most)

    def run(self, graph: Graph, state: np.ndarray, moment: tuple[int, ...], rounds: int, steps: int) -> Verdict:
        found, seconds = self._timed(graph, state, (*moment, rounds, steps))
        self._costs.learn([self._units(rounds, steps)], seconds)
        return Verdict(found[:-2], *found[-2:])  # type: ignore[arg-type]

    def _timed(self, graph: Graph, state: np.ndarray, numbers: tuple[int, ...]) -> tuple[np.ndarray, float]:
        began = now()
        found = np.asarray(self._compiled(graph, state, np.array(numbers, np.uint32)))
        return found, now() - began
