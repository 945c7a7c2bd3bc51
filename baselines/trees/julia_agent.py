"""POMDPs.jl planners as agents. The domain runs as generated Julia, so a search never calls back into Python."""

import functools
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

import gss
from baselines.agent import Decision
from baselines.trees import julia_bridge
from baselines.trees.options import DPWOptions, VPWOptions
from gss.compiler.printers.julia_source import julia_module

_WARM_UP_BUDGET = 0.05


@functools.cache
def _load_domain(source: str) -> Any:
    return julia_bridge.start().bridge.load_domain(source)


class JuliaAgent:
    def __init__(
        self,
        domain: gss.Domain,
        budget: float | None,
        create: Callable[[Any, Any, int], Any],
        implementation: str,
        file: Path | None = None,
    ) -> None:
        """`create` takes the module GSSBench.Bridge, the domain's module and the shared buffer's address."""
        julia = julia_bridge.start()
        self.info: Mapping[str, Any] = {"implementation": implementation, "versions": julia.versions}
        self._file, self._state_dim = file, domain.state_dim
        self._buffer = np.zeros(domain.state_dim + domain.actions.dim + 2)  # state, action, work, iterations
        with julia_bridge.readable_errors(file):
            module = _load_domain(julia_module(domain, portable=False))
            self._agent = create(julia.bridge, module, self._buffer.ctypes.data)
            self._reset, self._act = julia.bridge.start_episode, julia.bridge.decide
            start = np.array(list(julia.bridge.warm_up_state(self._agent)))
        self._budget = float(min(budget, _WARM_UP_BUDGET)) if budget else math.inf
        for _ in range(2 if start.size else 0):  # the first spends its time compiling
            self.reset(0)
            self.act(start, domain.horizon)
        julia.bridge.settle()
        self._budget = float(budget or math.inf)

    def reset(self, seed: int) -> None:
        with julia_bridge.readable_errors(self._file):
            self._reset(self._agent, int(seed))

    def act(self, state: np.ndarray, steps_left: int) -> Decision:
        self._buffer[: self._state_dim] = state
        with julia_bridge.readable_errors(self._file):
            self._act(self._agent, int(steps_left), self._budget)
        work, iterations = self._buffer[-2:].tolist()
        return Decision(self._buffer[self._state_dim : -2].copy(), work, None if math.isnan(iterations) else iterations)


def mcts_agent(domain: gss.Domain, options: DPWOptions, budget: float | None) -> JuliaAgent:
    voo = options if isinstance(options, VPWOptions) else VPWOptions(**options.model_dump(), voo_explore=1.0)
    settings = voo.model_dump(exclude={"auto_scale"})
    settings |= {"voo_std": tuple(voo.std_for(domain.actions).tolist()), "budget": budget}
    return JuliaAgent(
        domain, budget, lambda bridge, module, address: bridge.mcts_agent(module, address, **settings), "MCTS.DPWSolver"
    )


def uct_agent(domain: gss.Domain, options: DPWOptions, actions: np.ndarray, budget: float | None) -> JuliaAgent:
    """On the `actions` [count, m]."""
    names = {"exploration_constant", "depth", "lookahead", "iterations", "max_nodes"}
    settings = options.model_dump(include=names) | {"actions": actions.ravel().tolist(), "budget": budget}
    return JuliaAgent(
        domain, budget, lambda bridge, module, address: bridge.uct_agent(module, address, **settings), "MCTS.MCTSSolver"
    )


def solver_agent(domain: gss.Domain, file: Path, budget: float | None, every_decision: bool) -> JuliaAgent:
    def create(bridge: Any, module: Any, address: int) -> Any:
        build_solver = bridge.load_solver(str(file))
        return bridge.solver_agent(module, address, build_solver, every_decision)

    return JuliaAgent(domain, budget, create, f"POMDPs.jl solver of {file.name}", file)
