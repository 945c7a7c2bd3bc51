"""Suites, episodes, workers, the result store and the command line. `run` is public, and the modules are internal."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from benchmarks.library import run

__all__ = ["run"]


def __getattr__(name: str) -> Any:
    """`run` is imported when it is first used, since workers and the command line must start without JAX."""
    if name not in __all__:
        raise AttributeError(f"module 'benchmarks' has no attribute {name!r}")
    from benchmarks.library import run

    return run
