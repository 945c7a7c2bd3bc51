"""`gss.rollout` against a Python loop and closed forms."""

import shutil

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import gss
from gss.compiler import fallback

WALK = gss.Domain(
    name="walk",
    initial=lambda key: jnp.zeros(1),
    step=lambda state, action, noise: state + action + noise,
    noise_dim=1,
    reward=lambda state, action, after: (after - state)[0],
    actions=gss.Box([-1.0], [1.0]),
    horizon=6,
    discount=0.5,
    terminal=lambda state: state[0] >= 3,
)
needs_a_compiler = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")


@pytest.fixture(params=[pytest.param("1", marks=needs_a_compiler), "0"], ids=["c", "xla"])
def compiled(request, monkeypatch):
    monkeypatch.setenv("GSS_BENCH_KERNEL", request.param)

    def build(function, *arguments):
        traced = jax.jit(function).trace(*arguments)
        assert ("c_kernel" in str(traced.jaxpr)) == (request.param == "1")
        return traced.lower().compile()

    return build


def test_clipped_steps_earn_a_geometric_sum_until_the_end(compiled):
    starts, calm = np.float32([[-9, -1, 0, 2, 3, 7]]), np.zeros((6, 1, 1), np.float32)
    play = compiled(lambda steps: gss.rollout(WALK, lambda t, state: jnp.full(1, 5.0), starts, calm, steps), 0)
    for steps in (0, 3, 6, 9):
        played, lengths = play(steps), np.clip(3 - starts[0], 0, min(steps, 6))
        going = starts[0] + lengths < 3
        np.testing.assert_array_equal(played.lengths, lengths)
        np.testing.assert_allclose(played.returns, 2 - 2 * 0.5**lengths)
        np.testing.assert_allclose(played.weights, going * 0.5**lengths)
        np.testing.assert_array_equal(played.states[0][going], (starts[0] + lengths)[going])
        assert played.recorded is None


@pytest.mark.parametrize("pooled", [False, True])
def test_records_and_inputs_are_those_of_a_python_loop(compiled, pooled):
    rng = np.random.default_rng(0)
    starts, noise, pushes = (np.float32(rng.normal(1, 1, shape)) for shape in [(1, 3, 7), (6, 1, 1, 7), (6, 1, 3, 1)])

    def policy(t, state, push):
        return push - 0.1 * t * state

    def record(step):
        return jnp.stack([step.t, step.state[0], step.action[0], step.reward, step.weight])

    played = compiled(
        lambda steps: gss.rollout(WALK, policy, starts, noise, steps, [pushes], record, pooled=pooled), 0
    )(5)
    records = np.zeros((6, 5, 3, 7))
    for i, j in np.ndindex(3, 7):
        state = starts[0, i, j]
        for t in range(5):
            if state >= 3:
                break
            action = policy(t, state, pushes[t, 0, i, 0])
            move = np.clip(action, -1, 1) + noise[t, 0, 0, j]
            records[t, :, i, j] = t, state, action, 0.5**t * move, 0.5**t
            state += move
    np.testing.assert_allclose(played.recorded, records.sum(axis=2) if pooled else records, atol=1e-5)
    np.testing.assert_allclose(played.returns, records[:, 3].sum(axis=0), atol=1e-5)
    np.testing.assert_array_equal(played.lengths, (records[:, 4] > 0).sum(axis=0))


@pytest.mark.parametrize(
    ("starts", "noise", "action", "pooled", "culprit"),
    [
        ((5, 1), (6, 1, 1), (1,), False, "`starts`"),
        ((1,), (6, 1), (1,), False, "`starts`"),
        ((1, 5), (6, 1, 5), (1,), True, "`pooled`"),
        ((1, 5), (6, 2, 5), (1,), False, "`noise`"),
        ((1, 5), (6, 1, 4), (1,), False, "`noise`"),
        ((1, 5), (6, 1), (1,), False, "`noise`"),
        ((1, 5), (6, 1, 5), (2,), False, "policy"),
        ((1, 5), (6, 1, 5), (), False, "policy"),
    ],
)
def test_a_wrong_shape_gives_one_clear_error(starts, noise, action, pooled, culprit, monkeypatch, caplog):
    monkeypatch.setattr(fallback, "_reported", set())
    with pytest.raises(gss.InputError, match=culprit):
        gss.rollout(WALK, lambda t, state: jnp.zeros(action), np.zeros(starts), np.zeros(noise), 6, pooled=pooled)
    assert "cannot use" not in caplog.text
