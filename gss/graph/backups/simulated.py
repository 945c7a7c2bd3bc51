"""The backups that need no density: nearest neighbour, and learned."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gss.compiler import batches, tiles
from gss.compiler.loop import map_rows
from gss.errors import InputError, shaped, whole_number
from gss.graph.backups import risks
from gss.graph.kernels.sums import LEAST_LOG_RATIO
from gss.graph.model import Model
from gss.graph.protocols import Estimate, Pairs, Successors
from gss.rollouts import transition
from gss.sampling import random

_RIDGE = 1e-5  # just enough to solve for a quadratic that the layer does not pin down
_BUMP_RIDGE = 0.05  # nodes' worth of belief that a bump is not needed
_BUMP_RADIUS = 1.5  # standard deviations for each coordinate, with one bump; it shrinks as they multiply
_ROUNDING = 1e-6  # a coordinate whose spread is below this share of its mean counts as constant


class _Simulated:
    """Reads a value at `draws` simulated successors of each pair. All pairs share one stratified sample of the noise.

    With noise of its own, each pair's luck would pass for foresight once the best is taken.
    """

    takes_direct_sample = False

    def __init__(self, draws: int = 16) -> None:
        self._draws = whole_number("draws", draws)

    def calls(self, model: Model) -> int:
        """Simulator steps for each pair."""
        return self._draws if model.domain.noise_dim else 1

    def _mean_target(self, model: Model, key: Array, pairs: Pairs, value: Callable[[Array], Array]) -> Estimate:
        def add_draw(total: Array, xi: Array) -> tuple[Array, None]:
            after, rewards, discounts = map_rows(
                lambda s, a: transition(model.domain, s, a, xi), pairs.states, pairs.actions
            )
            targets = rewards + jnp.where(discounts > 0, discounts * value(after), 0.0)
            return total + jnp.where(jnp.isfinite(after).all(axis=1), targets, -jnp.inf), None

        noise = random.latin_hypercube(key, self.calls(model), model.domain.noise_dim)
        return Estimate(lax.scan(add_draw, jnp.zeros(len(pairs.states)), noise)[0] / len(noise))


class Nearest(_Simulated):
    """Gives each of `draws` simulated successors the value of the node nearest to it, in units of the layer's spread.

    A terminal successor is worth 0, and any other is matched with nodes that are not terminal.
    """

    def estimate(self, model: Model, key: Array, pairs: Pairs, successors: Successors) -> Estimate:
        standardise = _standardiser(successors.states)
        nodes = standardise(successors.states)
        barred = jnp.where(model.is_terminal(successors.states), jnp.inf, 0.0)

        def tile(_: Array, points: Array) -> Array:
            squares = batches.materialised(_squares(nodes, points) + barred[:, None])
            numbers = jnp.where(squares == squares.min(axis=0), jnp.arange(len(nodes), dtype=float)[:, None], 0.0)
            return successors.values[numbers.max(axis=0).astype(jnp.int32)]  # XLA does not vectorise `argmin`

        def value(states: Array) -> Array:
            return tiles.map_tiles(tile, (standardise(states),), tiles.rows_per_tile(len(nodes)))

        return self._mean_target(model, key, pairs, value)


class Learned(_Simulated):
    """A learned estimate of each action value.

    Args:
        function: (state, action, `Successors`) -> the action value. Without one, the values of each layer are fitted
            by ridge regression on a quadratic and on bumps, of which a wider layer gets more.
        draws: Simulated successors for each pair, for the built-in regression.
    """

    def __init__(self, function: Callable[[Array, Array, Successors], Any] | None = None, draws: int = 16) -> None:
        if function is not None and not callable(function):
            raise InputError(f"`function` must be a function of (state, action, successors), not {function!r}.")
        super().__init__(draws)
        self._function = function

    def calls(self, model: Model) -> int:
        """Simulator steps for each pair."""
        return 0 if self._function else super().calls(model)

    def estimate(self, model: Model, key: Array, pairs: Pairs, successors: Successors) -> Estimate:
        if function := self._function:
            batched = jax.vmap(lambda s, a: shaped("The learned backup's value", function(s, a, successors), ()))
            size = tiles.rows_per_tile(len(successors.states))
            return Estimate(tiles.map_tiles(lambda _, s, a: batched(s, a), (pairs.states, pairs.actions), size))
        return self._mean_target(model, key, pairs, _fit(model, successors))


def _squares(points: Array, nodes: Array) -> Array:
    """The squared distances [rows, columns] from `points` [rows, n] to `nodes` [columns, n]."""
    return jnp.asarray(sum((x[None, :] - y[:, None]) ** 2 for x, y in zip(nodes.T, points.T, strict=True)))


def _standardiser(states: Array) -> Callable[[Array], Array]:
    mean, std = states.mean(axis=0), states.std(axis=0)
    return lambda x: (x - mean) / jnp.where(std > _ROUNDING * jnp.abs(mean), std, jnp.inf)


def _fit(model: Model, successors: Successors) -> Callable[[Array], Array]:
    """Fitted to the nodes that are not terminal. It is held to their range of values, as a quadratic runs away.

    A node whose value is -inf or NaN counts as the worst of the others.
    """
    values = risks.split(successors.values)[0]
    standardise = _standardiser(successors.states)
    rows, columns = np.triu_indices(model.domain.state_dim + 1)
    live = ~model.is_terminal(successors.states)
    live = live | ~live.any()

    bumps = round(math.sqrt(len(values)))
    centres = standardise(successors.states)[jnp.argsort(~live)[:bumps]]
    radius = _BUMP_RADIUS * math.sqrt(model.domain.state_dim) * bumps ** (-1 / (model.domain.state_dim + 1))
    ridges = np.repeat([_RIDGE, _BUMP_RIDGE / len(values)], [len(rows), bumps])

    def features(states: Array) -> Array:
        x = jnp.concatenate([jnp.ones((len(states), 1)), standardise(states)], axis=1)
        near = jnp.exp(jnp.maximum(-0.5 * _squares(x[:, 1:], centres) / radius**2, LEAST_LOG_RATIO))
        return jnp.concatenate([x[:, rows] * x[:, columns], near], axis=1)

    design, level = features(successors.states) * live[:, None], jnp.mean(values, where=live)
    with jax.default_matmul_precision("highest"):
        gram = design.T @ design + live.sum() * jnp.diag(ridges)
        weights = jnp.linalg.solve(gram, design.T @ (values - level))
    low, high = (extreme(values, where=live, initial=level) for extreme in (jnp.min, jnp.max))

    def value(states: Array) -> Array:
        fitted = tiles.map_tiles(
            lambda _, x: (features(x) * weights).sum(axis=1), (states,), tiles.rows_per_tile(len(ridges))
        )
        return jnp.clip(level + fitted, low, high)

    return value
