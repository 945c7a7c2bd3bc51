"""Playing one of several plans on batches of scenarios. Shapes: n is the length of a state, and m of an action."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gss.anytime import settings
from gss.anytime.candidate import Path, Plan
from gss.domain import Domain
from gss.graph.layer import Root
from gss.mpc import regulators
from gss.mpc.regulators import Regulator
from gss.mpc.sequences import ControlSequence
from gss.rollouts import Policy, Step, Trajectories, beyond, rollout
from gss.sampling import noise, policies, random

_TINY = 1e-30


class Played(NamedTuple):
    returns: Array  # [2, most batches, pairs]: as planned, and then tracked
    path: Path
    path_return: Array
    work: Array  # simulator steps


@dataclasses.dataclass(frozen=True)
class Simulation:
    domain: Domain
    reach: int
    tracked_steps: int  # 0 if no plan is ever tracked
    averts_late_endings: bool

    @property
    def size(self) -> int:
        """The episodes of a batch. The second half is the opposite of the first, and each starts with no noise."""
        return noise.batch_size(self.reach, *settings.COMPARISON_BATCH) if self.domain.noise_dim else 1

    def play(self, plans: list[Plan], tail: Policy, root: Root, which: Array, batches: Array, ways: Array) -> Played:
        """Plan number `which`, with the `tail` after its end. With two `ways`, its path is then also tracked."""
        domain, m, n = self.domain, self.domain.actions.dim, self.domain.state_dim
        lengths = jnp.array([plan.steps for plan in plans] + [self.tracked_steps])

        def batch(number: Array, carry: tuple[Played, Regulator]) -> tuple[Played, Regulator]:
            so_far, regulator = carry
            way, own_number = jnp.divmod(number, batches)
            chosen = jnp.where(way > 0, len(plans), which)
            followed = [plan.policy for plan in plans] + [regulator.action] * bool(self.tracked_steps)

            def act(t: Array, state: Array) -> Array:
                return lax.switch(jnp.where(t < lengths[chosen], 1 + chosen, 0), [tail, *followed], t, state)

            played = self._rollout(act, root._replace(key=random.fold(root.key, own_number)))
            assert played.recorded is not None
            length = played.lengths[0].astype(jnp.int32)
            taken = jnp.minimum(np.arange(self.reach), length - 1)
            path = jnp.nan_to_num(played.recorded[taken, :-1, 0])  # steps after its end repeat its last
            if self.tracked_steps:
                begins = (number == 0) & (ways > 1)
                regulator = lax.cond(begins, lambda: self._tracking(played, path), lambda: regulator)
            returns = self._credited(played, lengths[which], root.steps_left)
            pairs = returns.reshape(2, -1)[:, 1:].mean(axis=0) if domain.noise_dim else returns
            sequence = ControlSequence(path[:, :m], path[:, m : 2 * m])
            first = Path(sequence, root.steps_left, length), played.returns[0]
            kept, value = jax.tree.map(lambda new, old: jnp.where(number == 0, new, old), first, so_far[1:3])
            return Played(
                so_far.returns.at[way, own_number].set(pairs), kept, value, so_far.work + played.lengths.sum()
            ), regulator

        returns = jnp.zeros((2, settings.MOST_BATCHES, max(self.size // 2 - 1, 1)))
        no_path = Path(ControlSequence(*jnp.zeros((2, self.reach, m))), root.steps_left, jnp.int32(0))
        nothing = Played(returns, no_path, jnp.zeros(()), jnp.zeros(()))
        idle = Regulator(*(jnp.zeros((self.tracked_steps, *shape)) for shape in ((n,), (m,), (m, n))))
        return lax.fori_loop(0, batches * ways, batch, (nothing, idle))[0]

    def _rollout(self, policy: Policy, root: Root) -> Trajectories:
        """One batch. Each step records its action, the guide's, its state if plans are tracked, and its reward."""
        domain, size = self.domain, self.size

        def record(step: Step) -> Array:
            actions = [domain.actions.clip(step.action), policies.guide_or_zero(domain, step.state)]
            return jnp.concatenate(actions + [step.state] * bool(self.tracked_steps) + [step.reward[None]])

        scenarios = noise.antithetic(root.key, (self.reach, domain.noise_dim), size)
        scenarios *= np.arange(size) % max(size // 2, 1) > 0
        played = rollout(domain, policy, jnp.tile(root.state[:, None], size), scenarios, root.steps_left, (), record)
        return played._replace(returns=played.returns + beyond(domain, played, root.steps_left - self.reach))

    def _credited(self, played: Trajectories, planned: Array, steps_left: Array) -> Array:
        """The returns. Planning again would avert a bad end that comes only after the `planned` steps.

        So such an episode counts for no less than if it had gone on, repeating the worst of those steps.
        """
        assert played.recorded is not None
        if not self.averts_late_endings:
            return played.returns
        rewards, t = played.recorded[:, -1], np.arange(self.reach)[:, None]
        discounts = jnp.maximum(self.domain.discount**t, _TINY)
        worst = (rewards / discounts).min(axis=0, where=t < planned, initial=jnp.inf)
        going_on = jnp.where(t < planned, rewards, worst * discounts).sum(axis=0, where=t < steps_left)
        ends_later = (played.lengths > planned) & (played.lengths < jnp.minimum(steps_left, self.reach))
        return jnp.where(ends_later, jnp.fmax(played.returns, going_on), played.returns)

    def _tracking(self, played: Trajectories, path: Array) -> Regulator:
        assert played.recorded is not None
        m, path = self.domain.actions.dim, path[: self.tracked_steps]
        states = played.recorded[: settings.SPREAD_STEPS, 2 * m : -1]
        both_go_on = np.arange(len(states))[:, None, None] < jnp.minimum(played.lengths, played.lengths[0])
        spreads = jnp.sqrt(((states - states[..., :1]) ** 2).mean(axis=(0, 2), where=both_go_on))
        steps = jnp.minimum(played.lengths[0].astype(jnp.int32), self.tracked_steps)
        return regulators.tracking(self.domain, path[:, 2 * m :], path[:, :m], steps, jnp.nan_to_num(spreads))
