"""Solved tables on disk. Workers share one solve, and a cache that is damaged or unwritable costs only time."""

import functools
import hashlib
import io
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

import filelock
import numpy as np

from gss.compiler import cache

Tables = dict[str, np.ndarray]


def recall_or_solve(solver: str, params: str, solve: Callable[[], Tables]) -> Tables:
    """The tables, in single precision, for these parameters and for today's source of the domains and solvers."""
    key = hashlib.sha256(params.encode() + _source()).hexdigest()[:20]
    path = cache.folder() / "solutions" / f"{solver}-{key}.npz"
    with ExitStack() as stack:
        with suppress(OSError, NotImplementedError):  # without a lock, every worker solves for itself
            path.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(filelock.FileLock(path.with_suffix(".lock")))
        tables = _recall(path)
        if tables is None:
            tables = {name: np.asarray(table, np.float32) for name, table in solve().items()}
            _keep(path, tables)
    return tables


@functools.cache
def _source() -> bytes:
    return b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))


def _recall(path: Path) -> Tables | None:
    content = cache.recall(path)
    return None if content is None else dict(np.load(io.BytesIO(content)))


def _keep(path: Path, tables: Tables) -> None:
    archive = io.BytesIO()
    np.savez(archive, **tables)  # type: ignore[arg-type]
    cache.keep(path, archive.getvalue())
