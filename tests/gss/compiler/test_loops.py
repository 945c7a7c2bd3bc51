"""The loop over time, in C, in lanes and by vmap, against plain JAX and NumPy."""

import functools
import math
import shutil

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax import lax

from gss._xla import c_loop, c_source
from gss.compiler import building, fallback, loop
from gss.compiler.loop import Loop, Windows
from gss.graph.kernels import gaussian

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")


def normal(*shape):
    return np.float32(np.random.default_rng(shape).normal(size=shape))


X, TABLE, LARGE = normal(4, 21), normal(70, 2), normal(27, 4)
EDGES = np.float32([0, -0.0, np.inf, -np.inf, np.nan, 0.5, -0.5, 1.5, 2.5, -0.7, 1, -1, 2**23 + 1, 3e9, -3e9, 1e-30])


@pytest.fixture(autouse=True)
def _as_in_a_new_process(monkeypatch):
    monkeypatch.setattr(fallback, "_reported", set())
    for name in ("CC", "GSS_BENCH_KERNEL", "GSS_BENCH_NATIVE"):
        monkeypatch.delenv(name, raising=False)


def compiled(function, *arguments, in_c=True):
    traced = jax.jit(lambda *arguments: function(*arguments)).trace(*arguments)
    assert ("gss_loop_" in str(traced.jaxpr)) == in_c
    return traced.lower().compile()


def run(function, *arguments, in_c=True):
    return compiled(function, *arguments, in_c=in_c)(*arguments)


def vectors(results):
    return tuple(jnp.concatenate([jnp.ravel(x).astype(float) for x in jax.tree.leaves(result)]) for result in results)


def assert_as_vmap(cases, x, *shared, in_c=True):
    """All `cases`, each a function of (vector, *shared), go into one kernel."""

    def packed(shared, x):
        return vectors(case(x, *shared) for case in cases.values())

    found = run(lambda x, *shared: loop.map_batch(functools.partial(packed, shared), x), x, *shared, in_c=in_c)
    for name, ours, plain in zip(cases, found, jax.jit(jax.vmap(packed, (None, 1), 1))(shared, x), strict=True):
        np.testing.assert_allclose(ours, plain, rtol=2e-5, atol=2e-6, err_msg=name)


def whole(x):
    return (3 * x).astype(jnp.int32)


def test_arithmetic_and_logic():
    comparisons = lax.eq, lax.ne, lax.lt, lax.le, lax.gt, lax.ge
    cases = {
        "arithmetic": lambda x: (x + x[0], 1 - x, 0 - x, -x * x[1], x / 3, 2 / x, jnp.square(x), lax.stop_gradient(x)),
        "powers": lambda x: [lax.integer_pow(x[0], n) for n in (-3, 0, 1, 2, 5)],
        "pairs": lambda x: (jnp.arctan2(x[0], x[1]), jnp.abs(x[0]) ** x[1], lax.rem(x[0], x[1]), x[0] % 0.7),
        "comparisons": lambda x: [(f(x[:2], x[1]), f(whole(x[0]), whole(x[1]))) for f in comparisons],
        "logic": lambda x: [(f(x[0] > 0, x[1] > 0), f(*whole(x[:2]))) for f in (jnp.bitwise_and, jnp.bitwise_or)],
        "negation": lambda x: (~(x > 0), ~whole(x), (x[0] > 0) ^ (x > 0), whole(x) ^ 5),
        "conversions": lambda x: (whole(x).astype(bool), jnp.floor(x).astype(bool), (x > 0).astype(jnp.int32)),
        "ints": lambda x: (abs(whole(x)), -whole(x) * 3 - 1, whole(x).max(), whole(x).min(), whole(x) ** 3),
        "overflow": lambda x: whole(x) + np.int32(2**31 - 2) > whole(x),
        "choices": lambda x: (jnp.where(x > 0, x, 2), lax.select_n(jnp.clip(whole(x[0]), 0, 2), *x[1:])),
        "bounds": lambda x: (jnp.clip(x, -0.5, 0.5), lax.clamp(x[0], x, x[0] + 1), jax.nn.relu(x)),
        "reductions": lambda x: (x.sum(), x.prod(), x.max(), x.min(), (x > 0).any(), (x > 0).all(), jnp.cumsum(x)),
        "positions": lambda x: (x.argmin(), x.argmax(), whole(x / 3).argmax(), x.reshape(2, 2).argmin(axis=0)),
        "derivatives": lambda x: jax.grad(lambda x: (jnp.tanh(x) * jax.nn.relu(x) + jax.nn.sigmoid(x)).sum())(x),
        "norm": jnp.linalg.norm,
    }
    assert_as_vmap(cases, X)


