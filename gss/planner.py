"""The planner of the paper as users meet it: its arguments, checked and compiled."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from gss.compiler import compiling
from gss.domain import Domain, check_domain
from gss.errors import InputError, shaped, whole_number
from gss.graph import arguments, results
from gss.graph.action_proposals import ActionMixture
from gss.graph.layer import Parts, Root, layers_of
from gss.graph.model import Model
from gss.graph.plan import Graph, Plan
from gss.graph.protocols import ActionProposal, Backup, StateProposal, TailValue
from gss.graph.search import Searched, search
from gss.graph.state_proposals import FixedGaussian, TransitionMixture
from gss.spaces import Finite

DEFAULT_WIDTH, DEFAULT_N_ACTIONS, DEFAULT_DEPTH = 512, 64, 12  # of the order of the paper's graphs


class Planner:
    """Plans by sampling layers of states that all node-action pairs of the layer before share.

    Args:
        domain: The problem.
        width: States in each layer after the root (the paper's C): one number, or one for each layer.
        n_actions: Candidates at each node (K), likewise. A finite action set is enumerated instead.
        depth: Layers (T). By default as many as `width` or `n_actions` lists, or 12. Never past the episode's end.
        action_proposal: `ActionMixture()` by default.
        state_proposal: `TransitionMixture()` by default.
        tail: "rollout", "zero", a function of (state, steps left), or a `TailValue`.
        backup: "snis", "mom", "kde", "nearest", "learned", "regression", or a `Backup`.
        density: "linearised", "sigma-point", "monte-carlo", or "exact" for the domain's `log_density`.
            "auto" is "exact" where the domain has one, else the first of the others that agrees with sampled
            successors. The attribute `density` says which.
        bandwidth: The smoothing τ, in place of the domain's.
        direct_sample: Whether each pair's own sampled target joins its weighted sum as one more sample.
    """

    def __init__(
        self,
        domain: Domain,
        width: int | Sequence[int] = DEFAULT_WIDTH,
        n_actions: int | Sequence[int] = DEFAULT_N_ACTIONS,
        depth: int | None = None,
        *,
        action_proposal: ActionProposal | None = None,
        state_proposal: StateProposal | None = None,
        tail: str | Callable[[Array, Array], Any] | TailValue = "rollout",
        backup: str | Backup = "snis",
        density: str = "auto",
        bandwidth: ArrayLike | None = None,
        direct_sample: bool = False,
    ) -> None:
        check_domain(domain)
        if depth is None:
            depth = next((len(sizes) for sizes in (width, n_actions) if isinstance(sizes, list | tuple)), DEFAULT_DEPTH)
        depth = whole_number("depth", depth)
        widths = arguments.per_layer("width", width, depth)
        candidates = arguments.per_layer("n_actions", n_actions, depth)
        self.domain = domain
        self.depth = min(depth, domain.horizon)
        self._model = model = Model(domain, density, bandwidth)
        self._parts = parts = Parts(
            arguments.part("action_proposal", action_proposal or ActionMixture(), ActionProposal),
            arguments.part("state_proposal", state_proposal or TransitionMixture(), StateProposal),
            arguments.tail(tail),
            arguments.part("backup", backup, Backup, arguments.BACKUPS),
            direct_sample,
        )
        candidates = arguments.candidate_counts(parts.action_proposal, domain.actions, candidates[: self.depth])
        arguments.check(parts, model)

        def searched(root: Root) -> Searched:
            return search(layers_of(model, root, [parts] * self.depth, widths, candidates), root.state)

        self._search = compiling.nestable_jit(searched)
        self._plan = compiling.nestable_jit(lambda root: results.plan_of(searched(root)))

    @property
    def density(self) -> str:
        """The name of the transition density that SNIS and the state proposal use."""
        return self._model.density_name

    def plan(self, state: ArrayLike, key: Array, steps_left: int | Array | None = None) -> Plan:
        """Plan from `state` [n], with `steps_left` in the episode (all, by default). Pure: `jit` and `vmap` it."""
        return self._plan(self._root(state, key, steps_left))

    def graph(self, state: ArrayLike, key: Array, steps_left: int | None = None) -> Graph:
        """The graph behind `plan` with the same arguments, for `analysis.plot_graph`."""
        root = self._root(state, key, steps_left)
        depth = min(self.depth, int(root.steps_left))
        return results.graph_of(self._search(root), self._model, self._parts.backup, root, depth)

    def _root(self, state: ArrayLike, key: Array, steps_left: int | Array | None) -> Root:
        steps = self.domain.horizon if steps_left is None else steps_left
        if not isinstance(steps, Array):
            steps = np.int32(whole_number("steps_left", steps, least=0))  # type: ignore[assignment]
        if (
            not hasattr(key, "dtype")
            or (key.ndim and key.dtype != np.uint32)
            or not (key.ndim or jnp.issubdtype(key.dtype, jax.dtypes.prng_key))
        ):
            raise InputError(f"`key` must be one JAX key, such as jax.random.key(0), not {key!r}.")
        return Root(shaped("`state`", state, (self.domain.state_dim,)), key, jnp.asarray(steps, jnp.int32))


def stochastic_mesh(domain: Domain, width: int, mean: ArrayLike, std: ArrayLike, depth: int | None = None) -> Planner:
    """The weighted stochastic mesh: GSS with finite actions, one fixed Gaussian proposal and no tail.

    `depth` is the whole episode by default.
    """
    if not isinstance(domain.actions, Finite):
        raise InputError(f"The stochastic mesh enumerates actions. Give domain '{domain.name}' a gss.Finite set.")
    return Planner(domain, width, depth=depth or domain.horizon, state_proposal=FixedGaussian(mean, std), tail="zero")
