"""Models that are written in Julia, as domains. None needs a Julia package."""

import dataclasses
import os
import signal
import subprocess
import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import gss
from baselines.agent import Decision
from benchmarks.execution import episodes
from benchmarks.suites import loaded_domains
from gss.adapters.julia import failures, model, process
from gss.adapters.julia.channel import literal

pytestmark = pytest.mark.usefixtures("julia")

MODELS = """
model(; changes...) = merge(
    (; initial=rng -> 0.0, step=(s, a, rng) -> (s + a[1], 0.0, false), low=(-1.0,), high=(1.0,), horizon=4), changes
)
without(name) = Base.structdiff(model(), NamedTuple{(name,)})

cart(; mass=1.0) = (;
    initial=rng -> (2 + randn(rng), 0),
    step=(s, a, rng) -> ((s[1] + s[2], s[2] + a[1] / mass + 0.1 * randn(rng)), -s[1]^2, s[1] + s[2] > 5),
    low=(-1.0,), high=(1.0,), horizon=20, discount=0.9, guide=s -> [-s[2]],
)

draws() = model(
    initial=rng -> zeros(6),
    step=(s, a, rng) -> (
        [rand(rng), rand(rng, 1:6), rand(rng, Bool), rand(rng, Float32), randn(), sum(randn(rng, 40))], 0, false
    ),
)

struct Shelf
    stock::Int
    open::Bool
    prices::@NamedTuple{buy::Float32, sell::NTuple{2,Float64}}
end
function restock(s::Shelf, a::Symbol, rng)
    prices = (buy=s.prices.buy / 2, sell=reverse(s.prices.sell))
    return Shelf(s.stock + (a == :order), !s.open, prices), s.stock, false
end
shop() = (;
    initial=rng -> Shelf(3, true, (buy=1f0, sell=(2.0, 3.0))), step=restock, actions=[:wait, :order], horizon=3,
    guide=s -> s.stock < 5 ? :order : :wait,
)

function risky(s, a, rng)
    s > 1e3 && exit(7)
    s > 100 && error("off the map")  # fails here
    return s + a[1], 1.0, false
end
cliff() = model(step=risky)

throws() = model(step=(s, a, rng) -> (sqrt(-1 - s^2), 0.0, false))  # fails here
text() = model(initial=rng -> (1.0, "a"))  # fails here
grows() = model(initial=rng -> [1.0], step=(s, a, rng) -> ([s; 1.0], 0.0, false))  # fails here
unbounded() = without(:high)  # fails here
endless() = without(:horizon)  # fails here
misspelt() = model(discont=0.9)  # fails here
short() = model(step=(s, a, rng) -> (s, 0.0))  # fails here
const OWN = Ref(0.0)
remembers() = model(step=(s, a, rng) -> (OWN[] += 1, 0.0, false))  # fails here
number() = 3  # fails here
"""


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("julia") / 'mes "études" $1' / "models.jl"
    path.parent.mkdir()
    path.write_text(MODELS)
    return path


@pytest.fixture(scope="module")
def cliff(file):
    return gss.domains.load(f"{file}:cliff")


def place(file, start):
    """Of the first marked line from the one that begins with `start` on."""
    line = MODELS[: MODELS.index("# fails here", MODELS.index(f"\n{start}"))].count("\n") + 1
    return f"{file}:{line}:"


def test_a_named_tuple_is_the_domain_that_its_equations_state(file):
    domain = gss.domains.load(f"{file}:cart", mass=2.0, horizon=7)
    assert (domain.name, domain.horizon, domain.discount, domain.noise_dim) == ("cart", 7, 0.9, 1)
    rng = np.random.default_rng(0)
    x, v, noise = 3 * rng.normal(size=(3, 40_000))  # more rows than the shared memory holds
    action, zeros = rng.uniform(-1, 1, len(x)), np.zeros(len(x))
    states = np.stack([x, v, zeros, zeros], axis=1)
    found = jax.vmap(domain.step)(states, action[:, None], noise[:, None])
    np.testing.assert_allclose(found[:, :2].T, [x + v, v + action / 2 + 0.1 * noise], atol=1e-5)
    np.testing.assert_allclose(jax.vmap(domain.reward)(states, action[:, None], found), -(x**2), rtol=1e-5)
    np.testing.assert_array_equal(jax.vmap(domain.is_terminal)(found), x + v > 5)
    np.testing.assert_allclose(jax.vmap(domain.guide_action)(states)[:, 0], np.clip(-v, -1, 1), atol=1e-6)
    starts = jax.vmap(domain.initial)(jax.random.split(jax.random.key(0), 2000))
    assert stats.kstest(starts[:, 0], stats.norm(2).cdf).pvalue > 0.001


