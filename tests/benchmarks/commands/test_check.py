"""Each check on a domain with the fault that it is there to find."""

import jax
import jax.numpy as jnp
import pytest

import gss
from baselines.trees import julia_setup
from baselines.trees.native import model as native_model
from benchmarks.checks import advice, behaviour, forms, precision, value
from benchmarks.checks.sample import simulate
from gss.compiler.operations import OPERATIONS


def line(**fields):
    defaults = {
        "name": "line",
        "initial": lambda key: 1 + 0.1 * jax.random.normal(key, (1,)),
        "step": lambda s, a, xi: s + 0.2 * a + 0.1 * xi,
        "noise_dim": 1,
        "reward": lambda s, a, sp: -(sp[0] ** 2),
        "actions": gss.Box([-1.0], [1.0]),
        "horizon": 10,
        "guide": lambda s: -s,
    }
    return gss.Domain(**defaults | fields)


def without_domain(check):
    return lambda domain, sample: check(sample)


def in_c(domain, sample):
    return next(forms.agreement(domain, sample))


def for_the_trees(domain, sample):
    return list(forms.agreement(domain, sample))[1]


starts, finiteness, model = map(without_domain, (behaviour.starts, behaviour.finiteness, behaviour.model))


@pytest.mark.parametrize(
    ("check", "fields", "level", "text"),
    [
        (starts, {"terminal": lambda s: s[0] > 0}, "FAIL", "128 of 128 initial states are terminal"),
        (starts, {"terminal": lambda s: s[0] > 1}, "advice", "are terminal"),
        (starts, {"initial": lambda key: jnp.array([jnp.nan])}, "FAIL", "`initial`"),
        (finiteness, {"step": lambda s, a, xi: jnp.sqrt(s + a - 0.5)}, "FAIL", "`step`"),
        (finiteness, {"reward": lambda s, a, sp: jnp.log(a[0])}, "FAIL", "`reward`"),
        (finiteness, {"guide": lambda s: jnp.sqrt(-s)}, "FAIL", "`guide`"),
        (finiteness, {"step": lambda s, a, xi: jnp.sqrt(s) - 2, "terminal": lambda s: s[0] < 0}, "ok", "128 steps"),
        (behaviour.guide, {"guide": None}, "advice", "There is none"),
        (behaviour.guide, {"guide": lambda s: s}, "advice", "worse than chance"),
        (behaviour.guide, {"guide": lambda s: -1e4 * s}, "advice", "out of bounds"),
        (behaviour.noise, {"step": lambda s, a, xi: s + a}, "advice", "never depended"),
        (model, {"model": lambda s, a, xi: s - 0.2 * a}, "advice", "misses `step`"),
        (precision.rounding, {"initial": lambda key: jnp.array([5.4e6])}, "FAIL", "jax_enable_x64"),
        (precision.rounding, {"initial": lambda key: jnp.array([2e5])}, "advice", "of a step in s[0]"),
        (precision.rounding, {"step": lambda s, a, xi: jnp.round(s) + 1e6}, "ok", "float32 rounds"),
        (advice.exploration, {"reward": lambda s, a, sp: 1e-3 * sp[0]}, "advice", "hardly prefers"),
        (advice.exploration, {"reward": lambda s, a, sp: 1e4 * sp[0]}, "advice", "keeps to its first"),
        (advice.exploration, {"reward": lambda s, a, sp: 0.0}, "advice", "cannot tell actions apart"),
        (advice.overlap, {"step": lambda s, a, xi: s + a + 1e-4 * xi, "bandwidth": 1e-4}, "advice", "poor overlap"),
        (value.adjustment, {"value": lambda s, steps_left: jnp.log(s[0] - 0.5)}, "FAIL", "`value` is nan at s = "),
        (value.adjustment, {"value": lambda s, steps_left: 30 * s[0] ** 2}, "advice", "gain little"),
        (value.adjustment, {"value": lambda s, n: -16 / 9 * (1 - 0.64**n) * s[0] ** 2}, "ok", "Under the guide"),
        (in_c, {"reward": lambda s, a, sp: jax.lax.digamma(sp[0])}, "advice", "test_check.py"),
        (for_the_trees, {"reward": lambda s, a, sp: jax.lax.digamma(sp[0])}, "FAIL", "test_check.py"),
    ],
)
def test_a_fault_is_found(check, fields, level, text):
    domain = line(**fields)
    finding = check(domain, simulate(domain))
    assert finding.level == level
    assert text in finding.text


@pytest.mark.parametrize("form", ["c", "numba", "julia"])
def test_a_wrong_compiled_form_is_found(form, monkeypatch, c_compiler):
    if form != "julia":
        monkeypatch.setattr(julia_setup, "any_executable", lambda: None)
    elif julia_setup.any_executable() is None:
        pytest.skip("needs Julia on PATH, or `gss-bench setup-julia`")
    monkeypatch.setitem(OPERATIONS, "sin", OPERATIONS["sin"]._replace(**{form: "{0}"}))
    domain = line(reward=lambda s, a, sp: jnp.sin(sp[0]))
    failures = [finding for finding in forms.agreement(domain, simulate(domain)) if finding.level == "FAIL"]
    assert [finding.topic for finding in failures] == [form]
    assert "`reward`" in failures[0].text


def test_a_fault_that_only_the_trees_joined_transition_has_is_found(monkeypatch):
    monkeypatch.setattr(julia_setup, "any_executable", lambda: None)
    faulty = native_model._TRANSITION.replace("inner_reward(s, a, sp,", "inner_reward(s, a, s,")
    monkeypatch.setattr(native_model, "_TRANSITION", faulty)
    domain = line()
    finding = for_the_trees(domain, simulate(domain))
    assert finding.level == "FAIL"
    assert "`reward`" in finding.text


def test_a_failure_is_status_1(command_line, tmp_path):
    command_line("new-domain", tmp_path / "cart")
    status, output, _ = command_line("check", f"{tmp_path / 'cart.py'}:cart", "--param", "noise=nan")
    assert status == 1
    assert "`step` is not finite" in output
