"""The exported density and gradients, in Julia, against closed forms and JAX."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy import stats

import gss
from benchmarks.checks.julia_run import run_in_julia
from gss.compiler.gradients import lower_gradients
from gss.compiler.printers.julia_source import julia_module

LUNAR = gss.domains.load("lunar-lander")
MIXING = np.array([[0.3, 0.1, 0.0], [0.0, 0.2, 0.4]])
# It has more noise than coordinates, and the action scales that noise.
DRIFT = gss.Domain(
    name="drift",
    initial=lambda key: jax.random.normal(key, (2,)),
    step=lambda s, a, xi: s + jnp.sin(a) + (1 + a[0] ** 2) * (MIXING @ xi),
    noise_dim=3,
    reward=lambda s, a, sp: sp[0] * a[1] - jnp.sum(a**2),
    actions=gss.Box([-1.0, -1.0], [1.0, 1.0]),
    horizon=5,
)


def lunar_density(s, a, sp):
    """Its noise moves only the three velocities."""
    return stats.norm.logpdf(sp[3:], LUNAR.step(s, a, jnp.zeros(3))[3:], jnp.array([0.1, 0.1, 0.01])).sum()


def drift_density(s, a, sp):
    return stats.multivariate_normal.logpdf(sp, s + jnp.sin(a), (1 + a[0] ** 2) ** 2 * MIXING @ MIXING.T)


def laplace_density(s, a, sp):
    return stats.laplace.logpdf(sp, s + a).sum()


def test_julia_gives_the_closed_forms_and_their_gradients(julia):
    own = dataclasses.replace(DRIFT, log_density=laplace_density)
    cases, modules, expected = [(LUNAR, lunar_density), (DRIFT, drift_density), (own, laplace_density)], [], []
    for domain, density in cases:
        keys = jax.random.split(jax.random.key(1), 50)
        s, a = jax.vmap(domain.initial)(keys), domain.actions.sample(keys[0], (50,))
        sp = jax.vmap(domain.step)(s, a, jax.random.normal(keys[1], (50, domain.noise_dim)))
        truths = {"log_density": density, "grad_log_density": jax.grad(density, 1)}
        truths["grad_reward"] = jax.grad(domain.reward, 1)
        expected.append({name: np.reshape(jax.vmap(truth)(s, a, sp), (50, -1)) for name, truth in truths.items()})
        arguments = [np.asarray(x, np.float64) for x in (s, a, sp)]
        modules.append((julia_module(domain, gradients=True), dict.fromkeys(truths, arguments)))
    for results, truths in zip(run_in_julia(julia, modules), expected, strict=True):
        for name, truth in truths.items():
            np.testing.assert_allclose(results[name].outputs, truth, rtol=2e-3, atol=2e-3, err_msg=name)
            assert results[name].type_stable and not results[name].allocated


@pytest.mark.parametrize(
    ("changes", "names"),
    [
        ({"step": lambda s, a, xi: s + a * (xi[0] > 0)}, {"grad_reward"}),
        ({"step": lambda s, a, xi: s + a, "noise_dim": 0}, {"grad_reward"}),
        ({"actions": gss.Finite([[0.0, 1.0]])}, set()),
    ],
)
def test_what_does_not_exist_is_not_exported(changes, names):
    assert set(lower_gradients(dataclasses.replace(DRIFT, **changes))) == names
