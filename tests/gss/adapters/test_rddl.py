"""The `rddl/` domains against pyRDDLGym's own simulator, which is written in NumPy."""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import gss
from gss.adapters import rddl
from gss.compiler.domains import lower_domain
from gss.loading.references import resolve
from tests.gss.compiler.forms import compile_programs

PARAMS = {
    "Reservoir": {},
    "HVAC": {"bounds": {"fan-in": [0, 5], "heat-input": [0, 20]}},
    "PowerGen": {},
    "MarsRover": {},
}
DRAWS, STEPS = 300, 4
SWITCHES = """
domain switches {
    types { lamp: object; };
    pvariables {
        lit(lamp): { state-fluent, bool, default = false };
        flip(lamp): { action-fluent, bool, default = false };
    };
    cpfs { lit'(?l) = lit(?l) | flip(?l); };
    reward = sum_{?l: lamp} [lit'(?l)];
    termination { forall_{?l: lamp} [lit(?l)]; };
    %s
}
"""
INSTANCE = """
non-fluents lamps { domain = switches; objects { lamp: {a, b, c}; }; }
instance first { domain = switches; non-fluents = lamps; max-nondef-actions = 1; horizon = 5; discount = 0.9; }
"""


@pytest.fixture(autouse=True)
def _installed(extra):
    extra("pyRDDLGym_jax")


@pytest.mark.parametrize("name", PARAMS)
def test_successors_and_rewards_have_the_law_of_pyrddlgyms(name):
    from pyRDDLGym.core.simulator import RDDLSimulator

    domain, model = gss.domains.load(f"rddl/{name}_ippc2023/1", **PARAMS[name]), rddl.read(f"{name}_ippc2023/1")
    simulator = RDDLSimulator(model, rng=np.random.default_rng(0), keep_tensors=True)
    start, s = simulator.reset()[0], domain.initial(jax.random.key(0))
    jax.tree.map(lambda x, y: np.testing.assert_allclose(x, y, rtol=1e-6), domain.unpack(s), start)
    assert domain.horizon == model.horizon == 100
    lowered, size = compile_programs(lower_domain(domain)), sum(map(np.size, start.values()))
    ours = jax.jit(
        jax.vmap(lambda s, a, xi: jnp.append(x := domain.step(s, a, xi), domain.reward(s, a, x)), (None, None, 0))
    )
    noise = np.random.default_rng(1).normal(size=(DRAWS, domain.noise_dim)).astype(np.float32)

    def theirs(state, a):
        simulator.subs.update(state)
        actions, rest = {}, iter(a)
        for fluent in model.action_fluents:
            default = np.asarray(simulator.noop_actions[fluent])
            values = np.fromiter(rest, float, default.size).reshape(default.shape)
            actions[fluent] = values > 0.5 if default.dtype == bool else values
        after, reward, _ = simulator.step(actions)
        return np.hstack([*map(np.ravel, jax.tree.leaves(after)), reward])

    for a in np.asarray(domain.actions.sample(jax.random.key(1), (STEPS,))):
        state, whole = jax.device_get(domain.unpack(s)), np.asarray(ours(s, a, noise), float)
        found, expected = whole[:, [*range(size), -1]], np.array([theirs(state, a) for _ in range(DRAWS)])
        spread, rounding = (
            np.maximum(found.std(axis=0), expected.std(axis=0)),
            1e-4 * (1 + np.abs(expected).max(axis=0)),
        )
        assert (np.abs(found.mean(axis=0) - expected.mean(axis=0)) <= 4 * spread * (2 / DRAWS) ** 0.5 + rounding).all()
        quartiles = [np.quantile(x, [0.25, 0.75], axis=0) for x in (found, expected)]
        assert (np.abs(quartiles[0] - quartiles[1]) <= 0.5 * spread + rounding).all()
        np.testing.assert_allclose(lowered["step"](s, a, noise[0]), whole[0, :-1], rtol=1e-3, atol=1e-3)
        s = jnp.asarray(whole[0, :-1])


def test_a_boolean_beside_real_actions_is_a_coordinate_from_0_to_1():
    domain = gss.domains.load("rddl/MarsRover_ippc2023/1")
    assert isinstance(domain.actions, gss.Box) and (domain.actions.low[-1], domain.actions.high[-1]) == (0, 1)
    s, xi = domain.initial(jax.random.key(0)), jnp.zeros(0)
    actions = [jnp.zeros(domain.actions.dim).at[-1].set(level) for level in (0, 0.4, 0.6, 1)]
    off, low, high, on = (domain.reward(s, a, domain.step(s, a, xi)) for a in actions)
    assert off == low != high == on


@pytest.mark.parametrize(
    ("name", "params", "message"),
    [
        ("HVAC_ippc2023/1", {}, "does not bound the action 'fan-in' or 'heat-input'.*`bounds`"),
        ("HVAC_ippc2023/1", {"bounds": {"fan": [0, 1]}}, "Did you mean 'fan-in'"),
        ("HVAC_ippc2023/1", {"bounds": {"fan-in": 3}}, r"\[low, high\]"),
        ("Reservoir_ippc2023", {}, "names no instance"),
        ("Reservoir_ippc2023/9", {}, "Choose from: 1, 2, 3, 4, 5"),
        ("Resevoir_ippc2023/1", {}, "Did you mean 'Reservoir_ippc2023'"),
    ],
)
def test_what_is_missing_is_asked_for(name, params, message):
    with pytest.raises(gss.InputError, match=message):
        gss.domains.load(f"rddl/{name}", **params)


def test_a_folder_of_ones_own_with_few_boolean_actions(tmp_path):
    (tmp_path / "instance1.rddl").write_text(INSTANCE)
    (tmp_path / "domain.rddl").write_text(SWITCHES % "")
    domain = gss.domains.load(f"rddl/{tmp_path}/1")
    assert domain.actions.values.tolist() == [[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]]
    plan = gss.Planner(domain, width=64, depth=3, tail="zero").plan(jnp.zeros(3), jax.random.key(0))
    assert plan.value == pytest.approx(1 + 0.9 * 2 + 0.81 * 3, abs=0.3)
    assert domain.is_terminal(jnp.ones(3))

    (tmp_path / "domain.rddl").write_text(
        SWITCHES % "action-preconditions { forall_{?l: lamp} [flip(?l) => ~lit(?l)]; };"
    )
    with pytest.raises(gss.InputError, match="preconditions = false"):
        gss.domains.load(f"rddl/{tmp_path}/1")
    assert gss.domains.load(f"rddl/{tmp_path}/1", preconditions=False).state_dim == 3

    (tmp_path / "domain.rddl").write_text("domain switches {")
    with pytest.raises(gss.InputError, match="rddl/"):
        gss.domains.load(f"rddl/{tmp_path}/1")


def test_the_jaxplan_example_drains_a_reservoir_that_is_too_full():
    domain = gss.domains.load("rddl/Reservoir_ippc2023/1")
    planner = resolve(f"{Path(__file__).parents[3]}/examples/jaxplan.py:JaxPlan")(domain, budget=0.2)
    planner.reset(0)
    state = np.array([60.0, 139.0])  # the second should stay below 128.8
    actions = [planner.act(state, 100) for _ in range(4)]
    assert all(map(domain.actions.contains, actions)) and actions[-1][1] > 1
