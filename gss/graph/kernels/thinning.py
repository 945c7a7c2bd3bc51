"""Thinning candidate states to an even spread: each pick is the candidate that lies farthest from all earlier picks.

The candidates are of several kinds, which take turns. So a kind that strays far cannot crowd out the others.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from gss.graph.kernels import calling

NONE = -1  # a pick that is still to be made, or for which no new candidate was left


class Thinning(NamedTuple):
    points: Array  # [rows, r, columns]: the candidates, in float32. Each kind has a multiple of 16 columns in turn
    weights: Array  # [rows, columns], above 0: what the squared distance of each is multiplied by
    gaps: Array  # [rows, columns]: squared distances from the picks, as of the kind's last turn. 0 if it is no use
    picks: Array  # [nodes]: places in the flattened `gaps`, or NONE


def thin(thinning: Thinning, kinds: int, rows: Array, first: Array, end: Array) -> Thinning:
    """With the picks from `first` to before `end`, among so many `rows` of candidates."""
    _, r, columns = thinning.points.shape
    macros = {"DIM": r, "KINDS": kinds, "WIDTH": columns // kinds}
    sizes, plain = jnp.stack([rows, first, end]).astype(jnp.int32), functools.partial(_plainly, kinds)
    found = calling.call("thinning.c", macros, plain, thinning[2:], *thinning, sizes, updates={2: 0, 3: 1})
    return Thinning(*thinning[:2], *found)


def _plainly(kinds: int, points: Array, weights: Array, gaps: Array, picks: Array, sizes: Array) -> tuple[Array, Array]:
    rows, first, end = sizes
    columns = gaps.shape[1]

    def add_pick(number: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        gaps, picks = carry
        own = (jnp.arange(len(gaps))[:, None] < rows) & (jnp.arange(columns) * kinds // columns == number % kinds)
        for back in range(kinds):
            place = jnp.where(number > back, picks[number - back - 1], NONE)
            squares = ((points - points[place // columns, :, place % columns][:, None]) ** 2).sum(axis=1)
            gaps = jnp.where(own & (place != NONE) & (squares < gaps), squares, gaps)
        left = jnp.where(own, weights * gaps, 0.0)
        return gaps, picks.at[number].set(jnp.where(left.max() > 0, left.argmax(), NONE).astype(picks.dtype))

    return lax.fori_loop(first, end, add_pick, (gaps, picks))
