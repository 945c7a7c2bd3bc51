"""Confining JAX's global switch for float64 to the code that asks for it, whatever was loaded before.

A module flips the switch only the first time that it is imported. So those that did are remembered, and flip it again.
"""

import builtins
import sys
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import jax

T = TypeVar("T")

_FLAG = "jax_enable_x64"
_switching: set[str] = set()  # the modules whose import switches float64 on
_requests = 0  # for float64 inside `confined`, also while it is on


def is_double() -> bool:
    """Whether JAX computes in float64 now."""
    return bool(jax.config.read(_FLAG))


@contextmanager
def switched(doubles: bool) -> Iterator[None]:
    """In float64 if `doubles`, or if it is on already. Afterwards it is as it was."""
    before = is_double()
    jax.config.update(_FLAG, before or doubles)
    try:
        yield
    finally:
        jax.config.update(_FLAG, before)


@contextmanager
def confined(doubles: bool = False) -> Iterator[None]:
    """`switched`, around code that may load a user's files. Each import has the effect that it had the first time."""
    plain_import, plain_update = builtins.__import__, jax.config.update

    def noting_import(name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0) -> Any:
        package = ((globals or {}).get("__package__") or "").rsplit(".", level - 1)[0] if level else ""
        parts = list(filter(None, f"{package}.{name}".split(".")))
        names = [".".join(parts[: n + 1]) for n in range(len(parts))]
        names += [".".join([*parts, item]) for item in fromlist or ()]
        return load(names, lambda: plain_import(name, globals, locals, fromlist, level))

    def noting_update(name: str, val: Any) -> None:
        global _requests
        _requests += name == _FLAG and bool(val)
        plain_update(name, val)

    with switched(doubles):
        builtins.__import__, jax.config.update = noting_import, noting_update  # type: ignore[assignment, method-assign]
        try:
            yield
        finally:
            builtins.__import__, jax.config.update = plain_import, plain_update  # type: ignore[method-assign]


def load(names: Collection[str], loader: Callable[[], T]) -> T:
    """Call the `loader` of the modules `names`, and switch float64 on if they did when they were new."""
    if not _switching.isdisjoint(names):
        jax.config.update(_FLAG, True)
    new, requests, before = [name for name in names if name not in sys.modules], _requests, is_double()
    result = loader()
    if new and is_double() and (_requests > requests or not before):
        _switching.update(name for name in new if name in sys.modules)
    return result
