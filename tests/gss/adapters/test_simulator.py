"""`Domain.from_simulator` against the simulator itself."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gss

KEY = jax.random.key(0)
COMMON = {"name": "own", "actions": gss.Box([-1.0], [1.0]), "horizon": 4}


def simulator(step, reset=lambda key: {"x": 0.0}, **fields):
    return gss.Domain.from_simulator(reset=reset, step=step, **COMMON | fields)


def outcome(domain, state, action, noise=0.0):
    s, a = domain.pack(state), jnp.array([action])
    after = domain.step(s, a, jnp.full(domain.noise_dim, noise))
    return domain.unpack(after), domain.reward(s, a, after), domain.is_terminal(after)


def test_a_pytree_of_floats_integers_and_booleans_steps_as_it_does_itself():
    def step(key, state, action):
        count, (place, lit) = state["count"] + 1, state["parts"]
        after = {"count": count, "parts": (place.T + action[0] * (count % 3), ~lit)}
        return after, jnp.where(lit, place[0, 1], -after["parts"][0].sum()), count >= 5

    domain = simulator(step, lambda key: {"count": jnp.int32(0), "parts": (jnp.eye(2), True)})
    assert (domain.state_dim, domain.noise_dim) == (6, 0)
    ours = jax.jit(lambda state, action: outcome(domain, state, action))

    @settings(max_examples=30, derandomize=True, deadline=None, database=None)
    @given(st.integers(-(2**23), 2**23) | st.integers(0, 6), st.booleans(), st.integers(-8, 8))
    def agrees(count, lit, eighths):
        state = {"count": jnp.int32(count), "parts": (jnp.arange(4.0).reshape(2, 2), jnp.array(lit))}
        found, expected = ours(state, eighths / 8), step(KEY, state, jnp.array([eighths / 8]))
        jax.tree.map(lambda x, y: np.testing.assert_array_equal(x, y, strict=True), found, expected)

    agrees()


def test_a_reward_or_an_end_is_carried_only_if_the_states_cannot_tell_it():
    def step(key, state, action, hidden):
        shown, other = jax.random.normal(key, (2,))
        x = state["x"] + shown
        seen = other if hidden else x
        return {"x": x}, -(seen**2) + action[0], seen > 1

    for hidden, size in (False, 1), (True, 3):
        domain = simulator(lambda *arguments, hidden=hidden: step(*arguments, hidden))
        assert domain.state_dim == size
        assert outcome(domain, {"x": 0.0}, 0.5, noise=2.0) == ({"x": 2.0}, -3.5, True)
        assert outcome(domain, {"x": 0.0}, 0.5, noise=-1.0) == ({"x": -1.0}, -0.5, False)


def test_a_first_state_is_never_done():
    domain = simulator(lambda key, state, action: ({"x": action[0]}, 1.0, action[0] < 0.5))
    assert not domain.is_terminal(domain.initial(KEY)) and outcome(domain, {"x": 0.0}, 0.25)[2]
    domain = simulator(lambda key, state, action: ({"x": (x := state["x"] + action[0])}, 1.0, x < 0.5))
    assert not domain.is_terminal(domain.initial(KEY)) and outcome(domain, {"x": 0.0}, 0.25)[2]


def test_a_zero_that_becomes_a_float_is_not_rounded():
    domain = simulator(lambda key, state, action: ({"x": state["x"] + action[0]}, 0, False), lambda key: {"x": 0})
    assert domain.terminal is None and outcome(domain, {"x": 0.5}, 0.25)[0] == {"x": 0.75}


def test_other_fields_take_the_pytree():
    domain = simulator(
        lambda key, state, action: ({"x": state["x"] + 1}, 1.0, False),
        model=lambda key, state, action: ({"x": state["x"] + jax.random.normal(key)}, 2.0, False),
        guide=lambda state: jnp.array([state["x"]]),
        value=lambda state, steps_left: state["x"] * steps_left,
        terminal=lambda state: state["x"] > 2,
        controllers={"own": lambda state, steps_left: jnp.array([-state["x"]])},
    )
    s, a = domain.pack({"x": 0.5}), jnp.zeros(1)
    assert (domain.guide(s), domain.value(s, 4), domain.controllers["own"](s, 1)) == (0.5, 2, -0.5)
    planned, true = (step(s, a, jnp.full(1, 3.0)) for step in (domain.simulate, domain.step))
    assert [(x[0], domain.reward(s, a, x), domain.is_terminal(x)) for x in (planned, true)] == [
        (3.5, 2, 1),
        (1.5, 1, 0),
    ]


def stay(key, state, action):
    return state, 0.0, False


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"step": lambda key, state, action: (state, 0.0)}, r"must return \(state, reward, done\)"),
        ({"step": lambda key, state, action: ({"y": 1.0}, 0.0, False)}, "Make them the same"),
        ({"step": lambda key, state, action: ({"x": jnp.ones(2)}, 0.0, False)}, r"state\['x'\]` has shape"),
        ({"step": lambda key, state, action: (state, float(action[0]), False)}, r"test_simulator.py:\d+"),
        ({"step": stay, "reset": lambda key: {"rng": key}}, r"state\['rng'\].*the key that `step` is given"),
        ({"step": stay, "reset": lambda key: {}}, "holds no numbers"),
        ({"step": stay, "reward": stay}, "`reward` follows"),
        ({"step": stay, "actions": [0, 1]}, "gss.Box"),
        ({"step": 3}, "must be a function"),
    ],
)
def test_a_faulty_simulator_is_refused_with_its_cause(fields, message):
    with pytest.raises(gss.InputError, match=f"'own'.*{message}"):
        simulator(**fields)


@pytest.mark.parametrize(
    "fields", [{"initial": lambda key: {"x": jnp.ones(1)}}, {"step": lambda s, a, xi: (s + a, -s[0])}]
)
def test_a_plain_domain_points_to_from_simulator(fields):
    plain = {"initial": lambda key: jnp.ones(2), "step": lambda s, a, xi: s, "reward": lambda s, a, x: 0.0}
    with pytest.raises(gss.InputError, match=r"Domain\.from_simulator"):
        gss.Domain(noise_dim=0, **COMMON, **plain | fields)
