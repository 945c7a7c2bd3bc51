"""External steps inside a loop in C: they give what NumPy gives, in few calls."""

import ctypes

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from gss.compiler import fallback, loop
from gss.compiler.external import ExternalStep
from gss.compiler.steps import Loop

STEPS = 5


class Counted:
    """A NumPy function of rows [count, 2] as an external step, which notes the size of each call."""

    def __init__(self, function):
        self.sizes = []

        @ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.POINTER(ctypes.c_double), ctypes.POINTER(ctypes.c_double))
        def step(count, inputs, outputs):
            self.sizes.append(count)
            if count:
                np.ctypeslib.as_array(outputs, (count,))[:] = function(*np.ctypeslib.as_array(inputs, (count, 2)).T)

        self._external = ExternalStep(lambda: ctypes.cast(step, ctypes.c_void_p).value, 1, None, None)

    def __call__(self, x, y):
        return self._external(jnp.stack([x, y]))[0]


def in_c(update, starts, inputs, records="each"):
    """The last x and each step's, for x = update(x, input) while x < 3."""

    def step(t, carry, given):
        (x,), (u,) = carry[0], given[0]
        after = jnp.where(x < 3, update(x, u), x)
        return (after[None],), (jnp.where(x < 3, after, 0.0)[None],), x < 3

    with fallback.obstacles() as obstacles:
        scan = jax.jit(lambda x, u: loop.scan(Loop(step, STEPS, records=records), (x[None],), [u[:, None]], STEPS))
        (last,), (recorded,) = jax.block_until_ready(scan(starts, inputs))
    assert not obstacles
    return last[0], recorded[:, 0]


def in_numpy(update, x, inputs):
    recorded = []
    for u in inputs:
        going = x < 3
        x = np.where(going, update(x, u), x)
        recorded.append(np.where(going, x, 0.0))
    return x, np.array(recorded)


def drawn(*batch):
    rng = np.random.default_rng(len(batch))
    return rng.normal(size=batch).astype(np.float32), rng.normal(size=(STEPS, *batch)).astype(np.float32)


@pytest.mark.parametrize("batch", [(1,), (203,), (7, 5), (3000,)], ids=str)
@pytest.mark.usefixtures("c_compiler")
def test_a_group_of_rollouts_shares_each_call(batch):
    first, second = Counted(np.add), Counted(np.hypot)
    starts, inputs = drawn(*batch)
    found = in_c(lambda x, u: second(first(x, u), u), starts, inputs)
    expected = in_numpy(lambda x, u: np.hypot(x + u, u), starts, inputs)
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-5, atol=1e-5)
    assert first.sizes == second.sizes
    assert len(first.sizes) <= STEPS * -(-np.prod(batch) // 256)


@pytest.mark.usefixtures("c_compiler")
def test_calls_in_branches_and_in_long_loops_keep_their_own_answers():
    add, subtract = Counted(np.add), Counted(np.subtract)

    def update(x, u):
        x = lax.cond(u > 0, add, subtract, x, u)
        return lax.while_loop(lambda x: x > 0.5, lambda x: subtract(x, jnp.float32(0.125)), x) + 1

    def plainly(x, u):
        x = x + np.abs(u)
        while (x > 0.5).any():
            x = np.where(x > 0.5, x - 0.125, x)
        return x + 1

    starts, inputs = drawn(3, 50)
    inputs[:, 0], inputs[:, 1] = np.abs(inputs[:, 0]), -np.abs(inputs[:, 1])  # whole vectors take different branches
    last, pooled = in_c(update, starts, inputs, records="pooled")
    expected_last, expected = in_numpy(plainly, starts, inputs)
    np.testing.assert_allclose(last, expected_last, atol=1e-5)
    np.testing.assert_allclose(pooled, expected.sum(axis=1), atol=1e-4)
