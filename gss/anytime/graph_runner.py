"""The kept graph in the race. It is built in unequal stages, so it has a `Runner` of its own."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from gss.anytime import settings
from gss.anytime.candidate import Plan
from gss.anytime.runner import Moment, Offer
from gss.compiler import loop
from gss.graph.kept import policy, root
from gss.graph.kept.growth import Growth
from gss.graph.kept.records import Graph, Route
from gss.graph.kept.searches import LEADING_SHARE, most_rounds
from gss.graph.kept.stages import Builder
from gss.graph.layer import Root
from gss.pacing.clock import now
from gss.pacing.programs import TimedProgram, first_key
from gss.sampling import random


class Memory(NamedTuple):
    first: Array  # [m]: the action that the root's search found
    later: policy.Table


class GraphRunner:
    """Construction compiles and times it.

    A comparison can afford only the nearest node's action at each step, which is far cruder than the root's search. So
    with up to `trusted_steps` left, the graph is credited with its own value, if it has few directions to fill.
    """

    def __init__(
        self, builder: Builder, trusted_steps: int, moment: Moment, offer: Offer, identity: str | None
    ) -> None:
        def searched(key: Array, state: Array, flags: Array, graph: Graph) -> tuple[Memory, Array]:
            steps_left, rounds = flags
            key = random.fold(key, steps_left)
            best = root.best_by_values(builder, graph, Root(state, key, steps_left), rounds)
            memory = Memory(best.action, policy.Table.of(graph))
            is_resolved = root.directions(graph.nodes) <= settings.RESOLVED_DIRECTIONS
            value = jnp.where(is_resolved & (steps_left <= trusted_steps), best.value, jnp.nan)
            return memory, jnp.append(best.action, jnp.stack([value, best.work]))

        self._growth = Growth(builder, moment.state, identity, _route(offer))
        self._most_rounds = most_rounds(builder.domain.actions)
        self.timed = TimedProgram(searched, identity)
        self.timed.warm_up(first_key(0), *moment, given=(self._growth.graph,))
        self.memory = self.timed.run(first_key(0), *moment, 0, given=(self._growth.graph,))[0]

    @staticmethod
    def act(memory: Memory, at: Root) -> Plan:
        def action(t: Array, state: Array) -> Array:
            return loop.chosen(t > 0, lambda: memory.later.action(state, at.steps_left - t), memory.first)

        return Plan(action, at.steps_left)

    @property
    def turns(self) -> int:
        return self._growth.finished

    @property
    def least_seconds(self) -> float:
        return self.timed.cost(1) + self._growth.unit_seconds

    @property
    def turn_seconds(self) -> float:
        return self.timed.cost(1) + self._growth.rest_seconds

    def start(self, seed: int) -> None:
        self._growth.reset(seed)
        self._key = first_key(seed)
        self.value: float | None = None
        self._longest = 0.0  # that it has been given at once, in seconds
        self._searched = 0  # the number of the graph that the action is from, in this decision

    def shift(self) -> None:
        self._searched = 0

    def improve(self, moment: Moment, offer: Offer, seconds: float | None) -> float:
        growth, rounds, work = self._growth, self._most_rounds, 0.0
        growth.route = _route(offer)
        if seconds is None:
            work = growth.work_counted(*moment)
        else:
            self._longest = max(self._longest, seconds)
            if not growth.finished:
                growth.aim_to_finish(moment.steps_left, seconds - self.timed.cost(1))
            rounds = min(max(self.timed.steps_in(LEADING_SHARE * seconds), 1), rounds)
            will_search = not self._searched or growth.rest_seconds < seconds
            building = seconds - will_search * self.timed.cost(rounds)
            if building > growth.unit_seconds or not self._searched:
                work = growth.work_until(*moment, now() + building, self._longest)
        if self._searched == growth.finished:
            return work
        self.memory, report = self.timed.run(self._key, *moment, rounds, given=(growth.graph,))
        self._searched = growth.finished
        self.action = report[:-2]
        self.value = float(report[-2]) if np.isfinite(report[-2]) else None
        return work + float(report[-1])


def _route(offer: Offer) -> Route:
    return Route(offer.path.sequence.actions, offer.path.steps_left)
