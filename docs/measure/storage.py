"""What feedback is worth on `storage`: dynamic programming from the domain's functions alone, without its solver."""

from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

import gss
from docs.measure import simulation
from docs.measure.records import Figure, mean_of

DOMAIN = gss.domains.load("storage")
COARSE, FINE = (0.25, 71), (0.125, 141)  # a cell of charge, and the number of prices


class Grid:
    """The domain on a grid. The charge moves between its levels exactly; the price moves by itself."""

    def __init__(self, cell: float, prices: int) -> None:
        self.charges, self.prices = np.arange(0, 10 + cell / 2, cell), np.linspace(-3.5, 3.5, prices)
        self.actions = np.arange(DOMAIN.actions.low[0], DOMAIN.actions.high[0] + cell / 2, cell)
        mesh = np.stack(np.meshgrid(self.charges, self.actions, self.prices, indexing="ij"), axis=-1)
        s, a = jnp.asarray(mesh[..., [0, 2]].reshape(-1, 2)), jnp.asarray(mesh[..., 1].reshape(-1, 1))
        still, shaken = (np.asarray(jax.vmap(DOMAIN.step)(s, a, jnp.full_like(a, xi))) for xi in (0.0, 1.0))
        self.reward = np.asarray(jax.vmap(DOMAIN.reward)(s, a, jnp.asarray(still)), float).reshape(mesh.shape[:3])
        charge, mean, std = (x.reshape(mesh.shape[:3]) for x in (shaken[:, 0], still[:, 1], (shaken - still)[:, 1]))
        self.next_charge = np.rint(charge[:, :, 0] / cell).astype(int)
        assert np.abs(charge - cell * self.next_charge[:, :, None]).max() < 1e-4
        assert np.abs(mean - mean[0, 0]).max() + np.abs(std - std[0, 0]).max() < 1e-4
        density = stats.norm.pdf(self.prices, mean[0, 0, :, None], std[0, 0, :, None])
        self.next_price = density / density.sum(1, keepdims=True)

    def mean_return(self, choose: Callable[[np.ndarray, int], np.ndarray]) -> tuple[float, np.ndarray]:
        """The mean return of choose(Q [charge, action, price], steps left) -> action, and its value in each state."""
        value = np.zeros((len(self.charges), len(self.prices)))
        for steps_left in range(1, DOMAIN.horizon + 1):
            q = self.reward + (value @ self.next_price.T)[self.next_charge]
            value = np.take_along_axis(q, choose(q, steps_left)[:, None], 1)[:, 0]
        starts = simulation.starts(DOMAIN, 200_000)
        assert (starts[:, 0] == 5).all()
        return np.interp(starts[:, 1], self.prices, value[len(self.charges) // 2]).mean(), value

    def optimum(self) -> tuple[float, np.ndarray]:
        return self.mean_return(lambda q, steps_left: q.argmax(1))


def open_loop_return() -> float:
    """The charge is not random, so the best fixed plan solves the problem whose rewards are their expectations."""
    grid = Grid(0.25, 57)
    expected = [grid.reward]  # by steps ahead, given today's price
    while len(expected) < DOMAIN.horizon:
        expected.append(expected[-1] @ grid.next_price.T)

    def first_action(_: np.ndarray, steps_left: int) -> np.ndarray:
        q = expected[steps_left - 1]
        for reward in expected[: steps_left - 1][::-1]:
            q = reward + q.max(1)[grid.next_charge]
        return q.argmax(1)

    return grid.mean_return(first_action)[0]


def measure() -> Iterator[Figure]:
    yield Figure("optimum", "coarse grid", Grid(*COARSE).optimum()[0])
    yield Figure("optimum", "return", Grid(*FINE).optimum()[0])
    yield Figure("open loop", "return", open_loop_return())
    yield mean_of("guide", "return", simulation.guide_returns(DOMAIN, 20_000))
