"""`Domain.from_mjx` against Gymnasium's own environments."""

from pathlib import Path

import gymnasium
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import gss
from gss.compiler import builder
from gss.compiler.domains import lower_domain

EXAMPLES = Path(__file__).parents[3] / "examples" / "mujoco_models.py"
SLIDER = """
<mujoco><option timestep="0.1"/><worldbody><body><joint name="x" type="slide" axis="1 0 0"/>
<geom size="0.1" mass="1"/></body></worldbody><actuator><motor joint="x" %s/></actuator></mujoco>
"""


@pytest.mark.parametrize(("function", "name"), [("inverted_pendulum", "InvertedPendulum-v5"), ("hopper", "Hopper-v5")])
def test_a_batch_of_steps_is_gymnasiums(function, name):
    domain, environment = gss.domains.load(f"{EXAMPLES}:{function}"), gymnasium.make(name).unwrapped
    environment.reset(seed=0)
    environment.action_space.seed(0)
    rows = []
    while not (rows and rows[-1][-1]):
        before, action = environment.state_vector(), 0.3 * environment.action_space.sample()
        _, reward, done, *_ = environment.step(action)
        rows.append((before, action, environment.state_vector(), reward, done))
    s, a, *expected = map(np.array, zip(*rows, strict=True))

    def outcome(s, a):
        after = domain.step(s, a, jnp.zeros(0))
        return after, domain.reward(s, a, after), domain.is_terminal(after)

    assert len(rows) > 5
    for found, truth in zip(jax.jit(jax.vmap(outcome))(s, a), expected, strict=True):
        np.testing.assert_allclose(found, truth, atol=2e-3)
    if function == "inverted_pendulum":  # one step alone is MJX's, which takes long to compile for the hopper
        np.testing.assert_allclose(jax.jit(outcome)(s[-1], a[-1])[0], expected[0][-1], atol=1e-4)


def test_noise_acts_on_the_controls():
    domain = gss.Domain.from_mjx(
        SLIDER % 'ctrlrange="-2 2"', reward=lambda s, a, x: -(x[1] ** 2), horizon=1, frame_skip=5, action_noise=0.4
    )
    after = jax.vmap(domain.step)(jnp.array([[0.0, 1.0], [jnp.nan, 0]]), jnp.ones((2, 1)), jnp.ones((2, 1)))
    assert after[0, 1] == pytest.approx(1 + 0.5 * 1.4) and jnp.isnan(after[1]).all()


def test_a_model_too_large_for_the_trees_is_not_blamed_on_a_line_of_mjx(monkeypatch):
    monkeypatch.setattr(builder, "MAX_OPERATIONS", 10)
    domain = gss.Domain.from_mjx(SLIDER % 'ctrlrange="-2 2"', reward=lambda s, a, x: 0.0, horizon=1)
    with pytest.raises(gss.InputError, match=r"operations inside the simulator\. .* a simpler `model`"):
        lower_domain(domain)


@pytest.mark.parametrize(
    ("source", "fields", "message"),
    [
        (SLIDER % "", {}, "ctrlrange"),
        ("<mujoco><nothing/></mujoco>", {}, "cannot load"),
        ("no/such.xml", {}, "cannot load"),
        (3, {}, "mujoco.MjModel"),
        (SLIDER % 'ctrlrange="-1 1"', {"action_noise": [1, 2]}, "one number or 1"),
        (SLIDER % 'ctrlrange="-1 1"', {"initial": lambda key: jnp.zeros(3)}, "of length 2"),
    ],
)
def test_a_faulty_model_is_refused_with_its_cause(source, fields, message):
    with pytest.raises(gss.InputError, match=message):
        gss.Domain.from_mjx(source, reward=lambda s, a, x: 0.0, horizon=3, **fields)
