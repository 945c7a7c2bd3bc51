"""The field's other planners, on problems whose answers are known."""

import dataclasses
import functools

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import gss
from baselines.agent import Setup
from baselines.trees.rivals import shared, uct
from benchmarks.planners import registry
from gss.errors import CannotRun

RIVALS = ["uct", "kr-uct", "voot", "vg-uct", "poly-hoot", "cmcgs"]
START = np.zeros(1)
# Moves cost their square, and so does the distance from 1.2 after the second. The best first move is 0.4, while the
# best if the guide made the second would be 0.6.
MOVES = gss.Domain(
    name="moves",
    initial=lambda key: jnp.zeros(2),
    step=lambda s, a, xi: s + jnp.array([a[0] + 0.02 * xi[0], 1.0]),
    noise_dim=1,
    reward=lambda s, a, x: -(a[0] ** 2) - s[1] * (x[0] - 1.2) ** 2,
    actions=gss.Box([-1.0], [1.0]),
    horizon=2,
    guide=lambda s: jnp.zeros(1),
)


@functools.cache
def bandit(noise=0.0, dim=1):
    """One step, which pays most for 0.37 in each coordinate."""
    return gss.Domain(
        name="bandit",
        initial=lambda key: jnp.zeros(1),
        step=lambda s, a, xi: s - jnp.sum((a - 0.37) ** 2) + noise * xi.sum(),
        noise_dim=int(noise > 0),
        reward=lambda s, a, x: x[0],
        actions=gss.Box([-1.0] * dim, [1.0] * dim),
        horizon=1,
    )


def built(name, domain, **options):
    kind = registry.built_in(name)
    setup = Setup(domain, kind.options(**options), backend="native")
    kind.check(setup)
    return kind.build(setup)


def decisions(agent, state, steps_left, seeds=8):
    return np.array([agent.reset(seed) or agent.act(state, steps_left).action for seed in range(seeds)])


def root_of(agent):
    root = agent.tree.state_nodes[0]
    children = agent.tree.action_nodes[root["first"] : root["first"] + root["length"]]
    return agent.tree.actions[children["action"]], children


@pytest.mark.parametrize("name", RIVALS)
def test_it_plans_two_steps_ahead_and_repeats_itself_from_a_seed(name):
    options = {
        "voot": {"iterations": 30_000, "reevaluations": 300},
        "vg-uct": {"iterations": 300_000},
        "poly-hoot": {"iterations": 300_000, "partition_depth": 5},
    }.get(name, {"iterations": 30_000})
    domain = dataclasses.replace(MOVES, step=lambda s, a, xi: s + jnp.array([a[0], 1.0]), noise_dim=0)
    agent = built(name, domain, **options)
    found = decisions(agent, np.zeros(2), 2)
    assert found.mean() == pytest.approx(0.4, abs=0.08)
    np.testing.assert_array_equal(found[:2], decisions(agent, np.zeros(2), 2, seeds=2))


@pytest.mark.parametrize("name", RIVALS)
def test_it_finds_the_best_arm_through_noise_and_survives_a_full_tree(name):
    assert np.abs(decisions(built(name, bandit(0.1, 2), iterations=5000), START, 1) - 0.37).mean() < 0.12
    small = built(name, MOVES, iterations=500, **({"memory": 10} if name == "cmcgs" else {"max_nodes": 3}))
    assert MOVES.actions.contains(small.act(np.zeros(2), 2).action)


@pytest.mark.parametrize("name", RIVALS)
def test_a_finite_set_is_kept_to_or_refused(name):
    domain = dataclasses.replace(bandit(0.1), actions=gss.Finite([[-1.0], [0.3], [1.0]]))
    if name in ("vg-uct", "poly-hoot", "cmcgs"):
        with pytest.raises(CannotRun, match="needs a box"):
            built(name, domain, iterations=1)
    else:
        assert (decisions(built(name, domain, iterations=500), START, 1) == 0.3).all()


@pytest.mark.parametrize("name", [*RIVALS, "policy-gradient"])
def test_the_search_space_gives_valid_options(name):
    optuna = pytest.importorskip("optuna")
    kind, study = registry.built_in(name), optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    domain = gss.domains.load("storage", count=3)
    drawn = [kind.options(**kind.search_space(study.ask(), domain)) for _ in range(30)]
    assert any(options.lookahead >= domain.horizon - 10 and getattr(options, "depth", 1) <= 2 for options in drawn)