def test_indexing_control_flow_and_products():
    branches = [lambda x: 2 * x, jnp.abs, lambda x: x[::-1]]

    def swap(pair, row):
        return (pair[1] / 2 + row.sum(), pair[0]), None

    cases = {
        "moves": lambda x, *_: (jnp.append(x, 1), jnp.stack([x, -x]).T, jnp.pad(x, 1), jnp.tile(x, 2), x[::-2]),
        "gather": lambda x, *_: (x[np.array([3, 0, 0])], jnp.split(x, 2)[1]),
        "scatter": lambda x, *_: (x.at[np.array([2, 0])].set(x[:2]), lax.dynamic_update_slice(x, x[:2], (1,))),
        "varying index": lambda x, *_: (
            lax.dynamic_slice(x, (whole(x[0]),), (2,)),
            jnp.asarray(TABLE[:5])[whole(x[1])],
        ),
        "shared index": lambda x, i, w: (x[i], jnp.asarray(TABLE)[30 * i], w[i], w[:, i], w[-i], w[99 * i]),
        "shared cond": lambda x, i, w: [lax.switch(i + shift, branches, x) for shift in (-5, -1, 5)],
        "varying cond": lambda x, *_: (lax.switch(whole(x[0]), branches, x), lax.cond(x[1] > 0, *branches[:2], x)),
        "scan": lambda x, i, w: [lax.scan(swap, (x[0], x[1]), rows, reverse=True)[0] for rows in (w, TABLE, x, x[:0])],
        "summed": lambda x, i, w: loop.summed(lambda row: row * x, w),
        "small": lambda x, i, w: (w[:3] @ x, x @ LARGE[:4], x @ x, x.reshape(2, 2) @ x.reshape(2, 2)),
        "large known": lambda x, *_: (LARGE @ x, (x @ LARGE.T) @ LARGE / 30),
        "large traced": lambda x, i, w: (x @ w.T, w.T @ (w @ x) / 30),
    }
    assert_as_vmap(cases, X, np.int32(2), LARGE[::-1])


def test_nan_infinity_and_overflow_pass_through_as_in_jax():
    cases = {
        "to int": lambda x: (x.astype(jnp.int32), jnp.append(x, np.float32([np.nan, 3e9])).astype(jnp.int32)),
        "flags": lambda x: (x.astype(bool), jnp.isfinite(x), jnp.isnan(x), x[0] <= x[1]),
        "extremes": lambda x: (x.max(), x.min(), x.argmax(), x.argmin(), jnp.clip(x, -1, 1), jnp.maximum(x, np.nan)),
    }
    assert_as_vmap(cases, np.stack([grid.ravel() for grid in np.meshgrid(EDGES, EDGES)]))


def test_functions_are_accurate_and_keep_special_values():
    names = "abs ceil floor rint sqrt exp log tanh sin cos tan sinh cosh arcsin arccos arctan cbrt expm1 log1p exp2"
    cases = {name: (getattr(jnp, name), getattr(np, name)) for name in names.split()} | {
        "sign": (jnp.sign, lambda x: np.copysign(np.sign(x), x)),
        "log2": (jnp.log2, np.log2),
        "rsqrt": (lax.rsqrt, lambda x: 1 / np.sqrt(x)),
        "logistic": (lax.logistic, lambda x: 1 / (1 + np.exp(-x))),
        "round": (lax.round, lambda x: np.copysign(np.floor(abs(x) + 0.5), x)),
        "erf": (lax.erf, np.vectorize(math.erf)),
    }
    x = np.float32([*EDGES, *np.linspace(-80, 80, 999), *np.linspace(-1, 1, 999), *np.geomspace(1e-30, 1e30, 999)])
    found = run(lambda x: loop.map_batch(lambda x: tuple(f(x) for f, _ in cases.values()), x), x[None])
    for (name, (_, truth)), (ours,) in zip(cases.items(), map(np.asarray, found), strict=True):
        with np.errstate(all="ignore"):
            exact = np.float32(truth(np.float64(x)))
        periodic = name in ("sin", "cos")
        judged = ~(periodic & np.isfinite(x) & (abs(x) > 1e3))
        rtol, atol = (1e-5 if name == "exp2" else 2e-6), (3e-7 if periodic else 1e-37)
        np.testing.assert_allclose(ours[judged], exact[judged], rtol=rtol, atol=atol, err_msg=name)
        assert (abs(ours[~judged]) <= 1 + 1e-6).all(), name
        np.testing.assert_array_equal(np.signbit(ours[exact == 0]), np.signbit(exact[exact == 0]), err_msg=name)


