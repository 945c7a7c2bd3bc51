"""The embedded tree search as an agent. The clock is read here, between batches of iterations."""

from collections.abc import Callable, Mapping
from typing import Any

import numba
import numpy as np

import gss
from baselines.agent import Decision
from baselines.trees.native.compiler import entry_point
from baselines.trees.native.context import make_context
from baselines.trees.native.draws import Draws, random_draws, seeded
from baselines.trees.native.rules import Widening
from baselines.trees.native.search import search
from baselines.trees.native.tree import NONE, allocate
from baselines.trees.options import ITERATIONS_IN_A_STEP, DPWOptions
from gss.pacing import clock

_LARGEST_BATCH = 50_000  # iterations; Python handles signals in between
_STOP_EARLY_BY = 0.01  # of the budget
# An iteration's cost may grow in proportion to the tree. These bound how much slower than the last batch the next
# one then is, by how much it grows the tree.
_SLOWER_IF_DOUBLED, _SLOWER_IF_FIVEFOLD = 2.5, 5.0


class NativeTreeAgent:
    def __init__(
        self,
        domain: gss.Domain,
        options: DPWOptions,
        budget: float | None,
        draws: Draws | None = None,
        *,
        rule: Any = None,
        actions: np.ndarray | None = None,
        search: Callable[..., int] = search,
        largest_batch: int = _LARGEST_BATCH,
    ) -> None:
        self._options, self._budget, self._largest_batch = options, budget, largest_batch
        self.context = make_context(domain, options, draws or random_draws(), rule or Widening(), actions)
        self.tree = allocate(options.max_nodes, domain.state_dim, domain.actions.dim)
        warm_up = self.context, self.tree, np.zeros(domain.state_dim), 1, 1, True
        self._search = entry_point(search, *map(numba.typeof, warm_up))
        self._search(*warm_up)

    @property
    def info(self) -> Mapping[str, Any]:
        facts = {"implementation": "embedded tree search", "versions": {"numba": numba.__version__}}
        return facts | {"exploration_constant": self._options.exploration_constant}

    def reset(self, seed: int) -> None:
        self.context.generator[:] = seeded(seed)

    def act(self, state: np.ndarray, steps_left: int) -> Decision:
        deadline, before = clock.deadline_after(self._budget or 0.0, 1 - _STOP_EARLY_BY), clock.now()
        root = np.array(state, np.float64).reshape(self.tree.states.shape[1])
        reach = min(steps_left, self._options.lookahead or len(self.context.path))
        self.context.reach[:] = reach, steps_left
        depth = min(reach, len(self.context.path))
        done, batch, charged = 0, 1, 0.0
        while batch > 0:
            best = self._search(self.context, self.tree, root, depth, batch, done == 0)
            if best == NONE:
                raise FloatingPointError(
                    "A simulated return is NaN or infinite. `gss-bench check` finds the function that causes it."
                )
            done += batch
            work = int(self.tree.used["steps"][0])
            charged_before, charged = charged, max(work, done / ITERATIONS_IN_A_STEP)
            clock.spend(charged - charged_before)
            now = clock.now()
            batch = min(self._next_batch(done, deadline - now, batch / max(now - before, 1e-9)), self._largest_batch)
            before = now
        return Decision(self.tree.actions[best].copy(), work=work, iterations=done)

    def diagnose(self) -> Mapping[str, Any]:
        if not self.tree.used["states"][0]:  # a search that builds no tree
            return {}
        root = self.tree.state_nodes[0]
        children = self.tree.action_nodes[root["first"] :][: root["length"]]
        tried = children["q"][children["visits"] > 0]
        return {"nodes": int(self.tree.used["states"][0]), "root actions": tried.size, "best value": float(tried.max())}

    def _next_batch(self, done: int, left: float, rate: float) -> int:
        if self._options.iterations is not None:
            return self._options.iterations - done
        assert self._budget is not None
        if left < _STOP_EARLY_BY * self._budget:
            return 0
        fitting = left * rate
        doubling = min(round(fitting / _SLOWER_IF_DOUBLED + 0.25), done)
        return max(doubling, min(int(fitting / _SLOWER_IF_FIVEFOLD), 4 * done))
