import functools
import itertools
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import gss
from baselines.agent import Setup
from baselines.sampling import sparse_sampling
from baselines.sampling.sparse_sampling import SPARSE_SAMPLING, SparseSamplingOptions, Tree, root_estimates
from benchmarks.experiments.horizon.problem import drift, exact_q_values

KEY, MOVES = jax.random.key(0), [-1.0, 0.0, 2.0]
LADDER = gss.Domain(
    name="ladder",
    initial=lambda key: jnp.zeros(1),
    step=lambda s, a, xi: s + a,
    noise_dim=0,
    reward=lambda s, a, s_next: s_next[0] ** 2 - a[0],
    actions=gss.Finite([[move] for move in MOVES]),
    horizon=6,
    discount=0.5,
    terminal=lambda s: s[0] > 3,
    guide=lambda s: [-1.0],
)


def ladder_q(state, move, steps, searched):
    """By plain recursion: the best move for `searched` steps, and then the guide's."""
    after = state + move
    later = [] if after > 3 or steps == 1 else MOVES if searched > 1 else [-1.0]
    return after**2 - move + 0.5 * max((ladder_q(after, m, steps - 1, searched - 1) for m in later), default=0)


def setup_of(domain, budget=None, **options):
    return Setup(domain, SparseSamplingOptions(**options), budget)


@pytest.mark.parametrize(("tail", "at_once"), [("zero", 4), ("rollout", 2**15)])
def test_a_deterministic_tree_is_exact_with_terminals_and_the_end_of_the_episode(tail, at_once, monkeypatch):
    monkeypatch.setattr(sparse_sampling, "_MOST_AT_ONCE", at_once)
    estimate = jax.jit(root_estimates(LADDER, Tree(2, 3, 3, 2), tail))
    for state, steps in itertools.product([0.0, 2.0], [1, 2, 3, 6]):
        expected = [ladder_q(state, move, min(steps, 3) if tail == "zero" else steps, 3) for move in MOVES]
        np.testing.assert_allclose(estimate(jnp.array([state]), KEY, KEY, steps)[1], expected, rtol=1e-6)


def test_root_values_approach_the_exact_ones_and_calls_are_counted():
    exact, errors = exact_q_values(2)[1], []
    for width in (4, 256):
        estimate = jax.jit(root_estimates(drift(2), Tree(width, 2, 2, width)))
        results = [estimate(jnp.array([0.5]), KEY, jax.random.key(seed), 2) for seed in range(20)]
        errors.append(np.sqrt(np.mean([(q - exact) ** 2 for _, q, _ in results])))
        assert results[0][2] == 2 * width + (2 * width) ** 2
    assert errors[1] < min(0.03, errors[0] / 4)


def test_memory_does_not_grow_with_the_tree():
    estimate = jax.jit(root_estimates(drift(4), Tree(100, 2, 4, 100)))  # 1.6e9 leaves
    program = estimate.lower(jnp.zeros(1), KEY, KEY, 4).compile()
    assert program.memory_analysis().temp_size_in_bytes < 4 * 2**20


@functools.cache
def aim():
    return gss.Domain(
        name="aim",
        initial=lambda key: jnp.zeros(1),
        step=lambda s, a, xi: s + a + 0.01 * xi,
        noise_dim=1,
        reward=lambda s, a, s_next: -((s_next[0] - 0.4) ** 2),
        actions=gss.Box([-1.0], [1.0]),
        horizon=3,
    )


def test_a_fixed_tree_takes_no_budget_follows_its_seed_and_finds_a_sampled_action():
    setup = setup_of(aim(), width=4, n_actions=200, depth=1, tail="zero")
    assert not SPARSE_SAMPLING.takes_budget(setup.options) and SPARSE_SAMPLING.takes_budget(SparseSamplingOptions())
    agent, decisions = SPARSE_SAMPLING.build(setup), []
    for seed in (2**32 - 1, 5, 2**32 - 1):
        agent.reset(seed)
        decisions.append(agent.act(np.zeros(1), 3))
    assert decisions[0] == decisions[2] != decisions[1]
    assert decisions[0].action == pytest.approx([0.4], abs=0.05) and decisions[0].work == 800


@pytest.mark.parametrize("options", [{}, {"depth": 3}, {"width": 3}, {"width": 3, "n_actions": 5}])
@pytest.mark.parametrize("budget", [0.01, 1.0])
def test_it_fills_its_budget_on_a_simulated_clock(options, budget, monkeypatch):
    clock = types.SimpleNamespace(now=0.0)

    def build(self, setup, tree, budget):
        def one_round(state, counters):
            clock.now += 3e-5 + 2e-7 * sparse_sampling._round_leaves(tree)
            return np.ones((tree.n_actions, 3))

        self.info, self._round, self._budget, self._seed = tree._asdict(), one_round, budget, 0

    monkeypatch.setattr("gss.pacing.clock.time", types.SimpleNamespace(perf_counter=lambda: clock.now))
    monkeypatch.setattr(sparse_sampling._SparseSamplingAgent, "__init__", build)
    agent = SPARSE_SAMPLING.build(setup_of(aim(), budget, **options))
    clock.now = 0.0
    agent.act(np.zeros(1), 3)
    assert 0.66 * budget < clock.now <= budget
    assert options.items() <= agent.info.items() and agent.info["depth"] > 1


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"width": 2, "depth": 2}, "Give `n_actions`"), ({"width": 1000, "n_actions": 1000, "depth": 3}, "1e18 leaves")],
)
def test_an_impossible_tree_is_refused(options, cause):
    with pytest.raises(gss.InputError, match=cause):
        SPARSE_SAMPLING.check(setup_of(aim(), **options))
