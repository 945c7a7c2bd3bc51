"""How well a layer covers its pairs' transitions, and what backing it up cost."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from gss.graph.model import Model
from gss.graph.protocols import Backup, Estimate, optional

_LARGEST_LOG_RATIO = 80.0  # its exponential is still finite in float32


class Diagnostics(NamedTuple):
    """Scalars. `gss.Plan` describes them."""

    ess: Array
    overlap: Array
    max_ratio: Array
    work: Array


def of_layer(model: Model, backup: Backup, estimate: Estimate, live: Array) -> Diagnostics:
    """Over the pairs for which `live` [pairs] holds."""

    def mean(values: Array) -> Array:
        return jnp.where(live, values, 0.0).sum() / jnp.maximum(live.sum(), 1)

    def largest(logs: Array) -> Array:
        return jnp.exp(jnp.minimum(jnp.max(logs, where=live, initial=-jnp.inf), _LARGEST_LOG_RATIO))

    _, ess, log_mean, log_max = estimate
    calls = optional(backup, "calls")
    figures = [
        0.0 if ess is None else mean(ess),
        0.0 if log_mean is None else mean(jnp.exp(jnp.minimum(log_mean, 0.0))),
        0.0 if log_max is None else largest(log_max),
        calls(model) * len(live) if calls else 0.0,
    ]
    return Diagnostics(*(jnp.asarray(figure, float) for figure in figures))
