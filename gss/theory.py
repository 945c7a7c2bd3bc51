"""The guarantees of Lev-Yehudi and Indelman as formulas, and Sparse Sampling's under the same assumptions.

An argument that is "per layer" is one number for all layers, or a list with one for each.
"""

import math
import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gss.errors import InputError, is_number, whole_number

__all__ = [
    "SampleSize",
    "action_failure",
    "action_gap",
    "error_bounds",
    "failure_probability",
    "gss_size",
    "median_of_means_error",
    "smoothing_bias",
    "snis_failure",
    "sparse_sampling_size",
]

PerLayer = float | Sequence[float] | np.ndarray


class SampleSize(NamedTuple):
    """What suffices for a guarantee. Whole numbers, however large."""

    width: int  # C
    simulator_calls: int
    backup_terms: int  # (state, action, successor) terms summed


def error_bounds(
    depth: int, backup_error: PerLayer, action_gap: PerLayer = 0.0, *, discount: float = 1.0, tail_error: float = 0.0
) -> np.ndarray:
    """Theorem 1's α [depth + 1], the most error of each layer's values. The root action loses at most 2 α[0].

    `backup_error` (λ, with any smoothing bias added) and `action_gap` (Γ) are per layer. `tail_error` is κ.
    """
    depth = whole_number("depth", depth)
    discount = _number("discount", discount, 0, 1, strict=True)
    added = _per_layer("backup_error", backup_error, depth) + _per_layer("action_gap", action_gap, depth)
    bounds = np.full(depth + 1, _number("tail_error", tail_error, 0))
    for t in reversed(range(depth)):
        bounds[t] = discount * bounds[t + 1] + added[t]
    return bounds


def failure_probability(
    depth: int,
    width: PerLayer,
    n_actions: PerLayer,
    backup_failure: PerLayer,
    action_failure: PerLayer = 0.0,
    *,
    tail_failure: float = 0.0,
) -> float:
    """The most probability that `error_bounds` fails somewhere in the graph; 1 where the theorem says nothing.

    `width` is that of the layers after the root, as in `gss.Planner`. It, `n_actions`, and the failure probabilities
    of one backup (δ_loc) and of one node's actions (δ^a) are per layer. `tail_failure` is that of one tail value.
    """
    depth = whole_number("depth", depth)
    nodes = np.array([1.0, *_per_layer("width", width, depth, whole=True)])
    backups = _per_layer("n_actions", n_actions, depth, whole=True)
    of_node = backups * _per_layer("backup_failure", backup_failure, depth, most=1)
    of_node += _per_layer("action_failure", action_failure, depth, most=1)
    return min(1.0, float(nodes[:-1] @ of_node + nodes[-1] * _number("tail_failure", tail_failure, 0, 1)))


def action_gap(lipschitz: float, radius: float, exponent: float = 1.0) -> float:
    """Γ: the loss from a candidate within `radius` of the best action, for a Hölder Q* (Claim 2)."""
    exponent = _number("exponent", exponent, 0, 1, strict=True)
    return _number("lipschitz", lipschitz, 0) * _number("radius", radius, 0) ** exponent


def action_failure(mass: float, n_actions: int) -> float:
    """δ^a: the probability that no candidate is within that radius, if each is with probability `mass`."""
    mass, n_actions = _number("mass", mass, 0, 1), whole_number("n_actions", n_actions)
    return 0.0 if mass == 1 else math.exp(n_actions * math.log1p(-mass))


def smoothing_bias(lipschitz: float, bandwidth: Sequence[float] | np.ndarray, exponent: float = 1.0) -> float:
    """L m_β(τ): the most bias of a backup of a Hölder target from Gaussian smoothing by `bandwidth` [n] (Claim 1)."""
    from scipy import integrate

    lipschitz, half = _number("lipschitz", lipschitz, 0), _number("exponent", exponent, 0, 1, strict=True) / 2
    if not _is_list(bandwidth) or not len(bandwidth):
        raise InputError(f"`bandwidth` must list a number for each coordinate of the state, not {bandwidth!r}.")
    stds = _per_layer("bandwidth", bandwidth, len(bandwidth))
    if not stds.any():
        return 0.0
    variances = (stds / stds.max()) ** 2

    # For X = |noise|² and p < 1, E X^p = ∫ -L'(t) t^-p dt / Γ(1 - p), where L is the Laplace transform of X.
    def integrand(log_t: float) -> float:
        spread = 1 + 2 * math.exp(log_t) * variances
        return math.exp((1 - half) * log_t - np.log(spread).sum() / 2) * (variances / spread).sum()

    moment = integrate.quad(integrand, -80, 80, points=[-10, 0, 10], limit=200)[0] / math.gamma(1 - half)
    return float(lipschitz * stds.max() ** exponent * moment)


