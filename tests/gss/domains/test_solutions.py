"""Every `reference` earns its `best_known`, and every `value` obeys Bellman. `pytest -s` prints the figures."""

import dataclasses

import jax
import numpy as np
import pytest
from scipy import stats

import gss
from baselines.agent import Setup
from baselines.sampling.cem import CEM
from benchmarks.execution.episodes import Environment, play


def follow(controller):
    return lambda state, steps_left, key: controller(state, steps_left)


def mean_value_of_the_start(domain):
    """By evenly spaced quantiles of each coordinate, which is exact where the value is a sum over them."""
    starts = np.asarray(jax.vmap(domain.initial)(jax.random.split(jax.random.key(0), 4000)))
    quantiles = stats.norm.ppf((np.arange(len(starts)) + 0.5) / len(starts))[:, None]
    if domain.name == "puddle-world":  # its starts are uniform, and matter much
        grid = (np.indices((200, 200)).reshape(2, -1).T + np.array([0.25, 0.5])) / 200
        starts = grid[grid.sum(axis=1) < 1.9]
    if domain.name in ("storage", "swing"):  # their starts are normal, and matter much
        shock = 0.5 if domain.name == "storage" else np.sqrt((1 - np.exp(-8 / 365)) / 8)
        varies = starts.std(0) > 0
        np.testing.assert_allclose(starts.std(0)[varies], shock, rtol=0.05)
        starts = np.where(varies, shock * quantiles, starts)
    return np.asarray(jax.jit(jax.vmap(domain.value, (0, None)))(starts, domain.horizon), float).mean()


# The last two columns are the range that is published, or that another program computed from the same definition.
@pytest.mark.parametrize(
    ("name", "params", "episodes", "draws", "slack", "low", "high"),
    [
        ("storage", {}, 40, 256, 0.01, 50.09, 50.09),
        ("storage", {"count": 3}, 40, 256, 0.02, 150.27, 150.3),
        ("windy-cliff", {}, 400, 256, 0.02, -10.19, -10.19),
        ("swing", {}, 40, 256, 0.02, 65.11, 65.41),
        ("max-call", {"assets": 2}, 2000, 32, 0.01, 13.902, 13.902),
        ("max-call", {"assets": 3}, 2000, 32, 0.01, 18.69, 18.69),
        ("max-call", {}, 2000, 32, 0.01, 26.14, 26.17),
        ("max-call", {"assets": 10}, 1500, 32, 0.01, 38.30, 38.37),
        ("max-call", {"assets": 20}, 1000, 32, 0.01, 51.55, 51.80),
        ("max-call", {"assets": 50}, 600, 32, 0.01, 69.56, 69.95),
        ("lost-sales", {}, 20, 256, 0.01, -683.6, -680),
        ("supply-chain", {}, 20, 256, 0.1, -4800, -4700),
        ("fixed-cost-inventory", {}, 20, 256, 0.1, -3512.53, -3512.53),
        ("dual-sourcing", {}, 20, 250, 0.05, -2317.43, -2317.43),
        ("dual-sourcing", {"lead_time": 3, "price": 10}, 20, 250, 0.05, -2060, -2020),
        ("puddle-world", {}, 100, 64, 0.03, -30, -18),
        ("noisy-mountain-car", {}, 200, 4, 0.01, 40.87, 41),
        ("hill-car", {}, 600, 32, 0.01, 67.3, 68),
        ("mountain-car", {}, 100, 1, 0.01, 97.7, 100),
    ],
    ids=lambda argument: "-".join(map(str, argument.values())) if isinstance(argument, dict) else None,
)
def test_reference_earns_the_best_known_return(walk, name, params, episodes, draws, slack, low, high):
    """A return is the start's value less each step's regret, in the mean, whether or not the value is right."""
    domain = gss.domains.load(name, **params)
    steps = walk(domain, follow(domain.controllers["reference"]), episodes, draws)
    earned = mean_value_of_the_start(domain) + (steps["weight"] * (steps["q"] - steps["value"])).sum(1, dtype=float)
    print(f"\n{name} {params}: {earned.mean():.3f} ± {stats.sem(earned):.3f}")
    assert low <= domain.best_known <= high
    assert earned.mean() == pytest.approx(domain.best_known, abs=3 * stats.sem(earned) + slack)
    assert stats.sem(earned) < 0.003 * abs(domain.best_known)


