import dataclasses
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import gss
from benchmarks.results import fingerprints, sources


def version(domain, source="files", **changes):
    return fingerprints.of_domain(dataclasses.replace(domain, **changes), lambda: source).exact


@pytest.fixture(scope="module")
def ddi():
    return gss.domains.load("rotating-ddi")


def test_every_part_of_a_domain_counts_but_its_presentation(ddi):
    changes = [
        {},
        {"horizon": 49},
        {"discount": 0.9},
        {"terminal": None},
        {"guide": lambda s: s[:4]},
        {"guide": lambda s: s[4:]},
        {"initial": lambda key: jnp.ones(8)},
        {"actions": gss.Box([-1.0] * 4, [1.0] * 4)},
        {"bandwidth": 0.1},
        {"model": ddi.step},
    ]
    assert len({version(ddi, **change) for change in changes}) == len(changes)
    assert version(ddi, best_known=3.0, metric="discounted") == version(ddi)


def test_a_constant_counts_however_deep_it_lies_but_its_last_bit_does_not(ddi):
    def with_table(entry):
        table = np.linspace(1, 2, 5000)
        table[2500] = entry
        inner = jax.jit(lambda x: jax.lax.fori_loop(0, 3, lambda i, y: y + jnp.asarray(table)[i], x))
        return version(ddi, reward=lambda s, a, s_next: inner(s[0]))

    assert with_table(0.3) == with_table(np.nextafter(0.3, 1)) != with_table(0.30001)


@pytest.mark.parametrize("real", [np.float32, np.float64])
@pytest.mark.parametrize("as_literals", [False, True])
def test_random_edits_change_the_fingerprint_just_when_they_change_what_is_computed(real, as_literals):
    def domain_of(costs):
        def reward(s, a, s_next):
            table = jnp.stack([s[0] * float(cost) for cost in costs]) if as_literals else s[0] * costs
            return table[a[0].astype(int)]

        fields = {"initial": lambda key: jnp.ones(1), "step": lambda s, a, xi: s, "noise_dim": 0, "horizon": 1}
        return gss.Domain(name="costs", reward=reward, actions=gss.Box([0.0], [3.0]), **fields)

    rng, outcomes = np.random.default_rng(0), set()
    with jax.enable_x64(real is np.float64):
        for _ in range(25):
            costs = rng.choice([-1, 1], 4) * 10.0 ** rng.uniform(-25, 25, 4)
            edited, place = costs.copy(), rng.integers(4)
            edited[place] *= rng.choice([0, 1, 1 + 10.0 ** rng.uniform(-16, 0)], p=[0.1, 0.1, 0.8])
            before, after = domain_of(costs), domain_of(edited)
            arguments = jnp.ones(1), jnp.full(1, place), jnp.ones(1)
            differs = bool(before.reward(*arguments) != after.reward(*arguments))
            assert (fingerprints.of_domain(before, str).exact != fingerprints.of_domain(after, str).exact) == differs
            outcomes.add(differs)
    assert outcomes == {True, False}


def test_the_rounded_fingerprint_ignores_only_what_processors_disagree_on(ddi):
    def rounded(*costs):
        domain = dataclasses.replace(ddi, reward=lambda s, a, s_next: s[:2] @ np.array(costs))
        return fingerprints.of_domain(domain, str).rounded

    assert rounded(1.0, 1e-17) == rounded(1.0, -3e-17) != rounded(1.0, 1e-10)
    assert rounded(1e20, 1.0) != rounded(1e20, 4.0)


def test_the_options_of_an_operation_that_jax_keeps_whole_count(ddi):
    def with_side(side):
        return version(ddi, reward=lambda s, a, s_next: jnp.searchsorted(s, a[0], side=side) * 1.0)

    assert with_side("left") == with_side("left") != with_side("right")


def test_source_counts_only_where_jax_calls_back_into_python(ddi):
    def reward(s, a, s_next):
        return jax.pure_callback(np.sum, jax.ShapeDtypeStruct((), s.dtype), s)

    assert version(ddi, "old") == version(ddi, "new")
    assert version(ddi, "old", reward=reward) != version(ddi, "new", reward=reward)


def test_a_planner_changes_with_its_options_and_imports_but_not_its_comments(plan_of, user_folder):
    def planner_version(**options):
        return plan_of(planners=[{"name": "own.py:own", "options": options}]).jobs[0].planner_version

    code = "def own(domain, gain=1):\n    from own_parts.maths import act\n    return act\n"
    (user_folder / "own.py").write_text(code)
    (user_folder / "own_parts").mkdir()
    (user_folder / "own_parts/maths.py").write_text("from .deep import act")
    (user_folder / "own_parts/deep.py").write_text("act = 1")
    first = planner_version(gain=2)
    (user_folder / "own.py").write_text(f'"""Words."""\n{code}  # more words\n')
    assert first == planner_version(gain=2.0) != planner_version(gain=3)
    (user_folder / "own_parts/deep.py").write_text("act = 2")
    assert planner_version(gain=2) != first


def test_julia_includes_are_followed(tmp_path):
    (tmp_path / "solver.jl").write_text('include("part.jl")')
    (tmp_path / "part.jl").write_text("x = 1")
    assert [path.name for path in sources.user_files({"file": "solver.jl"}, tmp_path)] == ["solver.jl", "part.jl"]


def test_a_built_in_planner_depends_on_its_own_modules_only():
    names = {path.name for path in sources.module_files("baselines.trees.widening")}
    assert "options.py" in names
    assert not names & {"controllers.py", "lunar_lander.py", "cli.py"}
    for module, own in (("benchmarks.planners.anytime", "race.py"), ("benchmarks.planners.paper", "search.py")):
        files = sources.module_files(module)
        assert {own, "rollouts.py"} <= {path.name for path in files}
        assert not [
            path for path in files if path.parent.parts[-2:] in [("baselines", "sampling"), ("baselines", "trees")]
        ]


def test_the_c_sources_are_part_of_the_planners_that_build_them():
    in_c = set(Path(gss.__file__).resolve().parent.rglob("*.[ch]"))
    of_the_kept_graph = {path for path in in_c if path.stem in ("edges", "thinning", "backward")}
    assert len(in_c) > 2 and in_c - of_the_kept_graph <= set(sources.module_files("benchmarks.planners.paper"))
    assert in_c - {path for path in in_c if path.stem == "gaussian"} <= set(
        sources.module_files("benchmarks.planners.graph")
    )
