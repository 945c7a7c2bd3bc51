"""The candidates that `gss.mpc` gives: control sequences, iLQG, descent and the learned policy, and the guide."""

import dataclasses
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from gss.anytime import settings
from gss.anytime.candidate import Path, Plan
from gss.domain import Domain
from gss.graph.kept import exploration
from gss.graph.layer import Root
from gss.mpc import descent, elites, ilqg
from gss.mpc.elites import Elites
from gss.mpc.learner import BLOCK, LearnerState, PolicyLearner
from gss.mpc.optimiser import Growth, OptimiserState, SamplingOptimiser
from gss.mpc.sequences import ControlSequence, shifted
from gss.sampling import noise, policies, random


@dataclasses.dataclass(frozen=True)
class Sequence:
    """A control sequence under the sampling optimiser."""

    domain: Domain
    update: Elites
    scenarios: int
    draw: noise.Scenarios
    growth: Growth
    turn: int

    @property
    def tables(self) -> tuple[Array, ...]:
        return (self.update.bank,)

    def start(self) -> OptimiserState:
        return self._optimiser(self.update.bank).init()

    def improve(self, memory: OptimiserState, root: Root, offer: Path, *tables: Array) -> tuple[OptimiserState, Array]:
        return self._iterated(memory, root, offer.sequence, None, *tables)

    def act(self, memory: OptimiserState, root: Root) -> Plan:
        feedback = memory.params.feedback
        offsets = memory.params.kept.member(elites.NOMINAL).offsets(feedback)
        steps = self._optimiser(self.update.bank).horizon(memory)
        return Plan(policies.scheduled(self.domain, offsets, feedback), steps)

    def shift(self, memory: OptimiserState) -> OptimiserState:
        return self._optimiser(self.update.bank).shift(memory)

    def _iterated(
        self, memory: OptimiserState, root: Root, tried: ControlSequence, most_steps: Array | None, bank: Array
    ) -> tuple[OptimiserState, Array]:
        params = memory.params.offered(ControlSequence(*(array[: len(bank)] for array in tried)))
        return self._optimiser(bank).step(memory._replace(params=params), *root, most_steps)

    def _optimiser(self, bank: Array) -> SamplingOptimiser:
        update = dataclasses.replace(self.update, bank=bank)
        return SamplingOptimiser(self.domain, update, len(bank), self.scenarios, draw=self.draw, growth=self.growth)


class ExploringSequence(Sequence):
    """It looks somewhat further than the offered path lasts. Now and then it tries a newly explored route instead."""

    def improve(self, memory: OptimiserState, root: Root, offer: Path, *tables: Array) -> tuple[OptimiserState, Array]:
        chance_key, steps_key, route_key, key = random.split(root.key, 4)
        reach = len(offer.sequence.actions)
        beyond = settings.FAR_OVERREACH * jnp.maximum(offer.length, settings.LEAST_FAR_STEPS)
        steps = jnp.minimum(jnp.minimum(root.steps_left, reach), beyond.astype(jnp.int32))

        def explored() -> tuple[ControlSequence, Array]:
            searched = jnp.where(memory.age == 0, steps, exploration.varied_steps(steps_key, steps))
            actions, work = exploration.best_route(self.domain, root._replace(key=route_key), searched, reach)
            return ControlSequence(actions, jnp.zeros_like(actions)), work

        explores = (memory.age == 0) | (random.uniform(chance_key) < settings.EXPLORING_SHARE)
        tried, exploring = lax.cond(explores, explored, lambda: (offer.sequence, jnp.zeros(())))
        memory, sampling = self._iterated(memory, root._replace(key=key), tried, steps, *tables)
        return memory, exploring + sampling


@dataclasses.dataclass(frozen=True)
class Ilqg:
    """A path and linear feedback around it, by iLQG."""

    domain: Domain
    steps: int
    turn = 2  # the first finds the gains, and the second the path that they lead to
    tables = ()

    def start(self) -> ilqg.Iterate:
        return ilqg.init(self.domain, self.steps)

    def improve(self, memory: ilqg.Iterate, root: Root, offer: Path, *tables: Array) -> tuple[ilqg.Iterate, Array]:
        return ilqg.step(self.domain, memory, root.state, root.steps_left, offer.sequence.actions[: self.steps])

    def act(self, memory: ilqg.Iterate, root: Root) -> Plan:
        return Plan(memory.regulator.action, self.steps)

    def shift(self, memory: ilqg.Iterate) -> ilqg.Iterate:
        return memory._replace(regulator=shifted(memory.regulator), changes=shifted(memory.changes))


@dataclasses.dataclass(frozen=True)
class Descent:
    """A control sequence that follows its gradient."""

    domain: Domain
    steps: int
    turn = settings.DESCENT_TURN
    tables = ()

    def start(self) -> descent.Iterate:
        return descent.init(self.domain, self.steps)

    def improve(
        self, memory: descent.Iterate, root: Root, offer: Path, *tables: Array
    ) -> tuple[descent.Iterate, Array]:
        return descent.step(self.domain, memory, root, offer.sequence.actions[: self.steps])

    def act(self, memory: descent.Iterate, root: Root) -> Plan:
        return Plan(lambda t, state: policies.at_step(memory.actions, t), self.steps)

    def shift(self, memory: descent.Iterate) -> descent.Iterate:
        return shifted(memory)


@dataclasses.dataclass(frozen=True)
class LearnedPolicy:
    learner: PolicyLearner
    turn = BLOCK  # it changes only at the end of one
    tables = ()

    def start(self) -> LearnerState:
        return self.learner.init()

    def improve(self, memory: LearnerState, root: Root, offer: Path, *tables: Array) -> tuple[LearnerState, Array]:
        return self.learner.step(memory, *root)

    def act(self, memory: LearnerState, root: Root) -> Plan:
        def action(t: Array, state: Array) -> Array:
            return self.learner.domain.actions.clip(self.learner.action(memory, state, root.steps_left - t))

        return Plan(action, root.steps_left)

    def shift(self, memory: LearnerState) -> LearnerState:
        return memory


@dataclasses.dataclass(frozen=True)
class Guide:
    """What stands in for a policy that may not learn."""

    domain: Domain
    turn = 1
    tables = ()

    def start(self) -> tuple[()]:
        return ()

    def improve(self, memory: Any, root: Root, offer: Path, *tables: Array) -> tuple[Any, Array]:
        return memory, jnp.zeros(())

    def act(self, memory: Any, root: Root) -> Plan:
        return Plan(policies.guide(self.domain), root.steps_left)

    def shift(self, memory: Any) -> Any:
        return memory
