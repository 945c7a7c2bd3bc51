"""A domain's `heuristic` ends every planner's lookahead, with the right steps left and the right discount."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import gss
from baselines.agent import Setup
from benchmarks.planners import registry
from benchmarks.results import fingerprints
from gss.mpc import ilqg

HORIZON, LOOKAHEAD, DISCOUNT = 40, 2, 0.7
BEST = DISCOUNT**LOOKAHEAD  # the first push, whose effort costs half its square and whose effect is worth 1 in the end
PUSH = gss.Domain(
    name="push",
    initial=lambda key: jnp.zeros(1),
    step=lambda s, a, xi: s + a + 0.001 * xi,
    noise_dim=1,
    reward=lambda s, a, x: -(a[0] ** 2) / 2,
    actions=gss.Box([-1.0], [1.0]),
    horizon=HORIZON,
    discount=DISCOUNT,
    guide=lambda s: jnp.zeros(1),
    heuristic=lambda s, left: jnp.where(left == HORIZON - LOOKAHEAD, s[0], -s[0]),
)
TREE = {"depth": 1, "lookahead": LOOKAHEAD, "iterations": 3000, "exploration_constant": 0.1}
SEQUENCES = {"lookahead": LOOKAHEAD, "iterations": 20}
GSS = {"lookahead": LOOKAHEAD, "reach": LOOKAHEAD, "passes": 8}


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("dpw", TREE),
        ("dpw", TREE | {"lookahead": None, "rollout_max_depth": 1}),
        ("cem", SEQUENCES),
        ("policy-gradient", SEQUENCES | {"iterations": 200}),
        ("gss", GSS | {"without": ["graph-backup", "learned-policy", "ilqg"]}),
        ("gss-paper", {"width": 64, "depth": 1, "rollout_steps": 1, "direct_sample": True, "scenarios": 2}),
        ("gss-paper", {"width": 64, "depth": 1, "rollout_steps": 1, "direct_sample": True}),
        ("sparse-sampling", {"width": 1, "n_actions": 64, "depth": LOOKAHEAD, "tail": "zero"}),
    ],
)
def test_a_planner_pushes_as_hard_as_the_heuristic_pays_for(name, options):
    kind = registry.built_in(name)
    agent = kind.build(Setup(PUSH, kind.options(**options), None, kind.backends[-1]))
    agent.reset(0)
    assert agent.act(np.zeros(1), HORIZON).action[0] == pytest.approx(BEST, abs=0.12)


def test_ilqg_takes_it_as_its_last_cost():
    step = jax.jit(lambda last: ilqg.step(PUSH, last, jnp.zeros(1), HORIZON, jnp.zeros((LOOKAHEAD, 1)))[0])
    found = ilqg.init(PUSH, LOOKAHEAD)
    for _ in range(5):
        found = step(found)
    np.testing.assert_allclose(found.regulator.actions[:, 0], [BEST, DISCOUNT], atol=0.01)


def test_the_kept_graph_starts_its_backward_pass_from_it():
    """Each step pays 1, and the heuristic thinks that it pays 3."""
    long = dataclasses.replace(
        PUSH, reward=lambda s, a, x: 1.0, horizon=600, discount=1.0, heuristic=lambda s, left: 3.0 * left
    )
    planner = gss.GraphPlanner(long, width=32)
    for left, expected in ((600, 511 + 3 * 89), (500, 500)):
        planner.plan([0.0], left, passes=1)
        nodes, values, _, depth = jax.device_get(planner._growth.graph)
        np.testing.assert_allclose(values.layers[depth % len(values.layers), : nodes.total], expected, rtol=1e-3)


def test_it_counts_for_nothing_in_a_terminal_state_or_at_the_horizon():
    ending = dataclasses.replace(PUSH, terminal=lambda s: s[0] > 1, heuristic=lambda s, left: 10.0 / left)
    planner = gss.Planner(ending, width=8, n_actions=4, depth=1, tail=gss.Rollout(0), backup="learned")
    values = [planner.plan([x], jax.random.key(0), left).value for x, left in ((-5, 3), (-5, 1), (0.9999, 1))]
    np.testing.assert_allclose(values, [DISCOUNT * 5, 0, 0], atol=1e-3)
    assert gss.Rollout(0).values(planner._model, jax.random.key(0), jnp.array([[2.0], [0.0]]), 5).tolist() == [0, 2]


def test_it_is_part_of_the_fingerprint_and_descriptions_are_not():
    def fingerprint(**changes):
        return fingerprints.of_domain(dataclasses.replace(PUSH, **changes), str)

    assert len({fingerprint(), fingerprint(heuristic=None), fingerprint(heuristic=lambda s, left: s[0])}) == 3
    assert fingerprint(outcomes={"far": lambda s: s[0] > 1}, state_names=["x"]) == fingerprint()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"heuristic": lambda s, left: s}, "`heuristic` returns shape"),
        ({"outcomes": [lambda s: s[0]]}, "`outcomes` must be a dict"),
        ({"outcomes": {"far": lambda s: s > 1}}, "make it return a scalar"),
        ({"state_names": "x"}, "must be a list of names"),
        ({"state_names": ["x", "v"]}, "has 2 names, but a state has 1"),
    ],
)
def test_malformed_fields_are_refused_by_name(changes, message):
    with pytest.raises(gss.InputError, match=message):
        dataclasses.replace(PUSH, **changes)


def test_a_built_in_domains_descriptions_do_not_follow_it_to_other_states():
    cliff = gss.domains.load("windy-cliff")
    assert list(dataclasses.replace(cliff, horizon=5).outcomes) == ["fell", "arrived"]
    fields = {name: getattr(PUSH, name) for name in ("initial", "step", "noise_dim", "reward", "actions", "guide")}
    other = dataclasses.replace(cliff, **fields, terminal=None, value=None, controllers={})
    assert other.state_names is None and not other.outcomes


def test_a_simulators_fields_take_its_own_state():
    domain = gss.Domain.from_simulator(
        name="count",
        reset=lambda key: {"x": 0.0},
        step=lambda key, s, a: ({"x": s["x"] + a[0]}, jax.random.normal(key), False),
        actions=gss.Box([0.0], [1.0]),
        horizon=3,
        heuristic=lambda s, left: s["x"] * left,
        outcomes={"far": lambda s: s["x"] > 1},
        state_names=["x"],
    )
    state = domain.pack({"x": 2.0})
    assert domain.heuristic_value(state, 3) == 6 and domain.outcomes["far"](state)
    assert list(domain.state_names) == ["x", "last reward"]
