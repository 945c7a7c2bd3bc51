"""`gss.GraphPlanner` against dynamic programming and closed forms, mostly on problems that are not built in."""

import dataclasses
import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import norm

import gss
from benchmarks.execution.episodes import Environment
from benchmarks.suites.built_in.variants import disguised
from gss.graph.kept import draws, growth, root, stages
from gss.graph.kept.records import FRONTIER, Route
from gss.graph.layer import Root

CAPACITY, MOST_RELEASE, HORIZON = 10.0, 4.0, 40


def dam_level(level, release, xi):
    return jnp.clip(level - jnp.minimum(release, level) + jnp.exp(0.5 * xi), 0.0, CAPACITY)


def dam_reward(level, release):
    """Turbines pay only above a threshold, and more under a higher head."""
    return jnp.where(jnp.minimum(release, level) >= 2.0, jnp.minimum(release, level) * (0.5 + level / CAPACITY), 0.0)


DAM = gss.Domain(
    name="dam",
    initial=lambda key: jnp.array([3.0]),
    step=lambda s, a, xi: dam_level(s, a, xi),
    noise_dim=1,
    reward=lambda s, a, x: dam_reward(s[0], a[0]),
    actions=gss.Box([0.0], [MOST_RELEASE]),
    horizon=HORIZON,
)


@pytest.fixture(scope="module")
def dam():
    return gss.GraphPlanner(DAM, width=512)


def dam_values():
    """On a grid of levels, with the whole horizon left."""
    levels, releases = np.linspace(0, CAPACITY, 401), np.linspace(0, MOST_RELEASE, 81)
    after = np.asarray(dam_level(levels[:, None, None], releases[:, None], norm.ppf((np.arange(64) + 0.5) / 64)))
    rewards, values = np.asarray(dam_reward(levels[:, None], releases)), np.zeros(len(levels))
    for _ in range(HORIZON):
        values = (rewards + np.interp(after, levels, values).mean(axis=2)).max(axis=1)
    return levels, values


def node_values(planner):
    """The states [count, n] and values [count] of the last graph's paths and detours."""
    nodes, values, _, depth = jax.device_get(planner._growth.graph)
    near = (nodes.kinds >= 0) & (nodes.kinds != FRONTIER)
    return nodes.states[near], values.layers[depth % len(values.layers), near]


def play(planner, seed, **limit):
    """The undiscounted return of an episode."""
    environment, total = Environment(planner.domain), 0.0
    state, _ = environment.start(seed)
    planner.reset(seed)
    for step in range(planner.domain.horizon):
        action = planner.plan(state, planner.domain.horizon - step, **limit).action
        assert planner.domain.actions.contains(action)
        state, reward, ended = environment.step(state, action, seed, step)
        total += reward
        if ended:
            break
    return total


def test_its_values_are_those_of_a_grid(dam):
    dam.reset()
    dam.plan([3.0], HORIZON, passes=4)
    states, values = node_values(dam)
    np.testing.assert_allclose(values, np.interp(states[:, 0], *dam_values()), rtol=0.005)


def test_its_error_against_a_grid_falls_as_it_grows():
    puddles = gss.domains.load("puddle-world")
    planner, errors = gss.GraphPlanner(puddles, width=2048), np.zeros(3)
    truth = jax.vmap(lambda state: puddles.value(state, jnp.array(puddles.horizon)))
    for seed in range(3):
        planner.reset(seed)
        for size, passes in enumerate([2, 5, 5]):  # about 160, 600 and 2,048 nodes
            planner.plan([0.2, 0.5], puddles.horizon, passes=passes)
            states, values = node_values(planner)
            errors[size] += np.abs(values - truth(states)).mean() / 3
    assert errors[0] > 1.5 * errors[1] > 1.5**2 * errors[2] and errors[2] < 0.2, errors


def test_a_seed_repeats_itself_and_forgets_the_last_episode(dam):
    first, other, again = (play(dam, seed, passes=1) for seed in (1, 2, 1))
    assert first == again != other


def test_a_graph_is_the_same_however_it_is_sliced(dam):
    state, graphs = np.float32([3.0]), []
    for most in (1000, 3):
        dam.reset(5)
        while dam._growth.finished < 2:
            wanted = dam._growth._wanted(HORIZON)
            stage = np.flatnonzero(wanted)[0]
            counts = wanted if most == 1000 else [min(n, most) * (i == stage) for i, n in enumerate(wanted)]
            dam._growth._take(state, HORIZON, counts, np.inf)
        graphs.append(np.c_[node_values(dam)])
    np.testing.assert_array_equal(*graphs)