def countdown(t, carry, inputs):
    """Sums its inputs while the first number that it carries lasts."""
    (left, total), alive = carry[0], carry[0][0] > 0
    total = jnp.where(alive, total / 2 + sum(x.sum() for x in inputs) + t, total)
    records = jnp.where(alive, jnp.stack([total, left]), 0), jnp.where(alive, inputs[0], 0)
    return (jnp.stack([left - alive, total]),), records, alive


def countdown_in_numpy(spec, carry, inputs, steps):
    (left, total), batch = np.float64(carry), carry.shape[1:]
    records = [np.zeros((spec.length, k, *batch)) for k in (2, 3)]
    for t in range(np.clip(steps, 0, spec.length))[:: -1 if spec.reverse else 1]:
        now = [x.pool[:, x.stride * t :][:, : batch[0]] if isinstance(x, Windows) else x[t % len(x)] for x in inputs]
        alive = left > 0
        total = np.where(alive, total / 2 + sum(x.sum(axis=0) for x in now) + t, total)
        records[0][t], records[1][t] = alive * np.stack([total, left]), alive * now[0]
        left = left - alive
    if spec.records == "outer":
        records = [np.einsum("tkb,tlb->kl", *(x.reshape(*x.shape[:2], -1) for x in records))]
    return np.stack([left, total]), *(x.sum(axis=2) if spec.records == "pooled" else x for x in records)


def scanner(executor, spec, carry, inputs):
    scan = {"c": loop.scan, "lanes": loop._in_lanes, "plain": loop._plainly}[executor]

    def function(carry, steps):
        steps = steps if executor == "c" else jnp.clip(steps, 0, spec.length)
        return jax.tree.leaves(scan(spec, (carry,), inputs, steps))

    return compiled(function, carry, np.int32(0), in_c=executor == "c")


def assert_counts_down(function, spec, carry, inputs, steps):
    expected = countdown_in_numpy(spec, carry, inputs, steps)
    for ours, exact in zip(function(carry, np.int32(steps)), expected, strict=True):
        np.testing.assert_allclose(ours, exact, rtol=1e-4, atol=1e-4)


LAYOUTS = {
    "windows": ((277,), False, "each", [Windows(normal(3, 292), 3), normal(6, 1, 1)]),
    "reverse": ((3, 5), True, "each", [normal(6, 3, 3, 1), normal(1, 2, 1, 5), normal(6, 0, 1, 1)]),
    "pooled": ((3, 19), False, "pooled", [normal(6, 3, 3, 19), normal(6, 1, 1, 19)]),
    "outer": ((48,), True, "outer", [normal(6, 3, 48)]),
}


@pytest.mark.parametrize(
    ("executor", "layout"),
    [(e, name) for e in ("c", "lanes", "plain") for name in LAYOUTS if (e, name) != ("lanes", "outer")],
)
def test_every_executor_gives_what_a_python_loop_gives(executor, layout):
    batch, reverse, records, inputs = LAYOUTS[layout]
    spec, carry = Loop(countdown, 6, reverse, records), np.round(3 * normal(2, *batch))
    function = scanner(executor, spec, carry, inputs)
    for start, steps in [(carry, 0), (carry, 4), (carry, 9), (np.minimum(carry, 2), 6)]:
        assert_counts_down(function, spec, start, inputs, steps)


def test_any_lifetimes_and_number_of_steps():
    batch, reverse, records, inputs = LAYOUTS["pooled"]
    spec = Loop(countdown, 6, reverse, records)
    function = scanner("c", spec, normal(2, *batch), inputs)

    @settings(max_examples=30, derandomize=True, deadline=None, database=None)
    @given(st.lists(st.integers(0, 8), min_size=1, max_size=60), st.integers(-2, 8))
    def check(lifetimes, steps):
        assert_counts_down(function, spec, np.float32(np.resize(lifetimes, (2, *batch))), inputs, steps)

    check()


