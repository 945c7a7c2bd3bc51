"""From the walkers' states to the nodes of a graph."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gss.domain import Domain
from gss.graph.kept import metric, walks
from gss.graph.kept.records import FRONTIER, Metric, Nodes
from gss.graph.kept.walks import Pool
from gss.graph.kernels.edges import ABSENT
from gss.graph.kernels.thinning import NONE, Thinning
from gss.graph.layer import Root

SLICE = 32  # nodes that are picked, or joined, at once
_SOON = 2.0  # steps from the root, beyond which nodes thin out


def none(domain: Domain, width: int) -> Nodes:
    """One node stands in, so that every search for the nearest ends."""
    plain = metric.plain(domain)
    points = jnp.full((width, len(plain.axes)), ABSENT, jnp.float32).at[0].set(0.0)
    kinds = jnp.full(width, NONE, jnp.int32)
    return Nodes(plain, jnp.zeros((width, domain.state_dim)), points, kinds, jnp.zeros(width), jnp.int32(1))


def placed(thinning: Thinning, pool: Pool, measure: Metric, root: Root, number: Array) -> Thinning:
    """With the states of walk `number` as candidates. Those that come soon weigh more, above all on the frontier."""
    first = number * walks.STEPS
    states, steps_left = (lax.dynamic_slice_in_dim(array, first, walks.STEPS) for array in pool[:2])
    points = metric.points_of(measure, states)
    nearness = 1 / (_SOON + jnp.maximum(root.steps_left - steps_left, 0))
    weights = jnp.where(walks.WALKER_KINDS == FRONTIER, nearness**2, nearness)
    gaps = jnp.where((jnp.abs(points) < metric.FARTHEST).all(axis=1), jnp.inf, 0.0)
    arrays = zip(thinning[:3], (points, weights, gaps), strict=True)
    updated = (lax.dynamic_update_slice_in_dim(whole, part.astype(whole.dtype), first, 0) for whole, part in arrays)
    return Thinning(*updated, thinning.picks)  # type: ignore[call-arg]


def arranged(thinning: Thinning, pool: Pool, measure: Metric, root: Root) -> Nodes:
    """The picks, in order. The root's state fills the places that are left, as the model is defined there."""
    picks, walkers = thinning.picks, len(walks.WALKER_KINDS)
    picks = picks[_order(jnp.where(picks == NONE, ABSENT, thinning.points[picks // walkers, 0, picks % walkers]))]
    present, (rows, columns) = picks != NONE, jnp.divmod(picks, walkers)
    return Nodes(
        measure,
        jnp.where(present[:, None], pool.states[rows, :, columns], root.state),
        jnp.where(present[:, None], thinning.points[rows, :, columns], ABSENT),
        jnp.where(present, columns // walks.WALKERS, NONE),
        jnp.where(present, pool.steps_left[rows, columns], 0),
        present.sum(dtype=jnp.int32),
    )


def _order(numbers: Array) -> Array:
    """`argsort` of float32, to about three digits. XLA sorts one array of integers several times as fast."""
    places = (1 << (len(numbers) - 1).bit_length()) - 1
    bits = numbers.view(jnp.int32)
    ranks = jnp.where(bits < 0, bits ^ np.iinfo(np.int32).max, bits)
    return lax.sort((ranks & ~places) | jnp.arange(len(numbers), dtype=jnp.int32), is_stable=False) & places
