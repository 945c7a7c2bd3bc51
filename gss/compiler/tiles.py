"""Working through many rows a tile at a time, so that memory is bounded and stays in the cache."""

import os
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

_MOST_STREAMS = 4  # each stream is compiled apart
_FEWEST_TILES_TO_SHARE = 8  # fewer do not repay compiling a loop for each core
_CPU_TILE = 2**17  # numbers; 512 KiB of float32 stays in a core's second-level cache
_ACCELERATOR_TILE = 2**25  # numbers; 128 MiB of float32 gives a GPU work for all its threads, and still bounds memory
_FEWEST_ROWS = 16  # one vector of float32 on the widest CPUs


def cores() -> int:
    """How many cores this process may keep busy. NPROC limits them as it does XLA's threads, also without pinning."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    limit = os.environ.get("NPROC", "")
    return max(1, min(allowed, int(limit))) if limit.isdecimal() else allowed


def rows_per_tile(columns: int) -> int:
    """Rows of a tile that has `columns` numbers in each."""
    numbers = _CPU_TILE if jax.default_backend() == "cpu" else _ACCELERATOR_TILE
    return max(_FEWEST_ROWS, numbers // columns)


def each_tile(function: Callable[..., Any], arrays: tuple[Array, ...], size: int) -> Any:
    """`function(number, real, *tiles)` for each tile of at most `size` rows, stacked along a new first axis.

    The last tile is filled up with copies of the last row; `real` [size] is false for those.
    """
    rows = len(arrays[0])
    count = -(-rows // size)
    # XLA runs loops that do not depend on each other on different cores. The tiles are the same on any number.
    streams = min(cores(), _MOST_STREAMS) if count >= _FEWEST_TILES_TO_SHARE and jax.default_backend() == "cpu" else 1
    size = -(-rows // count)

    def cut(array: Array) -> Array:
        filler = jnp.broadcast_to(array[-1:], (count * size - rows, *array.shape[1:]))
        return jnp.concatenate([array, filler]).reshape(count, size, *array.shape[1:])

    tiles = (jnp.arange(count), (jnp.arange(count * size) < rows).reshape(count, size), *map(cut, arrays))
    if count == 1:
        return jax.tree.map(lambda result: result[None], function(*(tile[0] for tile in tiles)))
    shares = zip(*(jnp.array_split(tile, streams) for tile in tiles), strict=True)
    results = [lax.map(lambda tile: function(*tile), share) for share in shares]
    return jax.tree.map(lambda *parts: jnp.concatenate(parts), *results)


def map_tiles(function: Callable[..., Any], arrays: tuple[Array, ...], size: int) -> Any:
    """`function(number, *tiles)`, which gives a result for each row, over all the rows."""
    results = each_tile(lambda number, _, *tiles: function(number, *tiles), arrays, size)
    return jax.tree.map(lambda result: result.reshape(-1, *result.shape[2:])[: len(arrays[0])], results)
