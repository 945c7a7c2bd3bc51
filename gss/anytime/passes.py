"""The steps of a pass of the anytime planner, all pure.

A pass improves the control sequences and the feedback policy by rollouts, draws a graph around them and backs it up,
and compares them all by simulation on fresh noise.
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gss.anytime.comparison import NEAR, POLICY, Comparison, Contender, compare
from gss.anytime.graphs import Graphs, Leaders, next_graph, prepare
from gss.anytime.ingredients import Ingredients
from gss.anytime.settings import Settings
from gss.graph.layer import Root
from gss.graph.model import Model
from gss.mpc import elites, exploration
from gss.mpc.learner import LearnerState, PolicyLearner
from gss.mpc.optimiser import Growth, OptimiserState, SamplingOptimiser
from gss.mpc.sequences import PLAIN, ControlSequence
from gss.rollouts import Policy
from gss.sampling import noise, policies, random
from gss.spaces import Box, Finite


class Standings(NamedTuple):
    """Running sums over the comparisons, for each entry."""

    returns: Array  # below the best entry's
    actions: Array  # [entries, m]: their first actions in the latest
    gap: Array  # the policy's from the best in the latest, in median absolute deviations of that one's return


class Memory(NamedTuple):
    """All that is carried from one step to the next, and from one decision to the next."""

    near: OptimiserState
    far: OptimiserState | None
    policy: LearnerState
    graph: Graphs
    standings: Standings


@dataclasses.dataclass(frozen=True)
class Passes:
    model: Model
    settings: Settings
    ingredients: Ingredients
    banks: dict[str, Array]  # of perturbations, for "near" and, if the reach is longer than the lookahead, for "far"

    @functools.cached_property
    def entries(self) -> list[str]:
        """What is compared, each named after the activity that improves it."""
        sequences = list(self.banks)
        tracked = sequences if self.model.domain.noise_dim else []
        return ["policy", "graph", *sequences, *["policy"] * len(self._first_actions), *tracked]

    def init(self) -> Memory:
        """What a new episode starts from."""
        count, m = len(self.entries), self.model.domain.actions.dim
        far = self._optimiser("far").init() if "far" in self.banks else None
        standings = Standings(jnp.zeros(count), jnp.zeros((count, m)), jnp.zeros(()))
        return Memory(
            self._optimiser("near").init(), far, self._learner.init(), Graphs.none(self.model, self.settings), standings
        )

    def shift(self, memory: Memory) -> Memory:
        """What the next decision starts from. What a first action was worth in the last state says nothing now."""
        near, far = self._optimiser("near").shift(memory.near), memory.far and self._optimiser("far").shift(memory.far)
        returns = memory.standings.returns
        returns = self.settings.comparison_memory * jnp.where(
            np.array(self.entries) == "policy", returns[POLICY], returns
        )
        shifted = Memory(near, far, memory.policy, memory.graph.shifted(), memory.standings._replace(returns=returns))
        return self.ingredients.next_decision(shifted, self.init())

    def near(self, memory: Memory, root: Root) -> tuple[Memory, Array]:
        """One iteration on the near sequence. Like every step here, it also gives its simulator steps."""
        near, work = self._optimiser("near").step(memory.near, *root)
        return memory._replace(near=near), work

    def far(self, memory: Memory, root: Root) -> tuple[Memory, Array]:
        """One iteration on the sequence over the whole reach, now and then with a newly explored path to try."""
        assert memory.far is not None
        (params, age), (path_key, key) = memory.far, random.split(root.key, 2)

        def explored() -> tuple[elites.EliteParams, Array]:
            path = exploration.best_route(
                self.model.domain, root.state, path_key, self._steps(root), self.settings.reach
            )
            return params.offered(ControlSequence(path.actions, jnp.zeros_like(path.actions))), path.work

        params, explored_work = lax.cond(
            age % self.settings.exploring_every == 0, explored, lambda: (params, jnp.zeros(()))
        )
        far, work = self._optimiser("far").step(OptimiserState(params, age), root.state, key, root.steps_left)
        return memory._replace(far=far), explored_work + work

    def policy(self, memory: Memory, root: Root) -> tuple[Memory, Array]:
        """One step of learning the feedback policy."""
        policy, work = self._learner.step(memory.policy, *root)
        return memory._replace(policy=policy), work

    def prepare_graph(self, memory: Memory, root: Root) -> tuple[Memory, Array]:
        """What comes before each graph: see where the optimistic sequence leads, and which directions matter there."""
        graph, work = prepare(self.model, self.settings, self.ingredients, memory.graph, self._optimistic(memory), root)
        return memory._replace(graph=graph), work

    def graph(self, memory: Memory, root: Root) -> tuple[Memory, Array]:
        """Draw a graph and back it up."""
        domain, learned = self.model.domain, self._learned(memory, root)
        sequence = policies.scheduled(domain, *self._contender(memory, "near")[:2])
        returns = memory.standings.returns
        tail = policies.either(returns[NEAR] > returns[POLICY], sequence, learned)
        root = root._replace(steps_left=jnp.minimum(root.steps_left, self.settings.lookahead))
        leaders = Leaders(learned, sequence, self._optimistic(memory), tail)
        graph, work = next_graph(self.model, self.settings, self.ingredients, memory.graph, leaders, root)
        return memory._replace(graph=graph), work

    def compare(self, memory: Memory, root: Root) -> tuple[Memory, Array]:
        """Play every entry on the same fresh noise, and offer each sequence the path that does best without noise."""
        contenders = [self._contender(memory, name) for name in self.banks]
        contenders += [Contender(jnp.asarray(action[None]), PLAIN, 1) for action in self._first_actions]
        learned, root = self._learned(memory, root), root._replace(steps_left=self._steps(root))
        result = compare(self.model.domain, self.settings, root, learned, memory.graph, contenders, len(self.banks))
        actions = result.paths.actions[0].T
        actions = jnp.concatenate([actions, actions[NEAR:]])[: len(self.entries)]  # tracking changes no first action
        remembered = self.settings.comparison_memory * memory.standings.returns if self.model.domain.noise_dim else 0.0
        behind = result.returns.max() - result.returns
        # In a tie neither has found anything, and sampling finds it sooner.
        tied = result.returns[NEAR] == result.returns[POLICY]
        gap = jnp.where(
            (tied | (result.spread == 0)) & isinstance(self.model.domain.actions, Box),
            jnp.inf,
            jnp.nan_to_num(behind[POLICY] / result.spread),
        )
        memory = memory._replace(standings=Standings(remembered - behind, actions, gap))
        return self._offered(memory, result), result.work

    def leader(self, memory: Memory) -> Array:
        """The entry that stands best. One that an ablation leaves out does not count."""
        present = np.array([name == "policy" or getattr(self.ingredients, name) for name in self.entries])
        return jnp.argmax(jnp.where(present, memory.standings.returns, -jnp.inf))

    def learning(self, memory: Memory) -> Array:
        """From 0 to 1: how far the policy both still improves and is within reach of the leader."""
        return self._learner.progress(memory.policy) / (1 + (memory.standings.gap / self.settings.learning_gap) ** 4)

    @functools.cached_property
    def _learner(self) -> PolicyLearner:
        return PolicyLearner(self.model.domain, self.settings.reach)

    @property
    def _first_actions(self) -> np.ndarray:
        """A few finite actions [count, m] are each tried before the learned policy: a step of policy iteration."""
        space = self.model.domain.actions
        few = isinstance(space, Finite) and len(space.values) <= self.settings.most_first_actions
        return space.values if few and isinstance(space, Finite) else np.zeros((0, space.dim))

    def _offered(self, memory: Memory, result: Comparison) -> Memory:
        """Each sequence gets the best other path to try. One that the policy beats without noise is short-sighted."""
        states: dict[str, Any] = {}
        for name, bank in self.banks.items():
            (params, age), own = getattr(memory, name), self.entries.index(name)
            actions, guided = result.paths.member(jnp.argmax(result.calm_returns.at[own].set(-jnp.inf)))
            if name == "near":
                growth = self.settings.short_sighted_steps * self.settings.growth.iterations
                age += jnp.where(result.calm_returns[POLICY] > result.calm_returns[own], growth, 0)
            states[name] = OptimiserState(
                params.offered(ControlSequence(actions[: len(bank)], guided[: len(bank)])), age
            )
        return memory._replace(**states)

    def _optimiser(self, name: str) -> SamplingOptimiser:
        domain, settings, ingredients, bank = self.model.domain, self.settings, self.ingredients, self.banks[name]
        update = elites.Elites(bank, settings.rollouts, ingredients.centres, ingredients.plain)
        draw, growth = ingredients.draw, Growth(first=len(bank), iterations=1)
        if name == "near":
            update = dataclasses.replace(update, weights=noise.stratified_weights(domain, settings.scenarios))
            draw, growth = noise.stratified(draw), settings.growth if domain.noise_dim else settings.exact_growth
        return SamplingOptimiser(domain, update, len(bank), settings.scenarios, draw=draw, growth=growth)

    def _optimistic(self, memory: Memory) -> Policy:
        return policies.scheduled(self.model.domain, memory.near.params.kept.member(elites.OPTIMISTIC).actions, PLAIN)

    def _contender(self, memory: Memory, name: str) -> Contender:
        current = getattr(memory, name)
        kept, feedback, _ = current.params
        return Contender(
            kept.member(elites.NOMINAL).offsets(feedback), feedback, self._optimiser(name).horizon(current)
        )

    def _learned(self, memory: Memory, root: Root) -> Policy:
        return lambda t, state: self._learner.action(memory.policy, state, root.steps_left - t)

    def _steps(self, root: Root) -> Array:
        return jnp.minimum(root.steps_left, self.settings.reach)