def test_every_kind_of_draw_has_its_distribution_and_follows_the_noise(file):
    domain = gss.domains.load(f"{file}:draws")
    noise = jax.random.normal(jax.random.key(0), (6000, domain.noise_dim))
    step = jax.vmap(lambda xi: domain.step(jnp.zeros(8), jnp.zeros(1), xi))
    uniform, die, coin, single, unseeded, total = np.asarray(step(noise)).T[:6]
    np.testing.assert_allclose(uniform, stats.norm.cdf(noise[:, 0]), atol=1e-6)
    assert stats.spearmanr(die, noise[:, 1]).statistic > 0.95
    tests = [stats.chisquare(np.bincount(die.astype(int))[1:]), stats.binomtest(int(coin.sum()), len(coin))]
    tests += [stats.kstest(single, "uniform"), stats.kstest(unseeded, "norm"), stats.kstest(total / 40**0.5, "norm")]
    assert min(test.pvalue for test in tests) > 0.001
    np.testing.assert_array_equal(step(noise[::-1])[::-1], step(noise))  # whatever was drawn before


def test_a_struct_is_its_numbers_and_a_symbol_its_position(file):
    domain = gss.domains.load(f"{file}:shop")
    assert domain.actions.values.tolist() == [[1], [2]]
    start = domain.initial(jax.random.key(0))
    assert start.tolist() == [3, 1, 1, 2, 3, 0, 0]
    assert domain.step(start, domain.guide_action(start), jnp.zeros(1)).tolist() == [4, 0, 0.5, 3, 2, 3, 0]


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("throws", "DomainError"),
        ("text", "holds more than numbers"),
        ("grows", "as long as each other"),
        ("unbounded", "Give `bounds"),
        ("endless", "states no horizon"),
        ("misspelt", "has a field `discont`"),
        ("short", "(next state, reward, done)"),
        ("remembers", "seeds cannot be paired"),
        ("number", "Return a POMDPs.MDP"),
    ],
)
def test_a_bad_model_is_refused_with_its_line(file, name, cause):
    with pytest.raises(gss.InputError) as refusal:
        gss.domains.load(f"{file}:{name}")
    assert cause in str(refusal.value) and place(file, name) in str(refusal.value)
    assert "\n" not in str(refusal.value)


def test_bounds_and_a_horizon_supply_what_is_missing(file):
    assert gss.domains.load(f"{file}:unbounded", bounds=[[-2], [3.5]]).actions.high.tolist() == [3.5]


def test_bad_names_and_files_are_refused(file, tmp_path):
    (tmp_path / "torn.jl").write_text("x = 1\ncart() = (;\n  a=]\n")
    for reference, params, cause in [
        (f"{file}:absent", {}, "no function `absent`"),
        (f"{file}:cart", {"mas": 2}, "no parameter `mas`. Choose from: mass"),
        (str(file), {}, "file.jl:function"),
        (f"{tmp_path}/absent.jl:cart", {}, "There is no file"),
        (f"{tmp_path}/torn.jl:cart", {}, r"torn\.jl:3"),
    ]:
        with pytest.raises(gss.InputError, match=cause):
            gss.domains.load(reference, **params)


NUMBERS = st.integers(-(2**40), 2**40) | st.floats(allow_nan=False)
VALUES = st.text() | NUMBERS | st.lists(st.text(), max_size=2) | st.dictionaries(st.text(), NUMBERS, max_size=2)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(value=VALUES | st.sampled_from(['$(exit(3))"', "\\", None]))
def test_a_parameter_reaches_julia_as_it_is(cliff, value):
    assert process.shared().evaluate(literal(value)) == value


