import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import gss
from baselines.agent import Options, Setup
from baselines.controllers import GUIDE, RANDOM, controller_kind

STATE = np.array([0.25])


def setup_of(**fields):
    domain = gss.Domain(
        name="line",
        initial=lambda key: jnp.zeros(1),
        step=lambda s, a, xi: s + a,
        noise_dim=0,
        reward=lambda s, a, s_next: 0.0,
        actions=gss.Box([-1.0], [3.0]),
        horizon=5,
        **fields,
    )
    return Setup(domain, Options())


def test_the_guide_and_a_controller_are_played_clipped():
    setup = setup_of(guide=lambda s: -2 * s, controllers={"clock": lambda s, steps_left: s * steps_left})
    guide, clock = GUIDE.build(setup), controller_kind("clock").build(setup)
    assert [guide.act(state, 5).action.tolist() for state in (STATE, 8 * STATE)] == [[-0.5], [-1]]
    assert [clock.act(STATE, left).action.tolist() for left in (2, 100)] == [[0.5], [3]]
    assert not GUIDE.takes_budget(Options())


@pytest.mark.parametrize("kind", [RANDOM, GUIDE])
def test_random_actions_are_uniform_and_follow_the_seed(kind):
    agent = kind.build(setup_of())

    def actions(seed):
        agent.reset(seed)
        return [agent.act(STATE, 5).action[0] for _ in range(300)]

    first = actions(2**32 - 1)
    assert first != actions(1) and first == actions(2**32 - 1)
    assert stats.kstest(first, "uniform", (-1, 4)).pvalue > 0.001


def test_an_unknown_controller_is_refused():
    with pytest.raises(gss.InputError, match="Did you mean 'clock'"):
        controller_kind("clok").check(setup_of(controllers={"clock": lambda s, steps_left: s}))
