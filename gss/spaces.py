"""Action spaces. Both kinds have `dim`, `low`, `high`, `sample`, `clip` and `contains`."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike as JaxArrayLike
from numpy.typing import ArrayLike

from gss.errors import InputError

_MOST_COMPARED = 16  # finite actions of one coordinate whose distances are each worked out


def _numbers(what: str, value: ArrayLike, ndim: int, example: str) -> np.ndarray:
    try:
        array = np.array(value, dtype=np.float64)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim != ndim or array.size == 0 or not np.isfinite(array).all():
        raise InputError(f"`actions`: {what} must be finite numbers laid out like {example}, not {value!r}.")
    largest = float(jnp.finfo(jnp.result_type(float)).max) / 2  # so that their range is finite too
    if np.abs(array).max() > largest:
        raise InputError(
            f"`actions`: {what} reaches {np.abs(array).max():.3g}, where sums overflow {jnp.result_type(float)}. "
            "Planners sample the whole range, so give the bounds within which useful actions lie."
        )
    array.flags.writeable = False
    return array


class Box:
    """Every action [m] between `low` [m] and `high` [m]."""

    def __init__(self, low: ArrayLike, high: ArrayLike) -> None:
        self.low = _numbers("Box's low", low, 1, "[-1.0, 0.0]")
        self.high = _numbers("Box's high", high, 1, "[1.0, 2.0]")
        if self.low.shape != self.high.shape:
            raise InputError(
                f"`actions`: Box's low has {self.low.size} entries and high has {self.high.size}. Make them as long."
            )
        if (self.low > self.high).any():
            i = int(np.argmax(self.low > self.high))
            raise InputError(f"`actions`: low > high at index {i} ({self.low[i]} > {self.high[i]}). Swap them.")
        self.dim = self.low.size

    def sample(self, key: Array, shape: tuple[int, ...] = ()) -> Array:
        """Uniform actions [*shape, m]."""
        return self.low + (self.high - self.low) * jax.random.uniform(key, (*shape, self.dim))

    def clip(self, action: JaxArrayLike) -> Array:
        """The members nearest to `action` [..., m]."""
        return jnp.clip(action, self.low, self.high)

    def contains(self, action: np.ndarray) -> bool:
        """Whether a host array is a member, up to float32 rounding."""
        slack = 1e-6 * np.maximum(np.abs(self.low), np.abs(self.high))
        return action.shape == (self.dim,) and bool(
            ((action >= self.low - slack) & (action <= self.high + slack)).all()
        )

    def __repr__(self) -> str:
        return f"Box({self.low.tolist()}, {self.high.tolist()})"


class Finite:
    """The actions listed in `values` [count, m]."""

    def __init__(self, values: ArrayLike) -> None:
        self.values = _numbers("Finite's values", values, 2, "[[-1.0], [0.0], [1.0]]")
        self.low, self.high = self.values.min(axis=0), self.values.max(axis=0)
        self.dim = self.values.shape[1]

    def sample(self, key: Array, shape: tuple[int, ...] = ()) -> Array:
        """Uniform actions [*shape, m]."""
        return jnp.asarray(self.values)[jax.random.randint(key, shape, 0, len(self.values))]

    def clip(self, action: JaxArrayLike) -> Array:
        """The members nearest to `action` [..., m], the earliest on a tie."""
        action, values = jnp.asarray(action), jnp.asarray(self.values)
        if self.dim == 1 and len(values) > _MOST_COMPARED:
            return self._nearest_on_a_line(action)
        return values[jnp.argmin(jnp.sum((action[..., None, :] - values) ** 2, axis=-1), axis=-1)]

    def _nearest_on_a_line(self, action: Array) -> Array:
        """By counting the midpoints that lie below, which takes a third of the operations."""
        ordered, places = np.unique(self.values.astype(jnp.result_type(float)), return_index=True)
        midpoints = (ordered[:-1] + ordered[1:]) / 2
        midpoints = np.where(places[:-1] < places[1:], midpoints, np.nextafter(midpoints, -np.inf))  # ties
        return jnp.asarray(ordered)[(action > midpoints).sum(axis=-1), None]

    def contains(self, action: np.ndarray) -> bool:
        """Whether a host array is a member, up to float32 rounding."""
        return action.shape == (self.dim,) and bool(
            (np.abs(self.values - action) <= 1e-6 * np.abs(self.values)).all(axis=1).any()
        )

    def __repr__(self) -> str:
        return f"Finite({self.values.tolist()})"


def spans(space: Box | Finite) -> np.ndarray:
    """The range [m] of each coordinate, or 1 where it cannot move."""
    ranges = space.high - space.low
    return ranges + (ranges == 0)
