"""A domain as the parts of GSS see it: batched, and with a transition density."""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from gss.compiler.loop import map_rows
from gss.domain import Domain
from gss.errors import InputError, spreads, suggest
from gss.graph import structure
from gss.graph.backups import densities
from gss.graph.backups.pilot import STEP_SHARE, Pilot, has_jacobian, outside_trace, run_pilot
from gss.sampling import random

DENSITIES = ("auto", "exact", "linearised", "sigma-point", "monte-carlo")
_MONTE_CARLO_DRAWS = 16  # kernels in a pair's density; each costs as much as a whole SNIS backup
_CHOSEN_DRAWS = 64  # where "auto" takes kernels, as the noise then has rare events that 16 would miss
_NOISE_SHARE = 0.01  # of the noise: the bandwidth where that has full rank but varies


class Model:
    """What a planner hands to its parts. Public: `domain`, `simulate`, `is_terminal` and `log_density`."""

    def __init__(self, domain: Domain, density: str = "auto", bandwidth: ArrayLike | None = None) -> None:
        if density not in DENSITIES:
            raise InputError(f"Unknown `density` {density!r}. {suggest(str(density), DENSITIES)}")
        self.domain = domain
        self._wanted = "exact" if density == "auto" and domain.log_density is not None else density
        given = domain.bandwidth if bandwidth is None else bandwidth
        self._given_bandwidth = None if given is None else spreads("bandwidth", given, domain.state_dim)

    def simulate(self, key: Array, states: Array, actions: Array) -> tuple[Array, Array]:
        """One successor [rows, n] and its reward [rows] for each of `states` [rows, n] and `actions` [rows, m]."""

        def transition(state: Array, action: Array, noise: Array) -> tuple[Array, Array]:
            after = self.domain.simulate(state, action, noise)
            return after, jnp.asarray(self.domain.reward(state, action, after), float)

        return map_rows(transition, states, actions, random.normal(key, (self.domain.noise_dim, len(states))).T)

    def is_terminal(self, states: Array) -> Array:
        """[rows], for `states` [rows, n]."""
        return map_rows(self.domain.is_terminal, states)

    def log_density(self, key: Array, states: Array, actions: Array, points: Array) -> Array:
        """log p(point | state, action) as [rows, columns], for `points` [columns, n]. Mind its size."""
        return self.density.log_prob(key, states, actions, points)

    @functools.cached_property
    def reward_separates(self) -> bool:
        return structure.reward_separates(self.domain)

    @functools.cached_property
    def pilot(self) -> Pilot:
        return run_pilot(self.domain)

    @functools.cached_property
    def density_name(self) -> str:
        """The one that was asked for, or that "auto" has chosen."""
        if self._wanted != "auto":
            return self._wanted
        return self.pilot.density if self.domain.noise_dim else "linearised"

    @functools.cached_property
    def _constant_jacobian(self) -> np.ndarray | None:
        domain = self.domain
        jacobian = functools.partial(structure.noise_jacobian, domain)
        if not domain.noise_dim:
            return np.zeros((domain.state_dim, 0))
        if not has_jacobian(domain) or not structure.is_constant(jacobian, domain):
            return None
        value = outside_trace(lambda: jacobian(jnp.zeros(domain.state_dim), jnp.zeros(domain.actions.dim)))
        return np.asarray(value, np.float64)

    @functools.cached_property
    def _noise_covers_all(self) -> bool:
        jacobian = self._constant_jacobian
        return jacobian is not None and densities.is_full_rank(jacobian @ jacobian.T)

    @functools.cached_property
    def discrete(self) -> np.ndarray:
        """Which coordinates [n] take discrete values. Smoothing must not move them."""
        return np.zeros(self.domain.state_dim, bool) if self._noise_covers_all else self.pilot.spacing > 0

    @functools.cached_property
    def bandwidth(self) -> np.ndarray:
        """τ [n]: as given; else none for noise of full rank, and a tenth of a typical step for any other."""
        if self._wanted == "exact" or (self._given_bandwidth is None and self._noise_covers_all):
            return np.zeros(self.domain.state_dim)
        return self.narrowed(self._least_bandwidth if self._given_bandwidth is None else self._given_bandwidth)

    def narrowed(self, bandwidth: np.ndarray) -> np.ndarray:
        """In a discrete coordinate a kernel only tells equal values from different ones."""
        if not self.discrete.any():
            return bandwidth
        most = STEP_SHARE * self.pilot.spacing
        return np.where(self.discrete & ((bandwidth == 0) | (bandwidth > most)), most, bandwidth)

    @property
    def _least_bandwidth(self) -> np.ndarray:
        """Noise that depends on the state may vanish where the pilot did not go."""
        return _NOISE_SHARE * self.pilot.noise if self.pilot.full_rank else STEP_SHARE * self.pilot.scale

    def kernel_density(self, draws: int) -> densities.MonteCarlo:
        """With the bandwidth given, or by Scott's rule on each pair's own noise."""
        if self._given_bandwidth is not None:
            return densities.MonteCarlo(self.domain, self.narrowed(self._given_bandwidth), self.discrete, draws)
        return self._adapted_kernels(draws)

    def _adapted_kernels(self, draws: int) -> densities.MonteCarlo:
        bandwidth = self.narrowed(np.where(self.bandwidth > 0, self.bandwidth, self._least_bandwidth))
        share = draws ** (-1 / (self.domain.noise_dim + 4))
        return densities.MonteCarlo(self.domain, bandwidth, self.discrete, draws, share)

    def draw(self, density_key: Array, key: Array, states: Array, actions: Array) -> Array:
        """One successor [rows, n] for each pair, from the density. Its discrete coordinates are the simulator's."""
        points = self.density.sample(density_key, key, states, actions)
        if isinstance(self.density, densities.MonteCarlo | densities.Supplied) or not self.discrete.any():
            return points
        return jnp.where(self.discrete, self.simulate(density_key, states, actions)[0], points)

    @functools.cached_property
    def density(self) -> densities.Density:
        if self.density_name == "exact":
            return densities.Supplied(self.domain)
        if self.density_name == "monte-carlo":
            return (
                self._adapted_kernels(_CHOSEN_DRAWS)
                if self._wanted == "auto"
                else self.kernel_density(_MONTE_CARLO_DRAWS)
            )
        if self.density_name == "sigma-point":
            return densities.SigmaPoint(self.domain, self.bandwidth)
        if not has_jacobian(self.domain):
            raise InputError(
                f"JAX cannot differentiate the step of domain '{self.domain.name}' in its noise, which density "
                "'linearised' needs. Leave `density` out to have one chosen."
            )
        if self._constant_jacobian is None:
            return densities.Linearised(self.domain, self.bandwidth)
        return densities.SharedGaussian(self.domain, self._constant_jacobian, self.bandwidth)
