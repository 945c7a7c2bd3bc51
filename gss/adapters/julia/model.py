"""A domain from a model that is written in Julia. Its `initial`, `step` and `guide` are external steps.

Its state is the numbers in the model's own, then the last step's reward, and then 1 once the episode has ended.
"""

import contextlib
import contextvars
import dataclasses
import functools
import hashlib
import itertools
import json
import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
from jax import Array

from gss.adapters.julia import installation, process
from gss.adapters.julia.channel import literal
from gss.compiler.external import ExternalStep
from gss.domain import Domain
from gss.errors import InputError
from gss.spaces import Box, Finite

_REWARD, _DONE = -2, -1
_FUNCTIONS = 3  # of a model, which each have a number in Julia
# Ours that decide what a model gives for some noise.
_DECIDING = ("flat.jl", "noise.jl", "spaces.jl", "model.jl", "mdp_parts.jl", "Serving.jl")
_first_numbers = itertools.count(1, _FUNCTIONS)


@dataclasses.dataclass(frozen=True, eq=False)
class Loaded:
    """A model as another Julia can load it too."""

    reference: str
    expression: str  # that loads it, in Julia's module Serving
    facts: dict[str, Any]  # the value of that

    @property
    def files(self) -> list[Path]:
        """Its own, and those that it includes."""
        return list(map(Path, self.facts["sources"]))


# (a function's number, the length of its inputs and that of its outputs) -> the address of its external step
Addresses = Callable[[int, int, int], int]
_nearer: contextvars.ContextVar[Callable[[Loaded, int], int] | None] = contextvars.ContextVar("nearer", default=None)
_origins: dict[Any, tuple[Loaded, Domain]] = {}  # by the domain's `step`


def load(reference: str, /, **params: Any) -> Domain:
    """The domain that `file.jl:function` names."""
    file, _, name = reference.rpartition(":")
    if not file or not name:
        raise InputError(f"'{reference}' names no function. Write it as file.jl:function.")
    path = Path(os.path.expanduser(file)).resolve()
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    expression = f"load({next(_first_numbers)}, {literal(str(path))}, {literal(name)}, {literal(params)})"
    loaded = Loaded(reference, expression, process.shared().load(expression))

    def address(number: int, inputs: int, outputs: int) -> int:
        nearer = _nearer.get()
        return nearer(loaded, number) if nearer else process.shared().channel.address(number, inputs, outputs)

    definition = [_digest(loaded.facts["sources"].values()), name, json.dumps(params, sort_keys=True, default=repr)]
    domain = domain_of(name, loaded.facts, address, definition)
    _origins[domain.step] = loaded, domain
    return domain


def domain_of(name: str, facts: dict[str, Any], address: Addresses, definition: Any) -> Domain:
    """From the `facts` that Julia's `Serving.offer` gives. The `definition` is for fingerprints."""

    def no_stand_in() -> NoReturn:
        raise InputError(f"Domain {name!r} is written in Julia, so it runs only on a CPU, and needs no export.")

    external = {
        role: ExternalStep(functools.partial(address, *sizes), sizes[-1], [definition, role], no_stand_in)
        for role, sizes in facts["functions"].items()
    }
    _, initial_noise, _ = facts["functions"]["initial"]

    def step(s: Array, a: Array, xi: Array) -> Array:
        return external["step"](jnp.concatenate([s, a, xi], dtype=float))

    return Domain(
        name=name,
        initial=lambda key: external["initial"](jax.random.normal(key, (initial_noise,))),
        step=step,
        noise_dim=facts["noise_dim"],
        reward=lambda s, a, s_next: s_next[_REWARD],
        actions=actions_of(facts),
        horizon=facts["horizon"],
        discount=facts["discount"],
        terminal=lambda s: s[_DONE] > 0.5,
        guide=(lambda s: external["guide"](jnp.asarray(s, float))) if "guide" in external else None,
        metric="discounted" if facts["discount"] < 1 else "undiscounted",
    )


def actions_of(facts: dict[str, Any]) -> Box | Finite:
    return Box(**facts["actions"]) if isinstance(facts["actions"], dict) else Finite(facts["actions"])


def _digest(sources: Iterable[str]) -> str:
    ours = [(installation.PACKAGE / "src" / name).read_text("utf-8") for name in _DECIDING]
    return hashlib.sha256(repr([text.replace("\r\n", "\n") for text in (*sorted(sources), *ours)]).encode()).hexdigest()


def origin_of(domain: Domain) -> Loaded | None:
    """The model that a domain is, unless it is not written in Julia or Python has changed what it does."""
    loaded, original = _origins.get(domain.step, (None, None))
    fields = ("reward", "terminal", "guide", "model", "actions", "discount")
    return loaded if loaded and all(getattr(domain, name) is getattr(original, name) for name in fields) else None


@contextlib.contextmanager
def called_at(address: Callable[[Loaded, int], int]) -> Iterator[None]:
    """Code that is printed meanwhile calls a model's function of some number at this `address`, not in its process."""
    token = _nearer.set(address)
    try:
        yield
    finally:
        _nearer.reset(token)