def test_outer_sums_do_not_count_the_filling_of_a_batch():
    spec, carry, inputs = Loop(countdown, 6, records="outer"), abs(normal(2, 5)), [normal(6, 3, 5)]
    found = jax.jit(lambda carry: loop.scan(spec, (carry,), inputs, 6)[1][0])(carry)
    np.testing.assert_allclose(found, countdown_in_numpy(spec, carry, inputs, 6)[1], rtol=1e-4, atol=1e-4)


def test_a_short_input_is_not_read_beyond_its_end():
    spec = Loop(lambda t, carry, inputs: (carry, inputs, True), 4)
    found = run(lambda x: loop.scan(spec, (X,), [x], 4)[1][0], np.stack([X, -X]), in_c=False)
    np.testing.assert_array_equal(found, [X, -X, -X, -X])


UNPRINTABLE = {
    "while": lambda x: lax.while_loop(lambda y: y < 3, lambda y: y + 1, x[0]),
    "callback": lambda x: jax.pure_callback(np.sin, jax.ShapeDtypeStruct((), x.dtype), x[0], vmap_method="expand_dims"),
    "uint32": lambda x: abs(x[0]).astype(jnp.uint32) - 1,
    "key": lambda x: jax.random.key_data(jax.random.key(abs(whole(x[0])))),
    "apply": lambda x: x.at[1].apply(jnp.negative),
}


@pytest.mark.parametrize("name", UNPRINTABLE)
def test_what_cannot_be_printed_runs_quietly_in_xla(name, caplog):
    assert_as_vmap({name: UNPRINTABLE[name]}, X, in_c=False)
    assert "cannot use" not in caplog.text


def test_a_long_step_and_float64_run_quietly_in_xla(monkeypatch, caplog):
    with jax.enable_x64():
        found = run(lambda x: loop.map_batch(lambda x: (x / 3,), x)[0], np.float64(X), in_c=False)
    np.testing.assert_allclose(np.asarray(found), np.float64(X) / 3, rtol=1e-14)
    monkeypatch.setattr(c_source, "_MOST_STATEMENTS", 8)
    assert_as_vmap({"long": lambda x: x * x + x}, X, in_c=False)
    assert "cannot use" not in caplog.text


def test_a_broken_compiler_leaves_xla(monkeypatch, caplog):
    assert gaussian.works()
    monkeypatch.setenv("CC", "false")
    monkeypatch.setattr(c_loop, "_built", c_loop._built.__wrapped__)
    assert_as_vmap({"double": lambda x: 2 * x}, X, in_c=False)
    assert "cannot use loops in C" in caplog.text


def test_an_unwritable_cache_loses_nothing(monkeypatch, tmp_path):
    (tmp_path / "kernels").write_text("a file where the folder should be")
    monkeypatch.setenv("GSS_BENCH_CACHE", str(tmp_path))
    assert_as_vmap({"scale": lambda x: 17 * x}, X)


@pytest.mark.parametrize("share", [0, 0.3, 1])
def test_a_kept_library_is_built_again_only_if_it_is_damaged(share, monkeypatch, tmp_path):
    handlers, source = [], "int handler(void) { return 7; }"
    monkeypatch.setenv("GSS_BENCH_CACHE", str(tmp_path))
    monkeypatch.setattr(jax.ffi, "pycapsule", lambda handler: handler)
    monkeypatch.setattr(jax.ffi, "register_ffi_target", lambda name, handler, platform: handlers.append(handler))
    building.register("seven", source)
    (kept,) = (tmp_path / "kernels").iterdir()
    content, node = kept.read_bytes(), kept.stat().st_ino
    kept.write_bytes(content[: int(share * len(content))])
    building.register("seven", source)
    assert handlers[1]() == 7
    assert kept.stat().st_size == len(content)
    assert (kept.stat().st_ino == node) == (share == 1)


def test_a_loop_under_vmap_has_its_own_steps_and_closed_over_values():
    def powers(factor, steps):
        return loop.scan(Loop(lambda t, carry, _: ((factor * carry[0],), (), True), 5), (X,), [], steps)[0][0]

    found = run(jax.vmap(powers), np.float32([2, 3]), np.int32([4, 1]))
    np.testing.assert_allclose(found, [16 * X, 3 * X], rtol=1e-6)