def snis_failure(error: float, width: int, target_max: float, d_infinity: float) -> float:
    """δ_loc: the most probability that SNIS on `width` samples is off by more than `error` (Lim et al., 2023).

    `target_max` bounds the size of the target, and `d_infinity` the ratio p / q. It is 1 where the bound says nothing.
    """
    scale = _number("target_max", target_max, 0, strict=True) * _number("d_infinity", d_infinity, 1)
    margin = _number("error", error, 0, strict=True) / scale * math.sqrt(whole_number("width", width)) - 1
    return min(1.0, 3 * math.exp(-margin * margin)) if margin > 0 else 1.0


def median_of_means_error(failure: float, width: int, target_max: float, d_2: float) -> float:
    """λ: the error that median-of-means SNIS exceeds with probability at most `failure` (Dau, 2022).

    `d_2` bounds the mean of (p / q)² under q. It is infinite where `width` is too small for the bound to hold.
    """
    log = math.log(2 / _number("failure", failure, 0, 1, strict=True))
    width, d_2 = whole_number("width", width), _number("d_2", d_2, 1)
    error = 32 * _number("target_max", target_max, 0, strict=True) * math.sqrt(2 * d_2 * log / width)
    return error if width >= 8 * max(32 * (d_2 - 1), 1) * log else math.inf


def gss_size(
    epsilon: float, delta: float, *, horizon: int, n_actions: int, reward_max: float, d_infinity: float
) -> SampleSize:
    """The graph whose root action loses at most `epsilon` with probability 1 - `delta` (Corollary 3).

    It assumes enumerated actions, exact SNIS with p / q at most `d_infinity`, and rewards within ±`reward_max`.
    """
    ratio = _squared_ratio(epsilon, delta, horizon, n_actions, reward_max, _number("d_infinity", d_infinity, 1))
    horizon, n_actions = int(horizon), int(n_actions)
    width = math.ceil(8 * ratio * max(1.0, math.log(12 * math.e * horizon * n_actions * ratio) - math.log(delta)))
    return SampleSize(width, horizon * width, n_actions * (width + (horizon - 1) * width**2))


def sparse_sampling_size(
    epsilon: float, delta: float, *, horizon: int, n_actions: int, reward_max: float
) -> SampleSize:
    """The tree of Kearns et al. (2002) with that guarantee, by Hoeffding's inequality and a union over its nodes."""
    ratio = _squared_ratio(epsilon, delta, horizon, n_actions, reward_max, 1.0)
    horizon, n_actions = int(horizon), int(n_actions)

    def pairs(width: int) -> int:
        branching = n_actions * width
        return n_actions * (horizon if branching == 1 else (branching**horizon - 1) // (branching - 1))

    width = 1
    while (needed := math.ceil(2 * ratio * (math.log(2 * pairs(width)) - math.log(delta)))) > width:
        width = needed
    return SampleSize(width, width * pairs(width), width * pairs(width))


def _squared_ratio(epsilon: float, delta: float, horizon: int, n_actions: int, reward_max: float, d: float) -> float:
    """(B d / λ)², with targets within ±B = T R and an error of λ = ε / 2T for each backup."""
    _number("delta", delta, 0, 1, strict=True)
    whole_number("n_actions", n_actions)
    horizon = int(_number("horizon", whole_number("horizon", horizon), 1, 100_000))
    ratio = 2 * horizon**2 * d * _number("reward_max", reward_max, 0, strict=True)
    ratio /= _number("epsilon", epsilon, 0, strict=True)
    if ratio > 1e100:
        raise InputError(f"`epsilon` = {epsilon!r} needs a width beyond 1e200. Raise it.")
    return max(ratio * ratio, sys.float_info.min)


def _number(name: str, value: float, least: float, most: float = math.inf, *, strict: bool = False) -> float:
    if not is_number(value) or not least <= value <= most or (strict and value == least):
        upper = f" and at most {most:g}" if most < math.inf else ""
        raise InputError(
            f"`{name}` must be a number {'above' if strict else 'of at least'} {least}{upper}, not {value!r}."
        )
    return float(value)


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) == 1


def _per_layer(name: str, value: PerLayer, depth: int, most: float = math.inf, whole: bool = False) -> np.ndarray:
    items: list[Any] = np.array(value, object).tolist() if _is_list(value) else [value] * depth
    if len(items) != depth:
        raise InputError(f"`{name}` has {len(items)} entries. Give one number, or one for each of the {depth} layers.")
    return np.array([whole_number(name, item) if whole else _number(name, item, 0, most) for item in items], float)
