"""`Domain.from_mjx` against Gymnasium's environments and MuJoCo's own `mj_step`."""

from pathlib import Path

import gymnasium
import jax
import jax.numpy as jnp
import mujoco
import numpy as np
import pytest

import gss
from benchmarks.checks.julia_run import run_in_julia
from benchmarks.results import fingerprints
from gss.compiler import builder, fallback, loop
from gss.compiler.domains import lower_domain
from gss.compiler.printers.julia_source import julia_module
from gss.errors import CannotRun
from tests.gss.compiler.forms import compile_programs

EXAMPLES = Path(__file__).parents[3] / "examples" / "mujoco_models.py"
SLIDER = """
<mujoco><option timestep="0.1"/><worldbody><body><joint name="x" type="slide" axis="1 0 0"/>
<geom size="0.1" mass="1"/></body></worldbody><actuator><motor joint="x" %s/></actuator></mujoco>
"""


@pytest.mark.parametrize(("function", "name"), [("inverted_pendulum", "InvertedPendulum-v5"), ("hopper", "Hopper-v5")])
def test_a_batch_of_steps_is_gymnasiums(function, name):
    domain, environment = gss.domains.load(f"{EXAMPLES}:{function}"), gymnasium.make(name).unwrapped
    environment.reset(seed=0)
    environment.action_space.seed(0)
    rows = []
    while not (rows and rows[-1][-1]):
        before, action = environment.state_vector(), 0.3 * environment.action_space.sample()
        _, reward, done, *_ = environment.step(action)
        rows.append((before, action, environment.state_vector(), reward, done))
    s, a, *expected = map(np.array, zip(*rows, strict=True))

    def outcome(s, a):
        after = domain.step(s, a, jnp.zeros(0))
        return after, domain.reward(s, a, after), domain.is_terminal(after)

    assert len(rows) > 5
    for found, truth in zip(jax.jit(jax.vmap(outcome))(s, a), expected, strict=True):
        np.testing.assert_allclose(found, truth, atol=2e-3)


SERVO = """<mujoco><option timestep="0.02" {}/><worldbody><body><joint name="x" type="slide" axis="1 0 0"/>
<geom size="0.1" mass="1"/></body></worldbody><actuator><{} joint="x" ctrlrange="-1 1"/></actuator></mujoco>"""
MODELS = {
    "plain": SERVO.format("", "motor"),
    "at its force limit": SERVO.format('integrator="implicitfast"', 'position kp="1000" kv="100" forcerange="-1 1"'),
    "disabled": SERVO.format('actuatorgroupdisable="1"', 'motor group="1"'),
    "with an activation": SERVO.format("", 'general dyntype="filter" dynprm="0.1"'),
}


def slider(xml, **fields):
    return gss.Domain.from_mjx(xml, reward=lambda s, a, x: 1.0, horizon=20, **fields)


def ends(domain, steps):
    """After so many `steps` of full control: in the environment, under vmap, in a rollout in C, and under the trees."""
    start, control, none = np.asarray(domain.initial(None), np.float32), np.ones(1, np.float32), np.zeros(0)

    def end(state):
        return jax.lax.fori_loop(0, steps, lambda _, s: domain.step(s, control, none), state)

    with fallback.obstacles() as obstacles:
        played = gss.rollout(domain, lambda t, s: control, np.tile(start[:, None], 3), np.zeros((steps, 0, 1)), steps)
    assert not obstacles
    in_a_tree, step = start, compile_programs(lower_domain(domain))["step"]
    for _ in range(steps):
        in_a_tree = step(in_a_tree, control, none)
    return np.array([jax.jit(end)(start), jax.vmap(end)(start[None])[0], played.states[:, 2], in_a_tree]), played


@pytest.mark.parametrize("name", MODELS)
def test_everyone_gets_the_physics_of_mj_step(name, c_compiler):
    model = mujoco.MjModel.from_xml_string(MODELS[name])
    data = mujoco.MjData(model)
    data.ctrl = 1
    mujoco.mj_step(model, data, 40)
    found = ends(slider(model, frame_skip=2), 20)[0]
    np.testing.assert_allclose(found[0], [*data.qpos, *data.qvel, *data.act], rtol=1e-5)
    assert (found == found[0]).all()


def test_a_step_that_diverges_is_a_failure_for_everyone_and_leaves_no_trace(tmp_path, monkeypatch, capfd, c_compiler):
    monkeypatch.chdir(tmp_path)
    found, played = ends(slider(SERVO.format("", 'position kp="1e5"')), 20)
    assert np.isnan(found).all() and np.isnan(played.returns).all()
    assert not list(tmp_path.iterdir()) and not any(capfd.readouterr())


def test_rollouts_that_have_ended_and_the_filling_of_a_vector_are_not_simulated(c_compiler):
    domain = slider(MODELS["plain"], terminal=lambda s: s[0] > 0.5)
    starts = np.float32([[0.0, 1.0], [0.0, 0.0]])
    played = gss.rollout(domain, lambda t, s: jnp.ones(1), starts, np.zeros((9, 0, 1)), 9)
    assert played.lengths.tolist() == [9, 0]
    assert played.states[1].tolist() == pytest.approx([9 * 0.02, 0])


