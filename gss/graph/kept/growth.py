"""Building one graph after another through an episode, each as large as the time allows."""

import math

import jax
import numpy as np
from jax import Array

from gss.compiler import compiling
from gss.graph.kept import stages
from gss.graph.kept.nodes import SLICE
from gss.graph.kept.records import Graph, Route
from gss.graph.kept.stages import STAGES, Builder, Memory
from gss.graph.layer import Root
from gss.pacing.clock import now, spend, time_left
from gss.pacing.costs import Costs, typical_seconds

_FIRST_WIDTH, _LEAST_WIDTH = 128, 64  # the second, if the first does not fit into a decision
_GROWTH = 1.3  # slow, since each graph also improves the last one's actions and the places of its nodes
# Graphs shrink if one takes more decisions to build than both so many and this share of the steps left.
_MOST_DECISIONS, _MOST_SHARE = 2, 1 / 6
_LONGEST_UNIT = 0.4  # otherwise they grow, unless a unit would then take more than this share of a decision
_OVER_ALL_NODES = "thin", "join", "back up"  # the stages whose units grow with the graph
_ARRANGE, _JOIN = STAGES.index("arrange"), STAGES.index("join")


class Growth:
    """The host's side of a `Builder`. Construction compiles it, and times its stages from `state` [n]."""

    def __init__(self, builder: Builder, state: np.ndarray, identity: str | None, route: Route) -> None:
        def advance(memory: Memory, state: Array, numbers: Array, route: Route) -> tuple[Memory, Array]:
            """The `numbers` come in one array, as each transfer costs microseconds."""
            totals, firsts, ends = numbers[3:].astype("int32").reshape(3, -1)
            root = Root(state, jax.random.wrap_key_data(numbers[:2], impl="threefry2x32"), numbers[2].astype("int32"))
            return builder.advance(memory, root, totals, firsts, ends, route)

        self.route = route  # that some walkers follow; it may be replaced by another of its shape

        self._first_size, self._most_width = float(min(_FIRST_WIDTH, builder.width)), builder.width
        self._advance = compiling.program(
            advance, identity and f"{identity} advance", compiling.LITTLE_EFFORT, updates=True
        )
        self._init = compiling.program(builder.init, identity and f"{identity} init", compiling.LITTLE_EFFORT)
        self._horizon = builder.domain.horizon
        self._start(0)
        self._first_costs = self._timed_stages(state, builder.domain.horizon)
        self._least_seconds = self._first_costs.call + max(self._first_costs.units)
        self._costs = {self._width: self._first_costs}

    @property
    def graph(self) -> Graph:
        """The last that was finished. Its arrays hold only until the next is worked on."""
        return self._memory.graph

    @property
    def unit_seconds(self) -> float:
        """What the next unit would take."""
        costs = self._costs[self._width]
        return costs.call + next(cost for cost, count in zip(costs.units, self._rest, strict=True) if count)

    @property
    def rest_seconds(self) -> float:
        """What the rest of the next graph would take."""
        return self._costs[self._width].of(self._rest)

    def reset(self, seed: int) -> None:
        del self._memory  # first, so that two are never held
        self._start(seed)
        self._first_costs.forget()
        self._costs = {self._width: self._first_costs}

    def _start(self, seed: int) -> None:
        self._memory: Memory = self._init()
        self._seed = int(np.random.SeedSequence(seed).generate_state(1)[0])
        self._size = self._first_size
        self._totals: list[int] = []  # the units of each stage of the graph that is being built
        self._done: list[int] = []
        self._began = self._horizon  # the steps left then
        self.finished = 0  # graphs

    def can_progress(self, seconds: float) -> bool:
        """Whether the longest unit of the first graph fitted into these `seconds` when it was first timed."""
        return self._least_seconds <= seconds

    def aim_to_finish(self, steps_left: int, seconds: float) -> bool:
        """Whether the rest of the next graph seems to fit. One that is not yet begun is made small if need be."""
        if not self._totals and self._costs[self._width].of(stages.units(self._width, steps_left)) > seconds:
            self._set_size(min(_LEAST_WIDTH, self._size))
        return self._costs[self._width].of(self._wanted(steps_left)) <= seconds

    def finish(self, state: np.ndarray, steps_left: int) -> float:
        """Finish one graph, however long it takes. Gives the simulator steps."""
        return self._take(state, steps_left, self._wanted(steps_left), math.inf)

    def work_counted(self, state: np.ndarray, steps_left: int) -> float:
        """Finish a first graph, or as large a part of a later one. Gives the simulator steps."""
        wanted = self._wanted(steps_left)
        units = math.ceil(sum(self._totals) * self._first_size / self._size)
        counts = np.diff(np.minimum(np.cumsum([0, *wanted]), units))
        return self._take(state, steps_left, counts.tolist(), math.inf)

    def work_until(self, state: np.ndarray, steps_left: int, deadline: float, usual: float = 0.0) -> float:
        """Take as many units as fit. Gives the simulator steps.

        Graphs grow as if the time were at least the `usual`.
        """
        seconds, work, calls = max(time_left(deadline), usual), 0.0, 0
        while any(counts := self._costs[self._width].fitting(self._wanted(steps_left), time_left(deadline))):
            work += self._take(state, steps_left, counts, seconds)
            calls += 1
        if not calls:
            self._costs[self._width].doubt()
        return work

    @property
    def _width(self) -> int:
        return round(self._size / SLICE) * SLICE

    @property
    def _rest(self) -> list[int]:
        """Of a graph that is not yet begun, as if it had the last one's steps left."""
        if not self._totals:
            return stages.units(self._width, self._began)
        return [total - done for total, done in zip(self._totals, self._done, strict=True)]

    def _wanted(self, steps_left: int) -> list[int]:
        if not self._totals:
            self._totals, self._done, self._began = stages.units(self._width, steps_left), [0] * len(STAGES), steps_left
        return self._rest

    def _take(self, state: np.ndarray, steps_left: int, counts: list[int], budget: float) -> float:
        costs, before = self._costs[self._width], self._done
        work, seconds = self._run(state, steps_left, counts)
        costs.learn([done - earlier for done, earlier in zip(self._done, before, strict=True)], seconds)
        if self._done[-1]:
            self.finished += 1
            self._totals = []
            self._resize(steps_left, budget)
        return work

    def _resize(self, steps_left: int, budget: float) -> None:
        """For the next graph, by how long the last one took."""
        costs = self._costs[self._width]
        if self._began - steps_left > max(_MOST_DECISIONS, _MOST_SHARE * steps_left):
            self._set_size(max(self._size / _GROWTH, min(self._size, self._first_size)))
        elif costs.call + _GROWTH * max(costs.units) <= _LONGEST_UNIT * budget:
            self._set_size(min(self._size * _GROWTH, self._most_width))

    def _set_size(self, size: float) -> None:
        width, costs = self._width, self._costs[self._width]
        self._size = size
        factors = [self._width / width if stage in _OVER_ALL_NODES else 1.0 for stage in STAGES]
        self._costs.setdefault(self._width, costs.scaled(factors))

    def _run(self, state: np.ndarray, steps_left: int, counts: list[int]) -> tuple[float, float]:
        """Gives the simulator steps and the seconds."""
        began = now()
        ends = [done + count for done, count in zip(self._done, counts, strict=True)]
        numbers = np.array([self._seed, self.finished, steps_left, *self._totals, *self._done, *ends], np.uint32)
        self._memory, report = self._advance(self._memory, state, numbers, self.route)
        slices, work = np.asarray(report).tolist()
        spend(work)
        if ends[_ARRANGE]:
            self._totals[_JOIN] = int(slices)
            ends[_JOIN] = min(ends[_JOIN], int(slices))
        self._done = ends
        return work, now() - began

    def _timed_stages(self, state: np.ndarray, steps_left: int) -> Costs:
        """The times of a call that does nothing, and of each stage in a call of its own."""

        def timings() -> list[float]:
            self._totals = []
            wanted = self._wanted(steps_left)
            calls = [[0] * len(STAGES), *np.diag(wanted).tolist()]
            return [self._run(state, steps_left, counts)[1] for counts in calls]

        call, *seconds = typical_seconds(timings)
        return Costs(call, [(whole - call) / max(count, 1) for whole, count in zip(seconds, self._totals, strict=True)])
