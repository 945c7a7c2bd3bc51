"""What people write in jax.numpy. Each case maps two vectors of length 4 to a list of arrays."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

import gss

MATRIX = np.array([[2.0, 0.0, -1.0, 0.5], [0.0, 3.0, 0.0, 0.0], [1.0, 0.25, 4.0, 0.0], [0.0, -1.0, 0.0, 1.5]])
LONG, WIDE = np.cos(np.arange(100.0)), np.sin(np.arange(480.0)).reshape(120, 4) / 4
MAP = np.sin(np.arange(42.0)).reshape(6, 7)


def arithmetic(x, y):
    return [x + y, x - y, x * y, x / y, -x, 1 / x, abs(x), jnp.square(x), x + 0, 1 * x, 0 * x, jnp.hypot(x, y)]


def powers(x, y):
    return [x**3, x**-2, x**0, x**2.0, x**0.5, x**y, 2.0**x, (-2.0) ** x, jnp.cbrt(x), lax.rsqrt(x), jnp.exp2(x)]


def trigonometry(x, y):
    names = ("sin", "cos", "tan", "arcsin", "arccos", "arctan", "sinh", "cosh", "tanh", "arcsinh", "arccosh", "arctanh")
    return [*(getattr(jnp, name)(x[:2]) for name in names), jnp.arctan2(x, y), jnp.deg2rad(x)]


def exponentials(x, y):
    x = x[:2]
    plain = [jnp.exp(x), jnp.expm1(x), jnp.log(x), jnp.log1p(x), jnp.log10(x), jnp.sqrt(x), lax.erf(x), lax.erfc(x)]
    return [*plain, jax.nn.sigmoid(x), jax.nn.softplus(x), jax.nn.softmax(y), jax.nn.logsumexp(y)]


def special_functions(x, y):
    """Newer versions of JAX write these with primitives of their own, and with the bits of floats."""
    x, special = x[:2], jax.scipy.special
    normal = [special.ndtr(x), special.log_ndtr(x), special.ndtri(jax.nn.sigmoid(x))]
    bits = lax.bitcast_convert_type(1 + y**2, jnp.result_type(int))
    doubled = lax.bitcast_convert_type(bits + (1 << jnp.finfo(y.dtype).nmant), y.dtype)
    return [jnp.log2(x), jnp.sinc(x), jnp.polyval(y, x), *normal, doubled]


def newer_primitives(x, y):
    x, y = x[:2], y[:2]
    unary = ("sinpi", "cospi", "tanpi", "asinpi", "acospi", "atanpi", "log2", "log2p1", "exp2m1", "one_minus_square")
    calls = [*((name, x) for name in unary), ("atan2pi", x, y), ("fma", x, y, x), ("fmuladd", x, y, y)]
    calls.append(("polynomial", x, [1.0, y, -2.0]))
    return [x, *(getattr(lax, name)(*arguments) for name, *arguments in calls if hasattr(lax, name))]


def rounding(x, y):
    x, y = x[:2], y[:2]
    divisions = [x % y, jnp.fmod(x, y), x // y, (x + jnp.pi) % (2 * jnp.pi)]
    return [jnp.floor(x), jnp.ceil(x), jnp.round(x), lax.round(x), jnp.trunc(x), jnp.sign(x), *divisions]


def integers(x, y):
    i, j = x[:2].astype(jnp.int32), y[:2].astype(jnp.int32)
    bitwise = [i & j, i | 3, i ^ j, ~i, i << 2, i >> 1, (i * 100).astype(jnp.uint8), jnp.copysign(x, y)]
    return [i + j, i * j, i // j, i % j, lax.div(i, j), lax.rem(i, j), abs(i), jnp.sign(i), i**2, i / 2, *bitwise]


def halves(words):
    """Float32 holds 16 bits exactly."""
    words = words.astype(jnp.uint32)
    return jnp.stack([words >> 16, words & 0xFFFF])


def shifts_and_widths(x, y):
    i, places = (1000 * x[:2]).astype(jnp.int32), (8 * y[:2]).astype(jnp.int32)
    shifts = [f(i, places) for f in (lax.shift_left, lax.shift_right_logical, lax.shift_right_arithmetic)]
    shifts += [lax.shift_right_logical(i, jnp.int32(28)), lax.shift_right_logical(i.astype(jnp.int8), jnp.int8(1))]
    u, v = i.astype(jnp.uint32), places.astype(jnp.uint32)
    unsigned = [u // v, u % v, u < v, jnp.maximum(u, v), lax.shift_right_arithmetic(u, v), u * u]
    overflow = [i + np.int32(2**31 - 2) > i, i.astype(jnp.int16) * 999, (1e9 * x).astype(jnp.int32) == 2**31 - 1]
    saturated = [(100 * x).astype(jnp.uint8), (100 * x).astype(jnp.int8), (x > 0) < (y > 0)]
    return [halves(jnp.asarray(words)) for words in (*shifts, *unsigned, *overflow, *saturated)]


def keys(x, y):
    key = jax.random.fold_in(jax.random.key((100 * x[0]).astype(jnp.int32)), (9 * y[0]).astype(jnp.int32))
    first, second = jax.random.split(lax.cond(x[1] > 0, lambda: key, lambda: jax.random.key(3)))
    draws = [jax.random.uniform(first), jax.random.normal(second, (2,)), jax.random.randint(key, (), 0, 9)]
    return [halves(jax.random.key_data(second)), jax.random.bits(key, dtype=jnp.uint8), *draws]


def large_tables(x, y):
    i = (30 * x[0]).astype(int)
    nearest = gss.Finite(np.linspace(-2, 2, 65)[:, None]).clip(y[:1])
    return [jnp.asarray(LONG)[i], jnp.asarray(LONG > 0)[i], nearest, (WIDE @ x)[::30], jnp.tanh(WIDE @ y) @ WIDE]


def logic(x, y):
    p, q = x > y, x <= 0.5
    tests = [x == y, x != y, x >= y, x < 1, jnp.isnan(x), jnp.isfinite(x), jnp.isinf(x), x.astype(bool)]
    return [p & q, p | q, p ^ q, ~p, p == q, p.any(), q.all(), p.sum(), p * 2.5, p.max(), *tests]


def choices(x, y):
    discarded = [jnp.where(x > 0, jnp.sqrt(x), 0.0), jnp.where(x > 0, jnp.log(x), y), jnp.where(x > 0, x**1.5, -1.0)]
    limits = [jnp.minimum(x, y), jnp.maximum(x, y), jnp.maximum(0.0, x), jnp.clip(x, -1, 1), lax.clamp(-1.0, x, y)]
    return [*discarded, *limits, jnp.select([x > 1, x > 0], [x, y], 7.0), jnp.nan_to_num(x)]


def reductions(x, y):
    m = jnp.outer(x[:2], y[:3])
    norms = [jnp.linalg.norm(x), jnp.linalg.norm(x, 1), jnp.linalg.norm(x, jnp.inf), jnp.linalg.norm(m, axis=1)]
    running = [jnp.cumsum(x), jnp.cumprod(m, axis=1), lax.cummax(x, reverse=True), jnp.diff(x)]
    plain = [x.sum(), x.prod(), x.max(), x.min(), x.mean(), x.std(), x[:0].sum(), m.sum(0), m.max(1)]
    return [*plain, x.argmax(), x.argmin(), m.argmax(1), *norms, *running]


def ordering(x, y):
    knots = jnp.array([-2.0, -0.5, 0.0, 1.0, 3.0])
    interpolated = [jnp.interp(x[0], knots, knots**2), jnp.searchsorted(knots, y[0]), jnp.digitize(y[1], knots)]
    interpolated.append(jnp.searchsorted(knots, y[:2], side="right"))
    return [jnp.sort(x), jnp.argsort(x), jnp.median(y), lax.top_k(y, 2)[0], *interpolated]


def products(x, y):
    p, q = x.reshape(2, 2), y.reshape(2, 2)
    batched = jnp.einsum("bij,bkj->bik", jnp.stack([p, q]), jnp.stack([q, p]))
    others = [jnp.cross(x[:3], y[:3]), jnp.trace(p), jnp.convolve(x, y[:2]), jnp.polyval(y, x[0])]
    return [x @ y, MATRIX @ x, x @ MATRIX @ y, p @ q, p.T @ q[0], batched, *others]


def shapes(x, y):
    m = jnp.concatenate([x, y]).reshape(2, 4)
    joined = [jnp.stack([x, y], 1), jnp.vstack([x, y]).T, jnp.tile(x[:2], (2, 2)), jnp.repeat(x[:2], 2), jnp.diag(x)]
    padded = [jnp.pad(x, (1, 2)), jnp.pad(x, 1, mode="edge"), lax.pad(x, y[0], [(-1, 1, 1)]), jnp.triu(m)]
    cut = [x[1], x[::-1], m[:, 1::2], x[np.array([3, 0, 0])], *jnp.split(x, [1]), *jnp.unstack(m, axis=1), *x]
    return [
        *joined,
        *padded,
        *cut,
        jnp.roll(x, 1),
        jnp.roll(m, -1, 1),
        m.reshape(4, 2, order="F"),
        jnp.arange(3) * x[0],
    ]


def dynamic_reads(x, y):
    i, j = (2 * y[:2]).astype(int)
    m = jnp.outer(x, y[1:])
    table = jnp.asarray(MAP)
    modes = [x.at[i].get(mode="fill", fill_value=9.0), jnp.take(x, jnp.array([i, j])), jnp.take(x, i, mode="wrap")]
    batched = [jnp.take_along_axis(m, m.argmax(1)[:, None], 1), jax.nn.one_hot(i, 3)]
    sliced = [lax.dynamic_slice(x, (i,), (2,)), jnp.roll(x, i)]
    return [x[i], m[i], m[:, j], m[i, j], table[i, j], table[i, 2:4], *modes, *batched, *sliced]


def updates(x, y):
    i, j = (2 * y[:2]).astype(int)
    m = jnp.outer(x[:2], y[1:])
    static = [x.at[1].set(y[0]), x.at[1:3].add(y[:2]), x.at[np.array([0, 0])].add(y[:2]), m.at[:, 1].multiply(2.0)]
    dynamic = [x.at[i].set(5.0), x.at[i].min(0.0), x.at[j].subtract(1.0), m.at[i, j].max(1.0), m.at[i].set(x[:3])]
    others = [x.at[i].set(5.0, mode="clip"), x.at[j].apply(jnp.sin), lax.dynamic_update_slice(x, y[:2], (i,))]
    return [*static, *dynamic, *others]


def solves(x, y):
    x, y = jnp.tanh(x), jnp.tanh(y)
    shuffled = (5 * jnp.eye(3) + jnp.outer(x[:3], y[:3]))[jnp.argsort(x[:3])]  # needs pivoting
    definite = jnp.eye(2) + jnp.outer(x[:2], x[:2])
    factor = jnp.linalg.cholesky(definite)
    triangular = [
        jax.scipy.linalg.cho_solve((factor, True), y[:2]),
        lax.linalg.triangular_solve(factor, y.reshape(2, 2), lower=True),
        lax.linalg.triangular_solve(factor, y.reshape(2, 2), lower=True, transpose_a=True),
    ]
    constant = [jnp.linalg.solve(MATRIX, x), jnp.linalg.eigvalsh(jnp.asarray(MATRIX + MATRIX.T)) * y]
    inverses = [jnp.linalg.inv(jnp.stack([definite, 2 * definite])), jnp.linalg.det(MATRIX + jnp.diag(x))]
    return [jnp.linalg.solve(shuffled, y[:3]), factor, *triangular, *constant, *inverses]


@jax.custom_jvp
def _clipped(x):
    return jnp.clip(x, -1, 1)


_clipped.defjvp(lambda primals, tangents: (_clipped(*primals), tangents[0]))


@jax.custom_vjp
def _doubled(x):
    return 2 * x


_doubled.defvjp(lambda x: (_doubled(x), None), lambda _, g: (g,))


def calls(x, y):
    nested = jax.jit(lambda u: jax.jit(jnp.multiply)(u, y) + 1)(x)
    force = jax.grad(lambda u: jnp.sum(jnp.cos(u) * u * y))(x)
    wrapped = [_clipped(x), _doubled(x), jax.nn.relu(x), jax.checkpoint(jnp.sin)(x), lax.stop_gradient(x)]
    return [nested, force, *wrapped, jax.vmap(lambda u, v: u * v[0])(x, y[:, None])]


def _double_until_large(value):
    return lax.while_loop(lambda v: v < 10, lambda v: 2 * v, value)


def conditions(x, y):
    switched = lax.switch(y[0].astype(int), [jnp.sin, lambda u: u * y, lambda u: jnp.ones(4)], x)
    nested = lax.cond(x[0] > 0, lambda: lax.cond(x[1] > 0, lambda: x, lambda: y), lambda: x * y)
    guarded = lax.cond(x[2] > 0.01, _double_until_large, lambda v: v, x[2])  # never ends if both branches run
    return [switched, nested, x * y, guarded, lax.cond(True, lambda: x, lambda: y)]


def loops(x, y):
    x, y = jnp.tanh(x), jnp.tanh(y)
    short = lax.fori_loop(0, 4, lambda i, u: u.at[i].add(y[i] * i), x)
    long = lax.fori_loop(0, 300, lambda i, u: u + 0.01 * jnp.sin(u[::-1] + y[i % 4]), x)
    weighted = lax.scan(lambda u, w: (0.9 * u + w * y, None), x, jnp.linspace(0, 1, 200), reverse=True)[0]
    final, history = lax.scan(lambda u, v: (u * v + 1, jnp.array([u, v])), x[0], y, reverse=True)
    swapped = lax.while_loop(lambda c: c[0] < 5 * y[0], lambda c: (c[0] + 1, c[2], c[1]), (0, x[0], x[1]))
    counted = lax.fori_loop(0, (4 * y[1]).astype(int), lambda i, u: u + i, x[0])
    batched = jax.vmap(_double_until_large)(jnp.abs(x) + 0.5)
    return [short, long, weighted, final, history, swapped[1], counted, batched]


CASES = [
    *(arithmetic, powers, trigonometry, exponentials, rounding, integers, logic, choices, reductions, ordering),
    *(products, shapes, dynamic_reads, updates, solves, calls, conditions, loops, special_functions, newer_primitives),
    *(shifts_and_widths, keys, large_tables),
]
# These are also held to JAX on infinities and NaN.
AT_THE_EDGES = [arithmetic, powers, trigonometry, exponentials, rounding, logic, choices, reductions, newer_primitives]
AT_THE_EDGES += [shifts_and_widths]
SIZES = {"x": 4, "y": 4}


def flat(case):
    return lambda x, y: jnp.concatenate([jnp.ravel(jnp.asarray(part, float)) for part in case(x, y)])


def inputs(case, count=150):
    """Arguments [count, 4] that mix arbitrary numbers with those where rounding, signs and ties matter."""
    rng = np.random.default_rng(0)
    special = [0.0, 0.5, -0.5, 1.0, -1.0, 1.5, -1.5, 2.0, -2.0, 2.5, -2.5, 3.0]
    special += [np.inf, -np.inf, np.nan] if case in AT_THE_EDGES else []
    shape = (2, count, 4)
    return list(np.where(rng.random(shape) < 0.5, rng.choice(special, shape), 2 * rng.normal(size=shape)))
