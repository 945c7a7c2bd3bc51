"""Steps that JAX can batch but not differentiate, or whose derivative misses their noise."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend import core
from jax.interpreters import batching, mlir

import gss
from gss.sampling import noise


@jax.custom_vjp
def in_reverse_only(x):
    return x


in_reverse_only.defvjp(lambda x: (x, None), lambda _, gradient: (gradient,))

# Each has a mean square of 1.
GAMBLES = {
    "plain": (lambda xi: xi, "linearised"),
    "stop_gradient": (jax.lax.stop_gradient, "sigma-point"),
    "custom_vjp": (in_reverse_only, "sigma-point"),
    "callback": (lambda xi: jax.pure_callback(np.asarray, xi, xi, vmap_method="broadcast_all"), "sigma-point"),
    "threshold": (lambda xi: jnp.where(xi > 1.2816, 10**0.5, 0.0), "monte-carlo"),
    "round": (lambda xi: jnp.round(0.4 * xi) / 0.2118**0.5, "monte-carlo"),
}


def gamble(draw):
    """The safe action costs 0.25, and the other the square of a draw."""
    return gss.Domain(
        name="gamble",
        initial=lambda key: jnp.zeros(1),
        step=lambda s, a, xi: jnp.where(a > 0.5, draw(xi), 0.5),
        noise_dim=1,
        reward=lambda s, a, x: -x @ x,
        actions=gss.Finite([[0.0], [1.0]]),
        horizon=1,
    )


def action_values(planner):
    plans = [planner.plan(jnp.zeros(1), jax.random.key(seed)) for seed in range(16)]
    return np.mean([plan.q_values for plan in plans], axis=0)


@pytest.mark.parametrize("name", GAMBLES)
def test_the_default_density_finds_the_noise_and_says_how(name):
    planner = gss.Planner(gamble(GAMBLES[name][0]), width=1024)
    assert planner.density == GAMBLES[name][1]
    np.testing.assert_allclose(action_values(planner), [-0.25, -1], rtol=0.08)


def test_kernels_need_no_derivative_and_add_no_variance():
    domain = gamble(in_reverse_only)
    np.testing.assert_allclose(action_values(gss.Planner(domain, 1024, backup="kde")), [-0.25, -1], rtol=0.08)
    with pytest.raises(gss.InputError, match="Leave `density` out"):
        gss.Planner(domain, density="linearised")


def test_an_alarm_behind_a_test_of_the_whole_batch_stays_silent():
    """As diffrax raises its errors."""
    anywhere = core.Primitive("anywhere")
    anywhere.def_impl(jnp.any)
    anywhere.def_abstract_eval(lambda x: x.update(shape=()))
    mlir.register_lowering(anywhere, mlir.lower_fun(jnp.any, multiple_results=False))
    batching.primitive_batchers[anywhere] = lambda arguments, axes: (anywhere.bind(*arguments), None)

    def guarded(xi):
        failed = anywhere.bind(xi[0] > 1e9)
        return jax.lax.cond(failed, lambda: jax.pure_callback(pytest.fail, xi, failed), lambda: xi)

    domain, scenarios = gamble(guarded), noise.antithetic(jax.random.key(0), (1, 1), 32)
    played = gss.rollout(domain, lambda t, s: jnp.ones(1), jnp.zeros((1, 32)), scenarios, 1)
    np.testing.assert_allclose(played.returns, -(scenarios[0, 0] ** 2), rtol=1e-6)


def test_the_anytime_planner_does_not_count_on_replanning_to_undo_a_gamble():
    planner = gss.AnytimePlanner(gamble(GAMBLES["threshold"][0]), without=["graph-backup", "learned-policy"])
    for seed in range(8):
        planner.reset(seed)
        assert planner.plan([0.0], 1, passes=2).action == 0
