import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import gss

FIELDS = {
    "name": "cart",
    "initial": lambda key: jnp.array([1.0, 0.0]),
    "step": lambda s, a, xi: s + jnp.array([s[1], a[0]]) + xi,
    "noise_dim": 2,
    "reward": lambda s, a, s_next: -(s @ s),
    "actions": gss.Box([-1.0], [1.0]),
    "horizon": 40,
}
STATE, ACTION, NOISE = jnp.array([1.0, 2.0]), jnp.array([0.5]), jnp.array([0.0, 1.0])


def cart(**changes):
    return gss.Domain(**FIELDS | changes)


@pytest.mark.parametrize(
    ("field", "value", "cause"),
    [
        ("name", " ", "not empty"),
        ("noise_dim", -1, "at least 0"),
        ("horizon", 0, "at least 1"),
        ("horizon", 2.5, "whole number"),
        ("horizon", True, "whole number"),
        ("actions", ([-1], [1]), "gss.Box"),
        ("discount", 0, "above 0"),
        ("discount", float("nan"), "above 0"),
        ("metric", "mean", "'discounted'"),
        ("best_known", math.inf, "finite"),
        ("bandwidth", [0.1] * 3, "2 numbers"),
        ("bandwidth", -1, "none negative"),
        ("controllers", {1: lambda s, steps_left: s[:1]}, "names to functions"),
        ("planner_defaults", {"dpw": 3}, "dicts of options"),
        ("initial", jnp.zeros(2), "function of (key)"),
        ("initial", lambda: jnp.zeros(2), "called as (key)"),
        ("initial", lambda key: 1.0, "a state is a vector"),
        ("initial", lambda key: jnp.array([1, 0]), "1.0 for 1"),
        ("step", lambda s, a, xi: s[:1], "shape (2,)"),
        ("step", lambda s, a, xi: s * 1j, "real numbers"),
        ("step", lambda s, a, xi: s * math.sin(s[0]), "cannot be traced"),
        ("step", lambda s, a, xi: np.sin(s), "cannot be traced"),
        ("step", lambda s, a, xi: s + xi[2], "reads xi[2], but `noise_dim` gives xi length 2"),
        ("step", lambda s, a, xi: s + a[1], "reads a[1], but `actions`"),
        ("reward", lambda s, a, s_next: s_next[-3], "reads s_next[-3], but `initial`"),
        ("reward", lambda s, a, s_next: -(a**2), "a scalar"),
        ("reward", lambda s, a, s_next: 1.0 if s[0] > 0 else 0.0, "jnp.where"),
        ("reward", lambda s, a, s_next: None, "fails"),
        ("terminal", lambda s: s[0], "comparison"),
        ("terminal", lambda s: s > 1, "a scalar"),
        ("guide", lambda s: s, "shape (1,)"),
        ("model", lambda s, a: s, "(s, a, xi)"),
        ("log_density", lambda s, a, s_next: s, "a scalar"),
    ],
)
def test_a_malformed_field_is_refused_by_name(field, value, cause):
    with pytest.raises(gss.InputError) as refusal:
        cart(**{field: value})
    assert f"`{field}`" in str(refusal.value) and cause in str(refusal.value)


def test_an_error_names_the_users_line_and_controller():
    def brake(s, steps_left):
        return s[:1] * float(steps_left)

    line = brake.__code__.co_firstlineno + 1
    with pytest.raises(gss.InputError, match=rf"controllers\['brake'\].*test_domain.py:{line}"):
        cart(controllers={"brake": brake})


def test_what_people_write_is_accepted():
    domain = cart(
        initial=lambda key: [1.0, 0.0],
        step=lambda s, a, xi: [s[-2], s[jnp.argmax(s)] + s[jnp.where(s[0] > 0, 0, 1)]],
        reward=lambda s, a, s_next: -1,
        horizon=np.int64(3),
        bandwidth=0.1,
    )
    assert domain.state_dim == 2
    np.testing.assert_array_equal(domain.simulate(STATE, ACTION, NOISE), [1, 3])


def test_planners_simulate_by_the_model_if_there_is_one():
    np.testing.assert_array_equal(cart().simulate(STATE, ACTION, NOISE), [3, 3.5])
    np.testing.assert_array_equal(cart(model=lambda s, a, xi: -s).simulate(STATE, ACTION, NOISE), [-1, -2])


def test_terminal_is_optional():
    assert not cart().is_terminal(STATE)
    assert jax.jit(cart(terminal=lambda s: s[1] > 1).is_terminal)(STATE)


def test_the_guide_is_clipped_or_replaced():
    assert cart(guide=lambda s: -5 * s[:1]).guide_action(STATE, ACTION) == -1
    assert cart(guide=lambda s: s[:1], actions=gss.Finite([[0.0], [1.5]])).guide_action(STATE) == 1.5
    assert cart().guide_action(STATE, ACTION) == 0.5
    with pytest.raises(ValueError, match="no guide"):
        cart().guide_action(STATE)
