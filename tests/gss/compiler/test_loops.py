"""The loop over time, in C and by vmap, against plain JAX and NumPy."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax import lax
from scipy import special

from gss.compiler import builder, building, fallback, loop, plain_loop
from gss.compiler.steps import Loop, Windows

pytestmark = pytest.mark.usefixtures("c_compiler")


def normal(*shape):
    return np.float32(np.random.default_rng(shape).normal(size=shape))


X, TABLE, LARGE = normal(4, 21), normal(70, 2), normal(27, 4)
EDGES = np.float32([0, -0.0, np.inf, -np.inf, np.nan, 0.5, -0.5, 1.5, 2.5, -0.7, 1, -1, 2**23 + 1, 3e9, -3e9, 1e-30])


@pytest.fixture(autouse=True)
def _as_in_a_new_process(monkeypatch):
    monkeypatch.setattr(fallback, "_reported", set())


def compiled(function, *arguments, in_c=True):
    lowered = jax.jit(lambda *arguments: function(*arguments)).lower(*arguments)
    assert bool(building.NAME.search(lowered.as_text())) == in_c
    return lowered.compile()


def run(function, *arguments, in_c=True):
    return compiled(function, *arguments, in_c=in_c)(*arguments)


def vectors(results):
    return tuple(jnp.concatenate([jnp.ravel(x).astype(float) for x in jax.tree.leaves(result)]) for result in results)


def assert_as_vmap(cases, x, *shared, in_c=True):
    """All `cases`, each a function of (vector, *shared), go into one kernel."""

    def packed(shared, x):
        return vectors(case(x, *shared) for case in cases.values())

    found = run(lambda x, *shared: loop.map_columns(functools.partial(packed, shared), x), x, *shared, in_c=in_c)
    for name, ours, plain in zip(cases, found, jax.jit(jax.vmap(packed, (None, 1), 1))(shared, x), strict=True):
        np.testing.assert_allclose(ours, plain, rtol=2e-5, atol=2e-6, err_msg=name)


def whole(x):
    return (3 * x).astype(jnp.int32)


def test_tables_branches_and_loops_that_lanes_share_or_not():
    branches = [lambda x: 2 * x, jnp.abs, lambda x: x[::-1]]

    def grown(value):
        return lax.while_loop(lambda v: v < 5, lambda v: 2 * v, abs(value) + 0.1) / 7

    def swap(pair, row):
        return (pair[1] / 2 + row.sum(), pair[0]), None

    cases = {
        "varying index": lambda x, *_: (
            lax.dynamic_slice(x, (whole(x[0]),), (2,)),
            jnp.asarray(TABLE[:5])[whole(x[1])],
        ),
        "shared index": lambda x, i, w: (x[i], jnp.asarray(TABLE)[30 * i], w[i], w[:, i], w[-i], w[99 * i]),
        "shared cond": lambda x, i, w: [lax.switch(i + shift, branches, x) for shift in (-5, -1, 5)],
        "varying cond": lambda x, *_: (lax.switch(whole(x[0]), branches, x), lax.cond(x[1] > 0, *branches[:2], x)),
        "scan": lambda x, i, w: [lax.scan(swap, (x[0], x[1]), rows, reverse=True)[0] for rows in (w, TABLE, x, x[:0])],
        "small": lambda x, i, w: (w[:3] @ x, x @ LARGE[:4], x @ x, x.reshape(2, 2) @ x.reshape(2, 2)),
        "large known": lambda x, *_: (LARGE @ x, (x @ LARGE.T) @ LARGE / 30),
        "a matrix for each lane": lambda x, i, w: jnp.stack([w, -w, 2 * w])[whole(x[0])] @ x,
        "uneven": lambda x, i, w: (w[np.array([0, 5, 2, 9])][whole(x[0])], (w > 0)[i], w[::-1] @ x),
        "traced key": lambda x, i, w: jax.random.uniform(jax.random.fold_in(jax.random.key(i), whole(x[0]))),
        "nested": lambda x, i, w: lax.cond(x[0] > 0, lambda: lax.fori_loop(0, i, lambda _, v: grown(v), x[0]), x.sum),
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
        "erf": (lax.erf, special.erf),
        "erfc": (lax.erfc, special.erfc),
        "rem": (lambda x: lax.rem(x, np.float32(0.7)), lambda x: np.fmod(x, np.float32(0.7))),
        "small rem": (
            lambda x: lax.rem(jnp.clip(x, -99, 99), x * 0 + 0.1),
            lambda x: np.fmod(x.clip(-99, 99), x * 0 + np.float32(0.1)),
        ),
    }
    x = np.float32([*EDGES, *np.linspace(-80, 80, 999), *np.linspace(-1, 1, 999), *np.geomspace(1e-30, 1e30, 999)])
    found = run(lambda x: loop.map_columns(lambda x: tuple(f(x) for f, _ in cases.values()), x), x[None])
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
    scan = {"c": loop.scan, "plain": plain_loop.scan}[executor]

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
    "outer, not whole vectors": ((21,), False, "outer", [normal(6, 3, 21)]),
    "one column": ((3, 1), False, "each", [normal(6, 3, 3, 1)]),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("executor", ["c", "plain"])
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


def test_a_short_input_is_not_read_beyond_its_end():
    spec = Loop(lambda t, carry, inputs: (carry, inputs, True), 4)
    found = run(lambda x: loop.scan(spec, (X,), [x], 4)[1][0], np.stack([X, -X]))
    np.testing.assert_array_equal(found, [X, -X, -X, -X])


def bessel(x):
    return lax.bessel_i0e(x)


def test_what_has_no_scalar_form_runs_by_vmap_and_its_line_is_noted(caplog):
    with fallback.obstacles() as obstacles:
        assert_as_vmap({"bessel": bessel}, X, in_c=False)
    line = bessel.__code__.co_firstlineno + 1
    assert obstacles == [f"the operation `bessel_i0e` at {__file__}:{line} has no scalar form"]
    assert "cannot use" not in caplog.text


def test_a_step_that_is_too_long_runs_by_vmap(monkeypatch):
    monkeypatch.setattr(builder, "MAX_OPERATIONS", 4)
    with fallback.obstacles() as obstacles:
        assert_as_vmap({"long": lambda x: x * x + x}, X, in_c=False)
    assert "grows past 4" in obstacles[0]


def test_a_step_that_prints_runs_in_c():
    assert_as_vmap({"prints": lambda x: (jax.debug.print("{}", x[:0]), x + 1)[1]}, X[:, :2])


def test_a_broken_compiler_leaves_vmap_and_is_noted(monkeypatch, caplog):
    monkeypatch.setenv("CC", "false --broken")
    with fallback.obstacles() as obstacles:
        assert_as_vmap({"double": lambda x: 2 * x}, X, in_c=False)
    assert "false failed" in obstacles[0] and "cannot use C code" in caplog.text


def test_a_kernel_has_the_derivatives_of_its_function():
    def total(mapping, scale, rows):
        return (mapping(lambda row: jnp.sin(scale * row) @ row, rows) ** 2).sum()

    ours, plain = (
        jax.jit(jax.grad(functools.partial(total, mapping), (0, 1)))(0.7, X)
        for mapping in (loop.map_rows, lambda function, rows: jax.vmap(function)(rows))
    )
    for found, expected in zip(ours, plain, strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-4)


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
    monkeypatch.setattr(building, "_registered", set())
    building.build(source)
    building._registered.clear()
    (kept,) = (tmp_path / "kernels").iterdir()
    content, node = kept.read_bytes(), kept.stat().st_ino
    kept.write_bytes(content[: int(share * len(content))])
    building.build(source)
    assert handlers[1]() == 7
    assert kept.stat().st_size == len(content)
    assert (kept.stat().st_ino == node) == (share == 1)


def test_a_loop_under_vmap_has_its_own_steps_and_closed_over_values():
    def powers(factor, steps):
        return loop.scan(Loop(lambda t, carry, _: ((factor * carry[0],), (), True), 5), (X,), [], steps)[0][0]

    found = run(jax.vmap(powers), np.float32([2, 3]), np.int32([4, 1]))
    np.testing.assert_allclose(found, [16 * X, 3 * X], rtol=1e-6)