def test_an_edit_to_an_included_file_changes_the_version_and_is_shipped(tmp_path):
    (tmp_path / "parts").mkdir()
    included = tmp_path / "parts" / "gain.jl"
    (tmp_path / "main.jl").write_text(
        'include(joinpath(@__DIR__, "parts", "gain.jl"))\n'
        "line() = (; initial=rng -> 1.0, step=(s, a, rng) -> (GAIN * s, 0, false), actions=[0], horizon=2)"
    )
    versions = []
    for gain in (2, 3):
        included.write_text(f"const GAIN = {gain}")
        loaded = loaded_domains.load("main.jl:line", {}, tmp_path)
        assert loaded.domain.step(jnp.array([1.0, 0, 0]), jnp.zeros(1), jnp.zeros(1))[0] == gain
        assert included in loaded.files
        versions.append(loaded.version)
    assert versions[0] != versions[1]
    moved = tmp_path.rename(tmp_path.with_name(f"{tmp_path.name}-moved"))  # as on a cluster's host
    assert loaded_domains.load("main.jl:line", {}, moved).version == versions[1]


def test_a_model_that_python_has_changed_is_not_run_as_julias_own(cliff):
    assert model.origin_of(dataclasses.replace(cliff, horizon=2)) is model.origin_of(cliff) is not None
    assert model.origin_of(dataclasses.replace(cliff, reward=lambda s, a, s_next: s[0])) is None


class Still:
    def __init__(self, think=lambda: None):
        self.think = think

    def reset(self, seed):
        pass

    def act(self, state, steps_left):
        self.think()
        return Decision(np.zeros(1))


def play(domain, start, agent=None):
    started = dataclasses.replace(domain, initial=lambda key: jnp.array([start, 0.0, 0.0]))
    return episodes.play(episodes.Environment(started), agent or Still(), 0, None)


def test_an_error_fails_its_row_and_its_episode_alone(file, cliff):
    rows = jax.vmap(cliff.step, (0, None, None))(
        jnp.array([[1.0, 0, 0], [200, 0, 0], [2, 0, 0]]), jnp.ones(1), jnp.ones(1)
    )
    np.testing.assert_array_equal(rows[:, 0], [2, np.nan, 3])
    assert f"{place(file, 'function risky')} off the map (for the state [200.0]" in play(cliff, 200.0)["error"]
    assert play(cliff, 0.0)["undiscounted_return"] == 4


def test_an_error_that_a_planner_passes_over_is_told_once(cliff, caplog):
    agent = Still(lambda: cliff.step(jnp.array([200.0, 0, 0]), jnp.ones(1), jnp.ones(1)))
    assert [play(cliff, 0.0, agent)["status"] for _ in range(2)] == ["ok", "ok"]
    assert caplog.text.count("off the map") == 1


def test_julias_time_counts_as_the_planners(cliff):
    before = process.cpu_seconds()
    spin = "let start = ccall(:clock, Clong, ()); while ccall(:clock, Clong, ()) < start + 50_000 end end"
    row = play(cliff, 0.0, Still(lambda: process.shared().evaluate(spin)))
    assert 0.2 <= row["cpu_share"] * row["decision_time_mean"] * row["steps"] <= process.cpu_seconds() - before + 0.1


def test_a_crash_fails_one_episode_and_julia_starts_again(cliff, monkeypatch):
    needed = model.origin_of(cliff)
    monkeypatch.setattr(process.shared(), "_loaded", {needed.expression: needed.facts})  # the others take long to load
    assert "ended with status 7" in play(cliff, 2000.0)["error"]
    assert play(cliff, 0.0)["status"] == "ok"
    assert failures.explained("NaN") == "NaN"


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux ends a process with its parent")
def test_julia_shares_our_cores_and_ends_with_us_even_inside_a_step():
    code = "from gss.adapters.julia import process; import os\n"
    code += f"os.sched_setaffinity(0, [{max(os.sched_getaffinity(0))}])\n"
    code += "process.shared().load('println(getpid()); flush(stdout); while true end')"
    with subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.PIPE) as python:
        child = psutil.Process(int(python.stderr.readline()))
        assert child.cpu_affinity() == [max(os.sched_getaffinity(0))]
        python.send_signal(signal.SIGKILL)
    deadline = time.monotonic() + 30
    with pytest.raises(psutil.NoSuchProcess):
        while time.monotonic() < deadline:
            if child.status() == psutil.STATUS_ZOMBIE:
                raise psutil.NoSuchProcess(child.pid)
            time.sleep(0.05)
        child.kill()
