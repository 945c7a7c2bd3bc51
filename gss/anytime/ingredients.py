"""The parts of the anytime planner that an ablation can swap for a plainer one."""

import dataclasses
from collections.abc import Callable, Iterable
from typing import Any

from jax import Array

from gss.errors import InputError, suggest
from gss.graph.backups import metric
from gss.mpc import elites, perturbations
from gss.mpc.sequences import GUIDED, PLAIN
from gss.sampling import noise

_ONE_SCALE = 0.15  # of the action range, as in the paper's noisy guide actions


@dataclasses.dataclass(frozen=True)
class Ingredients:
    # What a pass works on: the sequence over the lookahead, the one over the whole reach, the policy and the graph.
    near: bool = True
    far: bool = True
    policy: bool = True
    graph: bool = True
    learn_metric: Callable[..., tuple[metric.Metric, Any]] = metric.learn
    centres: tuple[int, int, int] = elites.Elites.centres  # the sequences that are perturbed
    followed_layers: Callable[[Array], Array] = lambda depth: depth  # of the last graph, by the next one's nodes
    next_decision: Callable[[Any, Any], Any] = lambda shifted, fresh: shifted  # what a decision starts from
    draw: noise.Scenarios = noise.shared
    scales: tuple[float, float] = perturbations.SCALES
    plain: float = PLAIN  # the feedback of candidates that do not follow the guide


# What stands in for each ingredient.
SWAPS: dict[str, dict[str, Any]] = {
    "graph-backup": {"graph": False},
    "learned-policy": {"policy": False},
    "control-sequences": {"near": False, "far": False},
    "far-sequence": {"far": False},
    "learned-metric": {
        "learn_metric": lambda domain, key, layers, last, rounds: metric.learn(domain, key, layers, last, 0)
    },
    "adaptation": {"centres": (elites.GUIDE,) * 3, "followed_layers": lambda depth: 0 * depth},
    "warm-start": {"next_decision": lambda shifted, fresh: fresh},
    "shared-noise": {"draw": noise.independent},
    "several-scales": {"scales": (_ONE_SCALE, _ONE_SCALE)},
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
