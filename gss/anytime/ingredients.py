"""The parts of the anytime planner that an ablation can swap for a plainer one."""

import dataclasses
from collections.abc import Callable, Iterable
from typing import Any

import jax.numpy as jnp

from gss.anytime import settings
from gss.errors import InputError, suggest
from gss.graph.kept import metric
from gss.mpc import elites, perturbations
from gss.mpc.sequences import GUIDED, PLAIN
from gss.sampling import noise

_ONE_SCALE = 0.15  # of the action range, as in the paper's noisy guide actions


@dataclasses.dataclass(frozen=True)
class Ingredients:
    # The candidates.
    near: bool = True
    far: bool = True
    ilqg: bool = True
    descent: bool = True
    policy: bool = True
    graph: bool = True
    # The race.
    tracks: bool = True  # whether a sequence is also played with a regulator
    averts_late_endings: bool = True  # whether it is spared a bad end that comes after its lookahead
    trusts_graph: bool = True  # whether a graph of few directions is credited with its own value
    head_starts: bool = True
    shares_time: bool = True  # whether the shares follow the comparisons
    keeps_memory: bool = True  # from one decision to the next
    narrows: bool = True  # whether a box that is far too wide is narrowed for the policy and the graph
    # The graph and the sequences.
    learn_metric: Callable[..., tuple[Any, Any]] = metric.improved
    centres: tuple[int, int, int] = elites.Elites.centres  # the sequences that are perturbed
    draw: noise.Scenarios = noise.shared
    scales: tuple[float, float] = perturbations.SCALES
    pulses: float = settings.PULSES  # their share of the far sequence's perturbations
    plain: float = PLAIN  # the feedback of candidates that do not follow the guide


# What stands in for each ingredient.
SWAPS: dict[str, dict[str, Any]] = {
    "graph-backup": {"graph": False},
    "learned-policy": {"policy": False},
    "control-sequences": {"near": False, "far": False, "ilqg": False, "descent": False},
    "far-sequence": {"far": False},
    "ilqg": {"ilqg": False},
    "descent": {"descent": False},
    "tracking": {"tracks": False},
    "late-endings": {"averts_late_endings": False},
    "own-value": {"trusts_graph": False},
    "head-starts": {"head_starts": False},
    "time-sharing": {"shares_time": False},
    "useful-box": {"narrows": False},
    "warm-start": {"keeps_memory": False},
    "learned-metric": {"learn_metric": lambda domain, key, last, states, moves: (last, jnp.zeros(()))},
    "adaptation": {"centres": (elites.GUIDE,) * 3},
    "shared-noise": {"draw": noise.independent},
    "several-scales": {"scales": (_ONE_SCALE, _ONE_SCALE)},
    "pulses": {"pulses": 0.0},
    "plain-actions": {"plain": GUIDED},
}


def without(names: Iterable[str]) -> Ingredients:
    """The ingredients with those of these `names` swapped."""
    swapped: dict[str, Any] = {}
    for name in names:
        if name not in SWAPS:
            raise InputError(f"Unknown ingredient {name!r} in `without`. {suggest(str(name), SWAPS)}")
        swapped |= SWAPS[name]
    return Ingredients(**swapped)
