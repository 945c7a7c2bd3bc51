"""POMDPs.jl planners as agents. The domain runs as generated Julia or is a Julia model, so Python is never called."""

import functools
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import gss
from baselines.agent import Decision, Setup
from baselines.trees import julia_bridge, julia_embedded
from baselines.trees.options import DPWOptions, VPWOptions
from gss.adapters.julia import model as julia_model
from gss.compiler.printers.julia_source import julia_module
from gss.pacing import clock

_WARM_UP_BUDGET = 0.05
_WARM_UPS = 3  # decisions, of which the first spends its time compiling
_WARM_UP_STEPS = 40  # of the episode that a user's solver then plays, at most
_WARM_UP_STARTS = 256  # that are drawn, at most, to find one that is not terminal


@functools.cache
def _load_domain(source: str) -> Any:
    return julia_bridge.start().bridge.load_domain(source)


def _in_julia(domain: gss.Domain, gradients: bool) -> Any:
    """The user's own model, or else the exported module."""
    if model := julia_model.origin_of(domain):
        return julia_bridge.start().bridge.loaded_model(julia_embedded.load(model))
    with julia_model.called_at(julia_embedded.address):
        return _load_domain(julia_module(domain, portable=False, gradients=gradients))


def _warm_up_state(domain: gss.Domain) -> np.ndarray | None:
    starts = (domain.initial(jax.random.key(seed)) for seed in range(_WARM_UP_STARTS))
    return next((np.asarray(start, np.float64) for start in starts if not domain.is_terminal(jnp.asarray(start))), None)


class JuliaAgent:
    def __init__(
        self,
        setup: Setup[Any],
        create: Callable[[Any, Any, int], Any],
        implementation: str,
        file: Path | None = None,
    ) -> None:
        """`create` takes the module GSSBench.Bridge, the domain in Julia and the shared buffer's address.

        `file` defines a user's solver, which may want the domain's gradients.
        """
        julia, domain = julia_bridge.start(), setup.domain
        budget = None if setup.step_budget else setup.budget
        self._counted_budget = setup.budget if setup.step_budget else None  # on the clock of steps
        self.info: dict[str, Any] = {"implementation": implementation, "versions": julia.versions}
        model = julia_model.origin_of(domain)
        self._files = [*([file] if file else []), *(model.files if model else [])]
        self._state_dim = domain.state_dim
        self._buffer = np.zeros(domain.state_dim + domain.actions.dim + 2)  # state, action, work, iterations
        with julia_bridge.readable_errors(self._files):
            self._agent = create(julia.bridge, _in_julia(domain, file is not None), self._buffer.ctypes.data)
            self._reset, self._act = julia.bridge.start_episode, julia.bridge.decide
        self._budget = float(min(budget, _WARM_UP_BUDGET)) if budget else math.inf
        self.expected_iterations: float | None = None  # of a decision, by the warm-up
        if (start := _warm_up_state(domain)) is not None:
            iterations = max(self._first_decision(start, domain.horizon).iterations or 0.0 for _ in range(_WARM_UPS))
            self.expected_iterations = iterations * budget / self._budget if budget else iterations
            if file and setup.budget:
                self._play_on(julia.bridge.move_on, min(domain.horizon, _WARM_UP_STEPS))
        julia.bridge.settle()
        self._budget = float(budget or math.inf)

    def _first_decision(self, state: np.ndarray, steps_left: int) -> Decision:
        self.reset(0)
        return self.act(state, steps_left)

    def _play_on(self, move_on: Callable[[Any], bool], steps: int) -> None:
        """To an episode's end. Julia compiles a solver's code for that only once it gets there."""
        for steps_left in range(steps - 1, 0, -1):
            with julia_bridge.readable_errors(self._files):
                if not move_on(self._agent):
                    return
            self.act(self._buffer[: self._state_dim].copy(), steps_left)

    def reset(self, seed: int) -> None:
        with julia_bridge.readable_errors(self._files):
            self._reset(self._agent, int(seed))

    def act(self, state: np.ndarray, steps_left: int) -> Decision:
        self._buffer[: self._state_dim] = state
        deadline = clock.deadline_after(self._counted_budget) if self._counted_budget else math.inf
        with julia_bridge.readable_errors(self._files):
            self._act(self._agent, int(steps_left), self._budget, clock.time_left(deadline) / clock.STEP_SECONDS)
        work, iterations = self._buffer[-2:].tolist()
        if self._counted_budget:  # steps that a search could not use are not saved up
            clock.spend(max(work, clock.time_left(deadline) / clock.STEP_SECONDS))
        return Decision(self._buffer[self._state_dim : -2].copy(), work, None if math.isnan(iterations) else iterations)


def _budgets(setup: Setup[Any]) -> dict[str, float | None]:
    return {"budget": setup.budget, "step_budget": setup.step_budget}


def mcts_agent(setup: Setup[DPWOptions]) -> JuliaAgent:
    options = setup.options
    voo = options if isinstance(options, VPWOptions) else VPWOptions(**options.model_dump(), voo_explore=1.0)
    settings = voo.model_dump(exclude={"auto_scale"}) | _budgets(setup)
    settings["voo_std"] = tuple(voo.std_for(setup.domain.actions).tolist())
    return JuliaAgent(
        setup, lambda bridge, module, address: bridge.mcts_agent(module, address, **settings), "MCTS.DPWSolver"
    )


def uct_agent(setup: Setup[Any], options: DPWOptions, actions: np.ndarray) -> JuliaAgent:
    """On the `actions` [count, m]."""
    names = {"exploration_constant", "depth", "lookahead", "iterations", "max_nodes"}
    settings = options.model_dump(include=names) | {"actions": actions.ravel().tolist()} | _budgets(setup)
    agent = JuliaAgent(
        setup, lambda bridge, module, address: bridge.uct_agent(module, address, **settings), "MCTS.MCTSSolver"
    )
    if setup.budget and agent.expected_iterations is not None and agent.expected_iterations < len(actions):
        agent.info["warning"] = (
            f"MCTS.jl's MCTSSolver has {len(actions):,} actions, and time for about {agent.expected_iterations:,.0f} "
            'iterations, so it never tries some of them. Give it backend = "native", or fewer `points`.'
        )
    return agent


def solver_agent(setup: Setup[Any], file: Path, every_decision: bool) -> JuliaAgent:
    def create(bridge: Any, module: Any, address: int) -> Any:
        build_solver = bridge.load_solver(str(file))
        return bridge.solver_agent(module, address, build_solver, every_decision)

    return JuliaAgent(setup, create, f"POMDPs.jl solver of {file.name}", file)
