"""Whole plans against exact action values, and the planner's contract."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import norm

import gss
from gss.compiler import tiles

from .lq import LQ

KEY = jax.random.key(0)


def riccati_q(state, actions, steps):
    """V(s) = -p s² - c."""
    p = c = 0.0
    for _ in range(steps - 1):
        gain = 1 + 0.9 * p
        p, c = 0.5 * gain / (gain + 0.5), 0.16 * gain + 0.9 * c
    return -(1 + 0.9 * p) * ((state + actions) ** 2 + 0.16) - 0.5 * actions**2 - 0.9 * c


def test_root_values_approach_riccati_as_the_width_grows():
    errors = []
    for width in (16, 128, 1024):
        planner = gss.Planner(LQ, width=width, n_actions=32, depth=4)
        plans = jax.vmap(planner.plan, (None, 0))(jnp.ones(1), jax.random.split(KEY, 12))
        actions = np.asarray(plans.actions[..., 0])
        errors.append(np.abs(plans.q_values - riccati_q(1.0, actions, 4))[np.abs(actions + 0.7) < 1].mean())
    assert errors[0] > 1.5 * errors[1] > 2.25 * errors[2]
    assert errors[2] < 0.04
    np.testing.assert_allclose(plans.action[:, 0], -0.72, atol=0.15)
    np.testing.assert_allclose(plans.value, plans.q_values.max(axis=1), rtol=1e-5)  # to float32's rounding
    assert (plans.ess > 100).all() and (plans.overlap > 0.85).all() and (plans.max_ratio > 1).all()


def test_one_trace_serves_every_state_and_nothing_looks_past_the_episode():
    traces = []

    def tail(state, steps_left):
        traces.append(1)
        return 1000.0 * steps_left

    planner = gss.Planner(dataclasses.replace(LQ, horizon=9), [1500, 300, 300], [16, 24, 24], tail=tail)
    for steps_left in (1, 2, 3):
        plan = planner.plan([0.5], KEY, steps_left)
        np.testing.assert_allclose(plan.q_values[0], riccati_q(0.5, plan.actions[0, 0], steps_left), atol=0.08)
        assert np.count_nonzero(plan.ess) == steps_left
    assert float(planner.plan(np.ones(1), jax.random.key(1), jnp.int32(5)).value) == pytest.approx(1458, abs=3)
    assert float(planner.plan([0.5], KEY, 0).value) == 0
    assert len(traces) == 1
    assert [len(layer) for layer in planner.graph([0.5], KEY, 2).states] == [1, 1500, 300]


def test_the_stochastic_mesh_matches_dynamic_programming_beside_a_cliff():
    moves = np.array([-0.5, 0.0, 0.5])
    domain = dataclasses.replace(
        LQ,
        actions=gss.Finite(moves[:, None]),
        reward=lambda s, a, x: jnp.where(x[0] > 1.5, -3.0, x[0]) + 0 * jnp.sqrt(1.5 - s[0]) * x[0],
        terminal=lambda s: s[0] > 1.5,
    )
    grid = np.linspace(-6, 6, 1200, endpoint=False) + 0.005

    def q_values(states, values):
        chances = norm.pdf(grid, (states[:, None] + moves)[..., None], 0.4) * 0.01
        return chances @ np.where(grid > 1.5, -3.0, grid + 0.9 * values)

    values = np.zeros_like(grid)
    for _ in range(3):
        values = q_values(grid, values).max(axis=1)
    mesh = gss.stochastic_mesh(domain, 1000, mean=0.7, std=1.0)
    plans = jax.jit(lambda keys: jax.lax.map(lambda key: mesh.plan(jnp.ones(1), key), keys))(jax.random.split(KEY, 20))
    np.testing.assert_array_equal(plans.actions[0, :, 0], moves)
    np.testing.assert_allclose(plans.q_values.mean(axis=0), q_values(np.ones(1), values)[0], atol=0.08)
    assert float(mesh.plan([2.0], KEY).value) == 0


def test_the_papers_options_together_stay_near_the_exact_values():
    planner = gss.Planner(LQ, 600, 24, 2, state_proposal=gss.FittedGaussian(0.8, 1.3), direct_sample=True)
    plan = planner.plan([1.0], KEY)
    assert float(plan.value) == pytest.approx(riccati_q(1.0, -0.72, 4), abs=0.12)
    assert plan.work > 600 * 24 * 3  # a sample and two rollout steps for each pair


def test_a_user_can_supply_all_four_parts():
    class Parts:
        def propose(self, model, key, states, n_actions):
            return jnp.broadcast_to(jnp.arange(2.0)[:, None], (len(states), 2, 1))

        def sample(self, model, key, pairs, width):
            return pairs.states[:1] + jnp.arange(width)[:, None], jnp.zeros(width)

        def values(self, model, key, states, steps_left):
            return states[:, 0] * steps_left

        def estimate(self, model, key, pairs, successors):
            return pairs.actions[:, 0] + successors.values.sum()

    parts = Parts()
    planner = gss.Planner(LQ, 3, 2, 1, action_proposal=parts, state_proposal=parts, tail=parts, backup=parts)
    np.testing.assert_allclose(planner.plan([1.0], KEY).q_values, [18, 19])


def sizes(jaxpr):
    for equation in jaxpr.eqns:
        yield from (getattr(variable.aval, "size", 0) for variable in equation.outvars)
        for inner in jax.extend.core.jaxprs_in_params(equation.params):
            yield from sizes(inner)


@pytest.mark.parametrize("backup", ["snis", "mom", "kde", "nearest", "learned"])
def test_no_edge_matrix_is_held_whole(backup):
    planner = gss.Planner(LQ, 2048, 64, 3, backup=backup)
    assert max(sizes(jax.make_jaxpr(planner.plan)(jnp.ones(1), KEY).jaxpr)) < 2048 * 64 * 2048 / 100


@pytest.mark.parametrize("backend", ["cpu", "gpu"])
def test_the_program_for_a_gpu_needs_no_cpu_kernel(backend, monkeypatch):
    """As it is traced on a machine with a GPU, and as it is exported from one without."""
    monkeypatch.setattr(jax, "default_backend", lambda: backend)
    planner = gss.Planner(LQ, 32, 4, 2)
    module = jax.export.export(jax.jit(planner.plan), platforms=["cuda"])(jnp.ones(1), KEY).mlir_module()
    assert "stablehlo.exponential" in module and "@gss_" not in module
    assert ("inlineable" in module) == (backend == "cpu")  # the fences are for XLA's CPU compiler


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"width": 0}, "`width` must be a whole number"),
        ({"width": [4, 4], "depth": 3}, "`width` has 2 entries but `depth` is 3"),
        ({"backup": "snsi"}, "Did you mean 'snis'"),
        ({"backup": object()}, "gss.Backup"),
        ({"tail": "zeros"}, "Did you mean 'zero'"),
        ({"density": "exact"}, "has no `log_density`"),
        ({"bandwidth": [1, 2]}, "`bandwidth` must be one number or 1"),
        ({"backup": "kde", "bandwidth": 0}, "above 0 in every coordinate"),
        ({"backup": "nearest", "direct_sample": True}, "`direct_sample`"),
        ({"action_proposal": gss.ActionMixture(counts=[0, 1, 1, 1])}, "add up to n_actions = 64"),
        ({"action_proposal": gss.ActionMixture([[9.0]])}, "`primitives`"),
        ({"state_proposal": gss.FixedGaussian(0, -1)}, "std above 0"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(gss.InputError, match=message):
        gss.Planner(LQ, **arguments)


def test_bad_calls_are_named():
    with pytest.raises(gss.InputError, match=r"`state` has shape \(2,\)"):
        gss.Planner(LQ).plan([1.0, 2.0], KEY)
    with pytest.raises(gss.InputError, match="`key` must be one JAX key"):
        gss.Planner(LQ).plan([1.0], 0)
    with pytest.raises(gss.InputError, match="tail function's value has shape"):
        gss.Planner(LQ, 4, 2, 1, tail=lambda s, steps_left: s).plan([1.0], KEY)


def test_a_key_gives_the_same_plan_on_any_number_of_cores(monkeypatch):
    monkeypatch.setattr(tiles, "_CPU_TILE", 32 * 16)  # 11 tiles of rollouts, which 3 cores cannot share evenly
    plans = []
    for cores in (1, 3):
        monkeypatch.setattr(tiles, "cores", lambda cores=cores: cores)
        planner = gss.Planner(gss.domains.load("windy-cliff"), 170, 4, 1)
        plans.append(planner.plan(planner.domain.initial(jax.random.key(0)), jax.random.key(1)))
    np.testing.assert_array_equal(plans[0].q_values, plans[1].q_values)


def test_a_worker_that_cannot_be_pinned_keeps_to_its_number_of_cores(monkeypatch):
    monkeypatch.delattr("os.sched_getaffinity", raising=False)
    monkeypatch.setattr("os.cpu_count", lambda: 8)
    monkeypatch.setenv("NPROC", "2")
    assert tiles.cores() == 2
