"""The built-in domains, a file each, and `load`, which also finds a user's own."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

from gss.domain import Domain
from gss.errors import InputError, suggest
from gss.loading.references import describe, resolve

__all__ = ["load", "names"]

_BUILT_IN = {
    "rotating-ddi": "gss.domains.rotating_ddi:rotating_ddi",
    "lunar-lander": "gss.domains.lunar_lander:lunar_lander",
    "reacher": "gss.domains.reacher:reacher",
    "windy-cliff": "gss.domains.windy_cliff:windy_cliff",
    "storage": "gss.domains.storage:storage",
    "swing": "gss.domains.swing:swing",
    "max-call": "gss.domains.max_call:max_call",
    "lost-sales": "gss.domains.lost_sales:lost_sales",
    "supply-chain": "gss.domains.supply_chain:supply_chain",
    "fixed-cost-inventory": "gss.domains.fixed_cost_inventory:fixed_cost_inventory",
    "dual-sourcing": "gss.domains.dual_sourcing:dual_sourcing",
    "puddle-world": "gss.domains.puddle_world:puddle_world",
    "noisy-mountain-car": "gss.domains.noisy_mountain_car:noisy_mountain_car",
    "hill-car": "gss.domains.hill_car:hill_car",
    "mountain-car": "gss.domains.mountain_car:mountain_car",
}
_ADAPTERS = {"gymnax": "gss.adapters.gymnax:load", "rddl": "gss.adapters.rddl:load"}  # by what comes before a slash
_JULIA = "gss.adapters.julia.model:load"


def names() -> list[str]:
    """The names of the built-in domains."""
    return list(_BUILT_IN)


def load(name: str, /, **params: Any) -> Domain:
    """The domain called `name`: a built-in one, `gymnax/ID`, `rddl/DOMAIN/INSTANCE`, or a user's own.

    That is named as `path/to/file.py:function`, `module:function` or `path/to/file.jl:function`. `params` are its
    function's keyword arguments.
    """
    if not isinstance(name, str):
        raise InputError(f"A domain is named by a string, such as 'lunar-lander' or 'file.py:function', not {name!r}.")
    function = _function(name)
    try:
        accepted = inspect.signature(function).parameters
    except ValueError as error:
        raise InputError(f"'{name}' is not a Python function. Name one that returns a gss.Domain.") from error
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in accepted.values()):
        for key in params:
            if key not in accepted:
                raise InputError(f"Domain '{name}' has no parameter '{key}'. {suggest(key, accepted)}")
    try:
        domain = function(**params)
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"Domain '{name}' fails with parameters {params} ({describe(error, function)}). Check both."
        ) from error
    if not isinstance(domain, Domain):
        raise InputError(f"'{name}' returns {type(domain).__name__}. Make it return a gss.Domain.")
    return domain


def _function(name: str) -> Callable[..., Any]:
    if name.endswith(".jl") or name.rpartition(":")[0].endswith(".jl"):
        return functools.partial(resolve(_JULIA), name)
    if ":" in name.rpartition("/")[2] or name.endswith(".py"):  # the name of a folder may hold a colon too
        return resolve(name)
    library, slash, rest = name.strip().partition("/")
    if slash and library.lower() in _ADAPTERS:
        return functools.partial(resolve(_ADAPTERS[library.lower()]), rest)
    reference = _BUILT_IN.get(name.strip().lower().replace("_", "-").replace(" ", "-"))
    if not reference:
        raise InputError(
            f"Unknown domain '{name}'. {suggest(name, _BUILT_IN)} Name others as gymnax/ID, rddl/DOMAIN/INSTANCE, "
            "file.py:function or file.jl:function."
        )
    return resolve(reference)
