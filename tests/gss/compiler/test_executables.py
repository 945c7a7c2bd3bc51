"""A compiled program is used again only where it computes the same."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import gss
from gss.compiler import compiling, domains, fallback, loop

ROWS = np.float32([[1, 2], [3, 4]])


@pytest.fixture
def compilations(c_compiler, monkeypatch, tmp_path):
    """How often XLA has compiled a program, in an empty cache."""
    monkeypatch.setenv("GSS_BENCH_CACHE", str(tmp_path))
    made, plain = [], jax.stages.Lowered.compile

    def counted(lowered, *arguments):
        made.extend(["scaled"] * ("jit_scaled" in lowered.as_text()))
        return plain(lowered, *arguments)

    monkeypatch.setattr(jax.stages.Lowered, "compile", counted)
    return made


def scaling(inside, outside=1.0, function=lambda row: row):
    def scaled(rows):
        return {"rows": outside * loop.map_rows(lambda row: inside * function(row), rows)}

    return scaled


def test_a_constant_inside_a_kernel_changes_the_result_and_compiles_nothing_in_xla(compilations):
    for inside, outside, count in [(2.0, 3.0, 1), (5.0, 3.0, 1), (2.0, 3.0, 1), (2.0, 7.0, 2)]:
        assert compiling.program(scaling(inside, outside))(ROWS)["rows"].tolist() == (inside * outside * ROWS).tolist()
        assert len(compilations) == count


def test_an_identity_saves_the_tracing_and_remembers_the_obstacles(compilations):
    expected = compiling.program(scaling(2.0, function=jax.lax.bessel_i0e), "one")(ROWS)
    with fallback.obstacles() as obstacles:
        found = compiling.program(lambda rows: pytest.fail("it was traced"), "one")(ROWS)
    assert found["rows"].tolist() == expected["rows"].tolist() and "bessel_i0e" in obstacles[0]
    assert compiling.program(scaling(3.0), "one")(ROWS[:1])["rows"].tolist() == [[3, 6]]


def test_the_results_of_a_kept_program_have_the_types_of_any_other_array(compilations):
    first, again = (compiling.program(scaling(2.0))(ROWS)["rows"] for _ in range(2))
    assert len(compilations) == 1 and jax.typeof(again) == jax.typeof(first)
    swapped = jax.jit(lambda rows, count: jax.lax.fori_loop(0, count, lambda _, x: jnp.vstack([x[1], x[0]]), rows))
    assert swapped(again, 1).tolist() == (2 * ROWS[::-1]).tolist()


def test_a_damaged_program_is_compiled_again(compilations, tmp_path):
    compiling.program(scaling(2.0), "one")(ROWS)
    for path in (tmp_path / "programs").iterdir():
        path.write_bytes(path.read_bytes()[:-99])
    assert compiling.program(scaling(2.0), "one")(ROWS)["rows"].tolist() == (2 * ROWS).tolist()
    assert len(compilations) == 2


def with_slope(slope):
    function = jax.custom_jvp(lambda x: x)
    function.defjvp(lambda x, dx: (x[0], slope * dx[0]))
    return function


def test_a_domains_identity_changes_with_all_that_a_planner_computes():
    def identity(**fields):
        usual = {"name": "line", "initial": lambda key: jnp.zeros(1), "noise_dim": 0, "horizon": 3}
        usual |= {"step": lambda s, a, xi: s + a, "reward": lambda s, a, x: x[0], "actions": gss.Box([0.0], [1.0])}
        return domains.identity(gss.Domain(**usual | fields))

    changes = [
        {},
        {"horizon": 4},
        {"discount": 0.5},
        {"actions": gss.Box([0.0], [2.0])},
        {"guide": lambda s: s},
        {"terminal": lambda s: s[0] > 1},
        {"model": lambda s, a, xi: s},
        *({"reward": lambda s, a, x, cost=cost: jnp.array([1e20, cost]) @ jnp.append(x, a)} for cost in (1.0, 2.0)),
        *({"step": lambda s, a, xi, slope=slope: with_slope(slope)(s + a)} for slope in (2.0, 3.0)),
    ]
    assert len({identity(**change) for change in changes}) == len(changes)
    assert identity() == identity(name="other")
    assert identity(step=lambda s, a, xi: jax.pure_callback(np.sin, s, s)) is None


def test_programs_that_read_different_arguments_are_told_apart(compilations):
    assert compiling.program(lambda a, b: 2 * a)(ROWS, -ROWS).tolist() == (2 * ROWS).tolist()
    assert compiling.program(lambda a, b: 2 * b)(ROWS, -ROWS).tolist() == (-2 * ROWS).tolist()
