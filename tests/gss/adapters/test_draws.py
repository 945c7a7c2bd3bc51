"""A simulator's draws as a function of standard normal noise, against the laws that they should have."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax, random
from scipy import stats

from ...simulators import LAWS, assert_follows, drawing


def draws_of(domain, count=4000):
    noise = np.random.default_rng(0).normal(size=(count, domain.noise_dim))
    step = jax.vmap(domain.step, (None, None, 0))
    return np.asarray(jax.jit(step)(domain.initial(random.key(0)), jnp.zeros(1), noise))


@pytest.mark.parametrize("name", LAWS)
def test_a_draw_keeps_its_law(name):
    domain = drawing(LAWS[name].draw)
    assert domain.noise_dim == LAWS[name].noise_dim
    assert_follows(draws_of(domain)[:, 0], name)


def test_a_normal_draw_is_the_noise_itself_even_behind_stop_gradient():
    domain = drawing(lambda key: lax.stop_gradient(2 * random.normal(key)))
    assert jax.jacfwd(domain.step, 2)(jnp.zeros(1), jnp.zeros(1), jnp.ones(1)).tolist() == [[2.0]]


def test_one_key_gives_one_draw_as_in_jax():
    def draw(key):
        groups = jax.vmap(lambda i: random.normal(random.fold_in(key, i)))(jnp.array([0, 1, 0]))
        again = lax.scan(lambda _, x: (None, random.normal(key)), None, length=2)[1]
        return jnp.concatenate([groups, again, random.uniform(key, (1,))])

    first, other, same, once, twice, uniform = draws_of(drawing(draw)).T
    assert (first == same).all() and (once == twice).all() and abs(np.corrcoef(first, other)[0, 1]) < 0.06
    np.testing.assert_allclose(uniform, stats.norm.cdf(once), atol=1e-6)


def test_a_reversed_loop_keeps_the_order_of_its_results():
    def draw(key):
        def step(total, row):
            return total + row[1], total + 1e-6 * random.normal(row[0])

        return lax.scan(step, 0.0, (random.split(key, 3), jnp.array([1.0, 10.0, 100.0])), reverse=True)[1]

    np.testing.assert_allclose(draws_of(drawing(draw), 1)[0], [110, 100, 0], atol=1e-4)


def test_what_is_not_random_takes_no_noise():
    domain = drawing(lambda key: random.uniform(key, minval=3.0, maxval=3.0) + random.normal(random.key(0)))
    assert domain.noise_dim == 0
    np.testing.assert_allclose(draws_of(domain, 1)[0], 3 + random.normal(random.key(0)), rtol=1e-6)
