"""The host's side of exploring a route for an episode's first graph, which has no earlier graph to follow."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from gss.domain import Domain
from gss.graph.kept import exploration
from gss.graph.kept.records import Route
from gss.graph.kept.stages import LOOKAHEAD
from gss.graph.layer import Root
from gss.pacing.programs import TimedProgram, first_key


class Scout:
    """Construction compiles it, and times it from `state` [n]."""

    def __init__(self, domain: Domain, state: np.ndarray, identity: str | None) -> None:
        most_steps = min(domain.horizon, LOOKAHEAD)

        def explored(key: Array, state: Array, flags: Array) -> tuple[Route, Array]:
            steps_left, count = flags
            steps = count * jnp.minimum(steps_left, most_steps)
            actions, work = exploration.best_route(domain, Root(state, key, steps_left), steps, most_steps)
            return Route(actions, steps_left), work[None]

        self.no_route = Route.none(domain, most_steps)
        self._program = TimedProgram(explored, identity and f"{identity} scout")
        self._program.warm_up(first_key(0), state, domain.horizon)
        self.seconds = self._program.cost(1)

    def explore(self, seed: int, state: np.ndarray, steps_left: int) -> tuple[Route, float]:
        """The best route that it finds, and the simulator steps."""
        route, report = self._program.run(first_key(seed), state, steps_left, 1)
        return route, float(report[-1])
