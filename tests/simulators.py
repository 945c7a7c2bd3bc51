"""Simulators that draw from `jax.random` in the ways that people do, each with the law that it has."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax, random
from scipy import stats

import gss

ODDS = np.array([0.2, 0.5, 0.3])


class Law(NamedTuple):
    draw: Any
    noise_dim: int  # 2 of them make a real key
    truth: Any


def in_a_loop(count):
    def add(_, carry):
        key, own = random.split(carry[0])
        return key, carry[1] + random.normal(own)

    return lambda key: lax.fori_loop(0, count, add, (key, 0.0))[1]


def until_a_success(key):
    def again(carry):
        key, own = random.split(carry[0])
        return key, carry[1] + 1, random.bernoulli(own, 0.3)

    return lax.while_loop(lambda carry: ~carry[2], again, (key, 0, False))[1]


def in_a_branch(key):
    coin, own = random.split(key)
    return lax.cond(random.bernoulli(coin), random.exponential, lambda key: -random.exponential(key), own)


def with_a_gamma(key):
    first, second = random.split(key)
    return random.exponential(first) + random.gamma(second, 2.0)


LAWS = {
    "normal": Law(lambda key: 1 + 2 * random.normal(key), 1, stats.norm(1, 2)),
    "uniform": Law(lambda key: random.uniform(key, minval=-1, maxval=3), 1, stats.uniform(-1, 4)),
    "bernoulli": Law(lambda key: random.bernoulli(key, 0.1), 1, stats.bernoulli(0.1)),
    "categorical": Law(
        lambda key: random.categorical(key, np.log(ODDS)), 3, stats.rv_discrete(values=(range(3), ODDS))
    ),
    "randint": Law(lambda key: random.randint(key, (), -2, 4), 1, stats.randint(-2, 4)),
    "wide-randint": Law(lambda key: random.randint(key, (), 0, 7**6) % 7, 2, stats.randint(0, 7)),
    "gamma": Law(lambda key: random.gamma(key, 0.7), 2, stats.gamma(0.7)),
    "poisson": Law(lambda key: random.poisson(key, 2.0), 2, stats.poisson(2)),
    "large-poisson": Law(lambda key: random.poisson(key, 30.0), 2, stats.poisson(30)),
    "split": Law(lambda key: jax.vmap(random.normal)(random.split(key, 4)).sum(), 4, stats.norm(0, 2)),
    "short-loop": Law(in_a_loop(9), 9, stats.norm(0, 3)),
    "long-loop": Law(in_a_loop(100), 2, stats.norm(0, 10)),
    "while": Law(until_a_success, 2, stats.geom(0.3)),
    "branch": Law(in_a_branch, 2, stats.laplace()),
    "both-kinds": Law(with_a_gamma, 3, stats.gamma(3)),
}


def drawing(draw):
    """A domain whose next state is what was drawn."""
    shape = jax.eval_shape(draw, random.key(0)).shape
    return gss.Domain.from_simulator(
        name="draw",
        reset=lambda key: jnp.zeros(shape),
        step=lambda key, state, action: (1.0 * draw(key), 0.0, False),
        actions=gss.Box([0.0], [1.0]),
        horizon=1,
    )


def assert_follows(draws, name):
    """By the largest gap between the two distribution functions, at the 0.1% level."""
    values, counts = np.unique(draws, return_counts=True)
    assert np.abs(np.cumsum(counts) / len(draws) - LAWS[name].truth.cdf(values)).max() < 1.95 / len(draws) ** 0.5
    assert draws.std() == pytest.approx(LAWS[name].truth.std(), rel=0.1)
