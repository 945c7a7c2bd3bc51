"""Demand in whole units, drawn from one standard normal number."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

_LEAST_CHANCE = 1e-7  # of a Poisson demand that is too large to be drawn


class Demand(NamedTuple):
    """Of 0, 1, 2 and so on units."""

    chances: np.ndarray
    thresholds: np.ndarray  # that the noise must pass for each further unit

    @staticmethod
    def of(at_most: np.ndarray) -> "Demand":
        """From its distribution function."""
        return Demand(np.diff(at_most, prepend=0.0) / at_most[-1], special.ndtri(at_most[:-1]))

    @staticmethod
    def poisson(mean: float) -> "Demand":
        largest = np.ceil(special.pdtrik(1 - _LEAST_CHANCE, mean))
        return Demand.of(special.pdtr(np.arange(largest + 1), mean))

    def draw(self, xi: Array) -> Array:
        return jnp.sum(jnp.where(xi > jnp.asarray(self.thresholds, float), 1.0, 0.0))