def test_its_memory_does_not_depend_on_the_horizon_and_is_as_the_manual_says():
    for name, megabytes in [("storage", 8), ("windy-cliff", 19), ("lunar-lander", 31)]:
        short = gss.domains.load(name)
        sizes = {
            sum(4 * array.size for array in jax.tree.leaves(jax.eval_shape(builder.init)))
            for domain in (short, dataclasses.replace(short, horizon=100_000))
            for builder in [stages.Builder.checked(domain, stages.WIDTH, None, stages.DRAWS)]
        }
        assert [round(size / 1e6) for size in sizes] == [megabytes]


@pytest.mark.parametrize("budget", [0.002, 0.02])
def test_it_keeps_to_a_simulated_clock(monkeypatch, budget):
    """Every call of a program costs 0.1 ms, and a slice of nodes to join 0.1 ms for each 256 nodes that there are."""
    now, plain_program = [0.0], growth.compiling.program

    def program(function, *arguments, **options):
        compiled = plain_program(function, *arguments, **options)

        def call(*given):
            now[0] += 1e-4
            if options.get("updates"):
                totals, firsts, ends = given[2][3:].reshape(3, -1)
                join = stages.STAGES.index("join")
                now[0] += 2e-6 * (ends - firsts).sum() + 1e-4 * totals[join] / 8 * (ends - firsts)[join]
            return compiled(*given)

        return call

    monkeypatch.setattr(growth.compiling, "program", program)
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    planner, times = gss.GraphPlanner(DAM, width=512), []
    for steps_left in range(HORIZON, 0, -1):
        began = now[0]
        planner.plan([3.0], steps_left, seconds=budget)
        times.append((now[0] - began) / budget)
    assert max(times) <= 1.05 and np.mean(times) > 0.8
    assert planner._growth.finished > (5 if budget < 0.01 else 40)


def test_a_budget_that_holds_no_graph_still_gives_an_action(dam):
    dam.reset()
    choice = dam.plan([9.0], HORIZON, seconds=1e-6)
    assert choice.passes == 0 and choice.work > 0 and DAM.actions.contains(choice.action)


@pytest.mark.parametrize(("wind", "takes_the_passage"), [(0.2, True), (0.8, False)])
def test_its_first_decision_takes_a_short_cut_only_if_that_is_safe(wind, takes_the_passage):
    planner, headings = gss.GraphPlanner(gss.domains.load("windy-cliff", wind=wind), width=512), []
    for seed in range(8):
        planner.reset(seed)
        headings.append(planner.plan([1.0, 1.8], 29, passes=5).action[1])
    assert np.mean(np.array(headings) < 0) == takes_the_passage


def test_a_rare_disaster_is_priced():
    """Each step nearer the edge pays, until the chance of a fall, 0.3% at the best place, outweighs that."""
    edge = gss.Domain(
        name="edge",
        initial=lambda key: jnp.zeros(1),
        step=lambda s, a, xi: a + xi,
        noise_dim=1,
        reward=lambda s, a, x: a[0] - 100.0 * (x[0] > 0),
        actions=gss.Box([-6.0], [0.0]),
        horizon=5,
    )
    planner, places = gss.GraphPlanner(edge, width=128), []
    for seed in range(16):
        planner.reset(seed)
        places.append(planner.plan([0.0], 5, passes=2).action[0])
    best = -np.sqrt(2 * np.log(100 / np.sqrt(2 * np.pi)))
    regrets = best - 100 * norm.cdf(best) - (np.array(places) - 100 * norm.cdf(places))
    assert regrets.mean() < 0.05


def test_steps_far_shorter_than_the_distance_between_nodes_still_lead_somewhere():
    """A crawl of 150 steps to a prize, on 32 nodes."""
    crawl = gss.Domain(
        name="crawl",
        initial=lambda key: jnp.zeros(1),
        step=lambda s, a, xi: jnp.maximum(s + a, 0.0),
        noise_dim=0,
        reward=lambda s, a, x: 100.0 * (x[0] >= 150) - 0.1 * a[0],
        actions=gss.Finite([[0.0], [1.0]]),
        horizon=300,
        terminal=lambda s: s[0] >= 150,
    )
    planner = gss.GraphPlanner(crawl, width=32)
    planner.plan([0.0], 300, passes=6)
    states, values = node_values(planner)
    np.testing.assert_allclose(values, 100 - 0.1 * (150 - states[:, 0]), atol=1.5)