def test_a_solver_that_leans_on_its_warm_start_is_named_in_a_warning(recwarn):
    ball = """<mujoco><option timestep="0.01" iterations="{}" ls_iterations="6"/><worldbody>
    <geom type="plane" size="5 5 1"/><body pos="0 0 0.1"><freejoint name="j"/><geom size="0.1"/></body></worldbody>
    <actuator><motor joint="j" gear="12.3276 0 0 0 0 0" ctrlrange="-1 1"/></actuator></mujoco>"""
    slider(ball.format(50))
    gss.domains.load(f"{EXAMPLES}:hopper")
    assert not [warning for warning in recwarn if "warm start" in str(warning.message)]
    with pytest.warns(UserWarning, match="warm start.*`iterations`"):
        slider(ball.format(1))


@pytest.mark.parametrize("name", ["at its force limit", "disabled"])
def test_mjx_does_not_stand_in_where_it_differs(name):
    with pytest.raises(CannotRun, match="MJX"):
        julia_module(slider(MODELS[name]))


def test_mjx_stands_in_on_a_gpu_and_in_an_exported_module(julia):
    domain, rng = slider(MODELS["with an activation"], frame_skip=3), np.random.default_rng(0)
    arguments = [rng.uniform(-1, 1, (5, size)) for size in (3, 1, 0)]
    on_a_gpu = jax.jit(lambda *arrays: loop.map_rows(domain.step, *arrays)).trace(*arguments)
    assert "callback" not in on_a_gpu.lower(lowering_platforms=("cuda",)).as_text()
    (results,) = run_in_julia(julia, [(julia_module(domain), {"step": arguments})])
    np.testing.assert_allclose(results["step"].outputs, jax.vmap(domain.step)(*arguments), atol=1e-5)


def test_julias_planners_call_the_external_step(julia):
    """The engine's address holds only in this process, so there a function of Julia's own takes its place."""
    replacement = """
    function reversing(count::Int64, inputs::Ptr{Float64}, outputs::Ptr{Float64})
        unsafe_store!(outputs, unsafe_load(inputs, 3) * count, 1)
        unsafe_store!(outputs, unsafe_load(inputs, 1), 2)
        return nothing
    end
    EXTERNAL1[] = @cfunction(reversing, Cvoid, (Int64, Ptr{Float64}, Ptr{Float64}))
    end"""
    source = julia_module(slider(MODELS["plain"]), portable=False).removesuffix("end\n") + replacement
    (results,) = run_in_julia(
        julia, [(source, {"step": [np.array([[1.0, 2.0]]), np.array([[3.0]]), np.zeros((1, 0))]})]
    )
    assert results["step"].outputs.tolist() == [[3, 1]]
    assert results["step"].type_stable and not results["step"].allocated


def test_the_fingerprint_covers_the_model():
    def fingerprint(xml, **fields):
        return fingerprints.of_domain(slider(xml, **fields), lambda: "")

    plain = MODELS["plain"]
    others = [plain.replace('mass="1"', 'mass="2"'), plain.replace("0.02", "0.03")]
    assert len({*map(fingerprint, [plain, plain, *others]), fingerprint(plain, frame_skip=2)}) == 4


def test_noise_acts_on_the_controls():
    domain = gss.Domain.from_mjx(
        SLIDER % 'ctrlrange="-2 2"', reward=lambda s, a, x: -(x[1] ** 2), horizon=1, frame_skip=5, action_noise=0.4
    )
    after = jax.vmap(domain.step)(jnp.array([[0.0, 1.0], [jnp.nan, 0]]), jnp.ones((2, 1)), jnp.ones((2, 1)))
    assert after[0, 1] == pytest.approx(1 + 0.5 * 1.4) and jnp.isnan(after[1]).all()


def test_a_model_too_large_to_export_is_not_blamed_on_a_line_of_mjx(monkeypatch):
    monkeypatch.setattr(builder, "MAX_OPERATIONS", 5)
    domain = gss.Domain.from_mjx(SLIDER % 'ctrlrange="-2 2"', reward=lambda s, a, x: 0.0, horizon=1)
    with pytest.raises(gss.InputError, match=r"operations inside the simulator\. .* a simpler `model`"):
        julia_module(domain)


@pytest.mark.parametrize(
    ("source", "fields", "message"),
    [
        (SLIDER % "", {}, "ctrlrange"),
        ("<mujoco><nothing/></mujoco>", {}, "cannot load"),
        ("no/such.xml", {}, "cannot load"),
        (3, {}, "mujoco.MjModel"),
        (SERVO.format("", 'motor delay="0.04" nsample="3"'), {}, "`delay`.*filter"),
        (SLIDER % 'ctrlrange="-1 1"', {"action_noise": [1, 2]}, "one number or 1"),
        (SLIDER % 'ctrlrange="-1 1"', {"initial": lambda key: jnp.zeros(3)}, "of length 2"),
    ],
)
def test_a_faulty_model_is_refused_with_its_cause(source, fields, message):
    with pytest.raises(gss.InputError, match=message):
        gss.Domain.from_mjx(source, reward=lambda s, a, x: 0.0, horizon=3, **fields)