@pytest.mark.parametrize(("name", "options"), [("uct", {}), ("dpw", {"k_state": 1e9})])
def test_a_shallow_trees_rollouts_go_on_to_the_lookahead_or_the_episodes_end(name, options):
    agent = built(name, dataclasses.replace(MOVES, horizon=9), iterations=100, depth=1, lookahead=4, **options)
    assert [agent.act(np.zeros(2), steps_left).work for steps_left in (9, 3)] == [400, 300]


def test_the_exploration_constant_is_the_spread_of_returns_in_any_units():
    exact = np.std((np.linspace(-1, 1, 10_001) - 0.37) ** 2)
    for unit in (1e-3, 1e3):
        domain = dataclasses.replace(bandit(), reward=lambda s, a, x, unit=unit: unit * x[0])
        assert shared.exploration_constant(Setup(domain, uct.UCTOptions())) == pytest.approx(unit * exact, rel=0.1)


def test_a_grid_holds_the_bounds_and_is_refused_when_it_is_huge():
    assert uct.actions_of(gss.Box([0.0, 1.0], [1.0, 1.0]), 3).tolist() == [[0, 1], [0.5, 1], [1, 1]]
    with pytest.raises(CannotRun, match="Lower `points`"):
        uct.actions_of(gss.Box([0.0] * 20, [1.0] * 20), None)


def test_kr_uct_holds_the_kernel_regression_of_all_returns():
    agent = built("kr-uct", bandit(0.1), iterations=400)
    agent.act(START, 1)
    actions, children = root_of(agent)
    weights = stats.norm.pdf(actions - actions.T, scale=0.2) / stats.norm.pdf(0, scale=0.2) * children["visits"]
    expected = np.stack([weights.sum(axis=1), weights @ children["q"]], axis=1)
    np.testing.assert_allclose(agent.context.rule.totals[children["action"]], expected, atol=1e-9)
    assert len(actions) == 20  # √400


def test_voot_gives_each_action_its_turns():
    agent = built("voot", bandit(0.1), iterations=100, reevaluations=7)
    agent.act(START, 1)
    assert root_of(agent)[1]["visits"].tolist() == [7] * 14 + [2]


@pytest.mark.parametrize(("radius", "reached"), [(1.0, 0.37), (0.1, 0.2)])
def test_vg_uct_climbs_from_the_guides_action_as_far_as_its_radius(radius, reached):
    domain = dataclasses.replace(bandit(0.1), guide=lambda s: jnp.zeros(1))
    agent = built("vg-uct", domain, iterations=400, k_action=0.0, radius=radius)
    assert agent.act(START, 1).action == pytest.approx(reached, abs=1e-3)


def test_without_noise_the_successor_of_an_action_of_vg_uct_moves_with_it():
    agent = built("vg-uct", bandit(), iterations=400, k_action=0.0, radius=1.0)
    agent.act(START, 1)
    (child,) = root_of(agent)[1]
    edge = agent.tree.transitions[child["first"]]
    assert child["length"] == 1
    assert [edge["reward"], *agent.tree.states[edge["node"]]] == pytest.approx([0, 0], abs=1e-5)  # at the best action


def test_cmcgs_learns_an_action_for_each_cluster_of_states():
    """A coin puts the state at -1 or 1, and the second action is paid for matching half of it."""
    domain = dataclasses.replace(
        MOVES,
        step=lambda s, a, xi: jnp.array([jnp.sign(xi[0]), s[1] + 1]),
        reward=lambda s, a, x: -s[1] * (a[0] - s[0] / 2) ** 2,
    )
    agent = built("cmcgs", domain, iterations=2000)
    agent.act(np.zeros(2), 2)
    graph = agent.context.rule.graph
    assert graph.layers["nodes"].tolist() == [1, 2]
    assert sorted(graph.centres[1, :2, 0]) == [-1, 1]
    np.testing.assert_allclose(graph.policies[1, :2, 0, 0], graph.centres[1, :2, 0] / 2, atol=0.03)


def test_policy_gradient_reaches_the_optimum_of_a_linear_quadratic_problem():
    kind = registry.built_in("policy-gradient")
    agent = kind.build(Setup(MOVES, kind.options(iterations=300)))
    assert decisions(agent, np.zeros(2), 2, seeds=3) == pytest.approx(0.4, abs=0.04)