def test_the_metric_drops_irrelevant_directions_and_stretches_a_clock_in_any_coordinates():
    domain = disguised("swing", padding=2, mixed=True)
    planner, start = gss.GraphPlanner(domain, width=256), domain.initial(jax.random.key(0))
    planner.plan(start, domain.horizon, passes=4)
    axes, action = np.asarray(planner._growth.graph.nodes.metric.axes), jnp.zeros(1)
    calm = domain.step(start, action, jnp.zeros(3))
    price, *padding = (np.linalg.norm(axes @ (domain.step(start, action, xi) - calm)) for xi in jnp.eye(3))
    assert 0.5 < price < 2 and max(padding) < 0.1
    assert np.linalg.norm(axes @ (calm - start)) > 4


@pytest.mark.parametrize(("name", "count"), [("swing", 2), ("lost-sales", 0)])
def test_it_knows_the_directions_that_no_action_moves_however_late(name, count):
    """Swing's are the price and the day. An order moves the stock only after its lead time."""
    domain = disguised(name, mixed=True)
    planner, start = gss.GraphPlanner(domain, width=64), domain.initial(jax.random.key(0))
    planner.plan(start, domain.horizon, passes=1)
    metric, calm = planner._growth.graph.nodes.metric, jnp.zeros(domain.noise_dim)
    effect = domain.step(start, domain.actions.high, calm) - domain.step(start, domain.actions.low, calm)
    assert np.trace(metric.unmoved) == pytest.approx(count, abs=1e-3)
    np.testing.assert_allclose(metric.unmoved @ metric.axes @ effect, 0, atol=1e-2)


def test_the_first_graph_drops_irrelevant_directions_even_where_the_return_only_jumps():
    domain = disguised("windy-cliff", padding=3, mixed=True)
    planner, start, action = gss.GraphPlanner(domain, width=128), domain.initial(jax.random.key(0)), jnp.zeros(2)
    gusts = np.array([domain.step(start, action, xi) - domain.step(start, action, 0 * xi) for xi in jnp.eye(5)])
    for seed in range(4):
        planner.reset(seed)
        planner.plan(start, domain.horizon, passes=1)
        lengths = np.linalg.norm(gusts @ np.asarray(planner._growth.graph.nodes.metric.axes).T, axis=1)
        assert lengths[:2].min() > 0.1 and lengths[2:].max() < 0.02


def test_in_many_dimensions_it_still_improves_on_the_guide():
    domain = gss.domains.load("storage", count=5)
    environment, planner, guided = Environment(domain), gss.GraphPlanner(domain, width=64), 0.0
    for seed in range(3):
        state = environment.start(seed)[0]
        for step in range(domain.horizon):
            state, reward, _ = environment.step(state, np.asarray(domain.guide_action(jnp.asarray(state))), seed, step)
            guided += reward
    assert sum(play(planner, seed, passes=1) for seed in range(3)) > 1.2 * guided


@pytest.mark.parametrize("doubles", [False, True])
def test_it_keeps_clear_of_states_where_the_model_is_undefined(doubles):
    """Going left pays at once, but from below 0 the next step is NaN."""
    with jax.enable_x64(doubles):
        ledge = gss.Domain(
            name="ledge",
            initial=lambda key: jnp.ones(1),
            step=lambda s, a, xi: 0 * jnp.sqrt(s) + a + 0.05 * xi,
            noise_dim=1,
            reward=lambda s, a, x: -a[0],
            actions=gss.Finite([[-1.0], [0.5], [2.0]]),
            horizon=4,
        )
        planner = gss.GraphPlanner(ledge, width=64)
        assert [planner.plan([1.0], left, passes=2).action[0] for left in (4, 3, 2, 1)] == [0.5, 0.5, 0.5, -1.0]


def test_without_c_it_builds_as_good_a_graph(monkeypatch):
    monkeypatch.setenv("GSS_BENCH_KERNEL", "0")
    planner = gss.GraphPlanner(DAM, width=128)
    planner.plan([3.0], HORIZON, passes=4)
    states, values = node_values(planner)
    np.testing.assert_allclose(values, np.interp(states[:, 0], *dam_values()), rtol=0.04)


