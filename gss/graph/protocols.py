"""The four plug-in points of GSS, and the records that pass between them.

Shapes: n is the length of a state, m of an action; a layer has `width` nodes (the paper's C) with `n_actions`
candidates each (K), which makes `pairs` node-action pairs. Every method is traced by JAX.

A method gets more by naming it as a keyword-only parameter: `layer` (t, 0 at the root) in `propose` and `values`, and
`history` or `nodes` ([width, n], with the root's state in place of a terminal one) in `sample`.

Each protocol's docstring lists what a part may have besides its method. Built-in parts use nothing else. Any part may
also have `check(model)`, which raises `gss.InputError` if it does not suit the domain.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, runtime_checkable

from jax import Array, lax

from gss.graph.model import Model


class Pairs(NamedTuple):
    """A layer's node-action pairs, node by node."""

    layer: Array  # t, 0 at the root
    states: Array  # [pairs, n]
    actions: Array  # [pairs, m]
    live: Array  # [pairs]; false where the node is terminal, and its state has been swapped for the root's
    sampled: Array | None  # [pairs, n]: one simulated successor each. Given to state proposals.
    targets: Array | None  # [pairs]: its reward plus its discounted tail value. Backups get it with `direct_sample`.


class History(NamedTuple):
    """The layers so far, the current one included (the paper's S and A up to t).

    NaN fills the later layers, and the places that a layer smaller than the largest leaves empty.
    """

    states: Array  # [depth, width, n]
    actions: Array  # [depth, width, n_actions, m]

    def with_layer(self, t: Array, nodes: Array, actions: Array) -> "History":
        """With `nodes` [width, n] and their candidates `actions` [pairs, m] as layer `t`."""
        layer = nodes, actions.reshape(len(nodes), -1, actions.shape[1])
        starts = ((t, *[0 * t] * array.ndim) for array in layer)
        return History(*map(lax.dynamic_update_slice, self, (array[None] for array in layer), starts))


class Successors(NamedTuple):
    """The next layer, which all pairs share."""

    states: Array  # [width, n]
    values: Array  # [width]; 0 for a terminal state
    log_proposal: Array  # [width]: the log density they were drawn with


class Estimate(NamedTuple):
    """A backup's result [pairs]. Backups without importance ratios ρ leave the diagnostics out."""

    q_values: Array
    ess: Array | None = None  # effective sample size
    log_mean_ratio: Array | None = None
    log_max_ratio: Array | None = None


@runtime_checkable
class ActionProposal(Protocol):
    """It may have `count(actions, n_actions)`: how many candidates it gives where `n_actions` are asked for."""

    def propose(self, model: Model, key: Array, states: Array, n_actions: int) -> Array:
        """Candidates [width, n_actions, m] for `states` [width, n]. The same key must give the same candidates."""


@runtime_checkable
class StateProposal(Protocol):
    """Set an attribute `uses_targets = False` to save computing `pairs.targets`, and `uses_sampled` likewise.

    `with_density = False` says that the log density which it gives means nothing.
    """

    def sample(self, model: Model, key: Array, pairs: Pairs, width: int) -> tuple[Array, Array]:
        """The next layer's states [width, n], and the log density [width] of the proposal at each."""


@runtime_checkable
class TailValue(Protocol):
    """It may have `counted_values`, which also gives the simulator steps [count], and sets those zeros itself."""

    def values(self, model: Model, key: Array, states: Array, steps_left: Array) -> Array:
        """Estimates [count] for `states` [count, n]. Terminal states and `steps_left` = 0 are set to 0 afterwards."""


@runtime_checkable
class Backup(Protocol):
    """It may have `calls(model)`: the simulator steps that it takes for each pair, which count as work.

    `uses_density = True` says that it weighs by the state proposal's density, and `takes_direct_sample = False` that it
    has no use for `pairs.targets`.
    """

    def estimate(self, model: Model, key: Array, pairs: Pairs, successors: Successors) -> Estimate | Array:
        """The action values [pairs], bare or with diagnostics."""


def optional(part: object, name: str, beside: str | None = None) -> Callable[..., Any] | None:
    """A part's method of this `name`, if it has one.

    One that describes the method `beside` it is not inherited by a subclass that replaces only that method.
    """
    for own in (getattr(part, "__dict__", {}), *map(vars, type(part).__mro__)):
        if name in own:
            break
        if beside in own:
            return None
    method = getattr(part, name, None)
    return method if callable(method) else None
