"""The `gymnax/` domains, step for step against gymnax."""

import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import gss
from gss.compiler.domains import lower_domain
from tests.gss.compiler.forms import compile_programs

NAMES = "CartPole-v1", "Pendulum-v1", "Acrobot-v1", "MountainCar-v0", "MountainCarContinuous-v0", "PointRobot-misc"
STEPS = 60


@pytest.mark.parametrize("name", NAMES)
def test_every_step_is_gymnaxs_own_in_jax_and_in_numba(name, extra):
    environment, params = extra("gymnax").make(name)
    domain, key = gss.domains.load(f"gymnax/{name}"), jax.random.key(3)
    assert domain.horizon == params.max_steps_in_episode
    lowered, noise = compile_programs(lower_domain(domain)), np.zeros(domain.noise_dim)
    theirs = jax.jit(lambda state, action: environment.step_env(key, state, action, params)[1:4])
    ours = jax.jit(lambda s, a: (x := domain.step(s, a, noise), domain.reward(s, a, x), domain.is_terminal(x)))
    state, s = environment.reset_env(key, params)[1], domain.initial(key)
    for a in np.asarray(domain.actions.sample(key, (STEPS,))):
        np.testing.assert_allclose(s, domain.pack(state), rtol=1e-5, atol=1e-6)
        before = domain.pack(state)
        state, *expected = theirs(state, a if isinstance(domain.actions, gss.Box) else int(a[0]))
        s, *found = ours(before, a)
        np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-6)
        after = lowered["step"](before, a, noise)
        in_numba = [*after, *lowered["reward"](before, a, after), *lowered["terminal"](after)]
        np.testing.assert_allclose(in_numba, [*s, *expected], rtol=1e-4, atol=1e-4)


def test_the_robot_starts_again_where_gymnax_would_put_it(extra):
    environment, params = extra("gymnax").make("PointRobot-misc")
    domain, count = gss.domains.load("gymnax/pointrobot-misc"), 2000
    state = environment.reset_env(jax.random.key(0), params)[1]
    state, a = state.replace(pos=state.goal), jnp.zeros(2)
    keys = jax.random.split(jax.random.key(1), count)
    theirs = jax.vmap(lambda key: environment.step_env(key, state, a, params)[1].pos)(keys)
    noise = np.random.default_rng(0).normal(size=(count, domain.noise_dim))
    ours = jax.vmap(lambda xi: domain.unpack(domain.step(domain.pack(state), a, xi)).pos)(noise)
    assert ours.std() > 0.1 and (stats.ks_2samp(np.asarray(ours), np.asarray(theirs)).pvalue > 0.001).all()


def test_parameters_are_gymnaxs(extra):
    extra("gymnax")
    assert gss.domains.load("gymnax/Acrobot-v1").noise_dim == 0
    assert gss.domains.load("gymnax/Acrobot-v1", torque_noise_max=0.5).noise_dim == 1
    with pytest.raises(gss.InputError, match="Did you mean 'max_torque'"):
        gss.domains.load("gymnax/Pendulum-v1", max_tork=1)
    with pytest.raises(gss.InputError, match="Did you mean 'Pendulum-v1'"):
        gss.domains.load("gymnax/Pendulum")


@pytest.mark.parametrize(
    ("name", "module"),
    [("gymnax/Pendulum-v1", "gymnax"), ("rddl/Reservoir_ippc2023/1", "pyRDDLGym.core.parser.reader")],
)
def test_a_missing_extra_is_named_with_its_command(name, module, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(gss.InputError, match=rf'pip install "gss-bench\[{name.partition("/")[0]}\]"'):
        gss.domains.load(name)