@pytest.mark.parametrize(
    ("name", "params", "error"),
    [
        ("storage", {"count": 2}, 0.02),
        ("windy-cliff", {}, 0.1),
        ("swing", {}, 0.1),
        ("max-call", {}, 0.2),
        ("lost-sales", {}, 0.05),
        ("lost-sales", {"lead_time": 1, "penalty": 2.5}, 0.05),
        ("fixed-cost-inventory", {"mean_demand": 25}, 0.1),
        ("puddle-world", {"noise": 0.03}, 0.05),
        ("supply-chain", {}, 1.0),  # where the bound on a shipment binds, the value is a little too high
    ],
)
def test_value_is_accurate_off_the_optimal_path(walk, name, params, error):
    """With a third of the actions random, no action is worth more than its state, and the reference's is worth that."""
    domain = gss.domains.load(name, **params)

    def erratic(state, steps_left, key):
        drawn = domain.actions.sample(key)
        return jax.numpy.where(steps_left % 3 == 2, drawn, domain.controllers["reference"](state, steps_left))

    steps = walk(domain, erratic, 20, 1024)
    regret, running, random = steps["value"] - steps["q"], steps["weight"] > 0, steps["steps_left"] % 3 == 2
    assert np.abs(regret[running & ~random]).mean() < error
    assert regret[running].min() > -10 * error
    assert regret[running & random].mean() > 5 * error


@pytest.mark.parametrize("name", ["hill-car", "noisy-mountain-car"])
def test_a_car_without_the_time_to_arrive_is_worth_only_its_steps(name):
    domain, valley = gss.domains.load(name), np.array([-0.5, 0.0])
    step = float(domain.reward(valley, np.zeros(1), valley))
    assert domain.value(valley, 2) == pytest.approx(step + 0.99 * step, rel=1e-4)
    assert domain.value(valley, domain.horizon) > 20


def test_every_built_in_domain_says_what_it_knows():
    domains = [gss.domains.load(name) for name in gss.domains.names()]
    assert [d.name for d in domains if d.value is None] == ["lunar-lander"]
    assert [d.name for d in domains if "reference" not in d.controllers] == ["rotating-ddi", "lunar-lander", "reacher"]
    optima = {"windy-cliff", "storage", "swing", "max-call", "lost-sales", "supply-chain"}
    optima |= {"fixed-cost-inventory", "dual-sourcing", "puddle-world"}
    assert {d.name for d in domains if d.best_known_kind == "optimum"} == optima


@pytest.mark.parametrize(
    ("name", "params"),
    [
        ("max-call", {"assets": 4}),
        ("lost-sales", {"penalty": 5}),
        ("lost-sales", {"lead_time": 5}),
        ("windy-cliff", {"wind": 0.5}),
        ("puddle-world", {"noise": 0.02}),
        ("dual-sourcing", {"price": 7}),
        ("fixed-cost-inventory", {"mean_demand": 5}),
    ],
)
def test_no_figure_is_claimed_where_none_is_known(name, params):
    assert gss.domains.load(name, **params).best_known is None


@pytest.mark.parametrize(
    ("name", "parameter", "too_much"),
    [
        ("storage", "count", 65),
        ("max-call", "assets", 101),
        ("lost-sales", "lead_time", 21),
        ("lost-sales", "penalty", 1e4),
        ("windy-cliff", "wind", 2),
        ("fixed-cost-inventory", "mean_demand", 41),
        ("dual-sourcing", "lead_time", 1),
        ("dual-sourcing", "price", 500),
        ("puddle-world", "noise", 0.3),
    ],
)
def test_a_bad_parameter_is_refused_by_name(name, parameter, too_much):
    for bad in [
        0,
        -1,
        True,
        "3",
        None,
        [2],
        float("nan"),
        too_much,
        *[2.5] * (parameter in ("count", "assets", "lead_time")),
    ]:
        with pytest.raises(gss.InputError, match=f"Domain '{name}': `{parameter}` must be .*, not "):
            gss.domains.load(name, **{parameter: bad})


def test_reachers_value_foretells_what_a_good_planner_earns():
    arm = gss.domains.load("reacher")
    arm = dataclasses.replace(arm, step=arm.model)
    planner, environment = CEM.build(Setup(arm, CEM.options(iterations=10))), Environment(arm)
    earned = np.array([play(environment, planner, seed, None)["undiscounted_return"] for seed in range(12)])
    foretold = jax.jit(jax.vmap(arm.value, (0, None)))(np.array([environment.start(seed)[0] for seed in range(12)]), 50)
    assert np.std(earned - foretold) < 0.2 * earned.std()
    assert foretold.mean() == pytest.approx(earned.mean(), rel=0.15)


@pytest.mark.parametrize("name", gss.domains.names()[4:])
def test_one_process_may_use_both_precisions(name):
    """While a trace lives, JAX remembers the precision of each NumPy array in it that was given no explicit dtype."""
    domain, traces = gss.domains.load(name), []

    def everything(s, steps_left):
        a = domain.controllers["reference"](s, steps_left)
        after = domain.step(s, a, jax.numpy.zeros(domain.noise_dim))
        return after, domain.reward(s, a, after), domain.value(after, steps_left)

    for real in (np.float32, np.float64):
        with jax.enable_x64(real is np.float64):
            traces.append(jax.jit(everything).trace(np.zeros(domain.state_dim, real), 3))
            assert traces[-1].lower().out_info[0].dtype == real