def test_its_program_for_a_gpu_needs_no_cpu_kernel():
    builder = stages.Builder.checked(DAM, 64, None, 4)
    start, totals = Root(jnp.ones(1), jax.random.key(0), jnp.array(5)), jnp.array(stages.units(64, 5))
    exported = jax.export.export(jax.jit(builder.advance), platforms=["cuda"])
    module = exported(jax.eval_shape(builder.init), start, totals, 0 * totals, totals, Route.none(DAM, 5)).mlir_module()
    assert "stablehlo.while" in module and "@gss_" not in module


@pytest.mark.parametrize(("count", "noise_dim"), [(2, 1), (16, 1), (16, 3), (16, 40), (128, 2)])
def test_every_sample_of_the_noise_has_its_mean_and_variances(count, noise_dim):
    for seed in range(5):
        noise, weights = map(np.asarray, draws.sample(jax.random.key(seed), count, noise_dim))
        assert weights.sum() == pytest.approx(1) and (np.diff(weights) >= 0).all()
        np.testing.assert_allclose(weights @ noise, 0, atol=1e-6)
        np.testing.assert_allclose(weights @ noise**2, 1, atol=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"width": 0}, "`width`"),
        ({"width": 10**9}, "at most 16,384"),
        ({"draws": 7}, "Make it even"),
        ({"n_actions": 3}, "from 6 to 1,024"),
        ({"n_actions": 2.5}, "`n_actions`"),
    ],
)
def test_bad_sizes_are_refused(options, message):
    with pytest.raises(gss.InputError, match=message):
        gss.GraphPlanner(DAM, **options)


def test_with_no_graph_yet_it_does_not_stop_for_a_trifle():
    """Two dates before the end, the option is worth about 8 if held, and 1 if exercised."""
    call = gss.domains.load("max-call", assets=2)
    planner = gss.GraphPlanner(dataclasses.replace(call, horizon=3), width=32)
    state, steps = np.float32([0.01, 0.0, 0.0]), planner._searches.utmost(3)
    for seed in range(8):
        planner.reset(seed)
        assert planner._searches.decide(planner._growth.graph, False, state, 3, steps)[0] == 0


def test_its_first_graph_finds_a_narrow_way_that_the_guide_never_takes():
    """A door of width 2, nine strides away, against a walk that never ends."""
    maze = gss.Domain(
        name="door",
        initial=lambda key: jnp.zeros(2),
        step=lambda s, a, xi: s + a + 0.02 * xi,
        noise_dim=2,
        reward=lambda s, a, x: -1.0,
        actions=gss.Box([-1.0, -1.0], [1.0, 1.0]),
        horizon=24,
        terminal=lambda s: (s[0] > 9) & (jnp.abs(s[1] + 6) < 1),
        guide=lambda s: jnp.array([-1.0, 1.0]),
    )
    planner, promises = gss.GraphPlanner(maze, width=128), np.zeros(2)
    for seed in range(8):
        for scouts in (0, 1):
            planner.reset(seed)
            planner._scouting_seed = planner._scouting_seed if scouts else None
            planner.plan([0.0, 0.0], maze.horizon, passes=1)
            states, values = node_values(planner)
            promises[scouts] += values[np.abs(states).sum(axis=1).argmin()] > -20
    assert promises[1] >= 6 > promises[0], promises


def test_an_action_may_fade_into_a_poor_guide_instead_of_making_up_for_it_at_once():
    """Only the end counts, and the guide does nothing. An even pace of 1 is best, and a single stride would be 5."""
    haul = gss.Domain(
        name="haul",
        initial=lambda key: jnp.zeros(2),
        step=lambda s, a, xi: s + jnp.array([a[0], 1.0]),
        noise_dim=0,
        reward=lambda s, a, x: -(a[0] ** 2) - 100.0 * (x[1] > 9.5) * (x[0] - 10) ** 2,
        actions=gss.Box([-5.0], [5.0]),
        horizon=10,
        guide=lambda s: jnp.zeros(1),
    )
    builder = stages.Builder.checked(haul, 32, None, 2)
    graph = builder.no_graph()
    search = jax.jit(lambda key: root.by_guide(builder, graph, Root(jnp.zeros(2), key, jnp.int32(10)), 12, 10).action)
    assert 1 < np.median([search(jax.random.key(seed))[0] for seed in range(9)]) < 2.5
