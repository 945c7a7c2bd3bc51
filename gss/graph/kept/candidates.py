"""The action proposal: the candidates of a node, and of the root. Shapes: m is the length of an action."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from gss.compiler import loop
from gss.domain import Domain
from gss.errors import InputError, whole_number
from gss.graph.kept import metric
from gss.graph.kept.records import Graph
from gss.graph.kernels import edges
from gss.sampling import noise, policies, random
from gss.spaces import Box, Finite

_OVERHANG = 0.2  # of the range, at either end: draws there are clipped, since the best action is often at a bound
_NEIGHBOURS = 4  # draws of the nodes whose best actions are averaged
_MOVED = 0.3  # the chance that a perturbation moves a coordinate
_STEPS = 0.8, 0.015  # the sizes of perturbations lie between these shares of the range
_GIVEN = 5  # candidates before the random ones: three inherited, and two opposite corners
_ON_A_LINE, _USUAL = 8, 24  # candidates by default, for one coordinate and for more
LEAST, MOST = _GIVEN + 1, 1024


def count(space: Box | Finite, wanted: int | None) -> int:
    """How many candidates a node has where a user has `wanted` so many, or has not said."""
    usual = _ON_A_LINE if isinstance(space, Box) and space.dim == 1 else _USUAL
    wanted = usual if wanted is None else whole_number("n_actions", wanted)
    if isinstance(space, Finite) and len(space.values) <= wanted <= MOST:
        return len(space.values)
    if not LEAST <= wanted <= MOST:
        raise InputError(f"`n_actions` is {wanted:,}. Make it from {LEAST} to {MOST:,}.")
    return wanted


def anywhere(key: Array, space: Box | Finite, shape: tuple[int, ...]) -> Array:
    """Random actions [m, *shape]."""
    if isinstance(space, Finite):
        return jnp.moveaxis(random.actions(key, space, shape), -1, 0)
    shares = jnp.clip((1 + 2 * _OVERHANG) * random.uniform(key, (*shape, space.dim)) - _OVERHANG, 0.0, 1.0)
    return jnp.moveaxis(space.low + (space.high - space.low) * shares, -1, 0)


def perturbations(key: Array, space: Box | Finite, sizes: np.ndarray, shape: tuple[int, ...]) -> Array:
    """Random steps [m, *shape] whose `sizes` are shares of the range. Each moves some coordinates, and at least one."""
    step_key, mask_key = random.split(key, 2)
    draws = random.uniform(mask_key, (space.dim, *shape))
    moved = (draws == draws.min(axis=0)) | (draws < _MOVED)
    spans = (space.high - space.low).reshape(-1, *[1] * len(shape))
    return jnp.where(moved, spans * sizes * noise.from_bank(step_key, draws.shape), 0.0)


def are_listed(space: Box | Finite, count: int) -> bool:
    """Whether so many candidates are all the actions that there are."""
    return isinstance(space, Finite) and len(space.values) <= count


def inherited(domain: Domain, graph: Graph, states: Array, routed: Array | float) -> Array:
    """For `states` [n, a multiple of 16], the actions [m, 3, those] of the guide, the nearest node and those around.

    Before there is a graph, the `routed` actions [m, those] stand in for its own, or the guide's where they are NaN.
    """
    guided = loop.map_columns(lambda state: (policies.guide(domain)(0, state),), states)[0]
    points = metric.points_of(graph.nodes.metric, states)[None]
    chances = jnp.full((_NEIGHBOURS, states.shape[1]), 1 / _NEIGHBOURS, jnp.float32)
    near = edges.match(graph.nodes.points, points, chances)
    actions = graph.actions[-1].T[:, near.targets]
    by_graph = [actions[:, 0], (near.weights * actions).sum(axis=1)]
    first = jnp.where(jnp.isnan(routed), guided, routed)
    return jnp.stack([guided, *(jnp.where(graph.depth > 0, action, first) for action in by_graph)], axis=1)


def propose(
    domain: Domain, graph: Graph, key: Array, states: Array, count: int, routed: Array | float = np.nan
) -> Array:
    """Candidates [m, states, count] for `states` [n, a multiple of 16], not yet clipped."""
    space, width = domain.actions, states.shape[1]
    if isinstance(space, Finite) and are_listed(space, count):
        return jnp.broadcast_to(np.resize(space.values, (count, space.dim)).T[:, None], (space.dim, width, count))
    corner_key, near_key, far_key = random.split(key, 3)
    known = inherited(domain, graph, states, routed)
    low, high = space.low[:, None, None], space.high[:, None, None]
    corners = jnp.where(random.uniform(corner_key, (space.dim, 1, width)) < 0.5, low, high)
    far = (count - _GIVEN + 1) // 3
    near = count - _GIVEN - far
    sizes = np.geomspace(*_STEPS, 2 * near + 1)[1::2]
    steps = perturbations(near_key, space, sizes[:, None], (near, width))
    parts = [known, corners, low + high - corners, known[:, -1:] + steps, anywhere(far_key, space, (far, width))]
    return jnp.concatenate(parts, axis=1).mT
