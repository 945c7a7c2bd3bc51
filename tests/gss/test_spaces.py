import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import gss

PAIR = st.lists(st.floats(-1e6, 1e6).filter(lambda x: x == 0 or abs(x) > 1e-20), min_size=2, max_size=2).map(np.array)
QUICK = settings(max_examples=40, derandomize=True, deadline=None)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: gss.Box([0, 2], [1, 1]), "low > high at index 1"),
        (lambda: gss.Box([0], [1, 1]), "as long"),
        (lambda: gss.Box(-1, 1), "laid out like"),
        (lambda: gss.Box([0], [np.inf]), "finite"),
        (lambda: gss.Box([], []), "finite"),
        (lambda: gss.Box(["a"], [1]), "finite"),
        (lambda: gss.Finite([-1, 1]), "laid out like"),
        (lambda: gss.Finite([[0], [1, 2]]), "laid out like"),
    ],
)
def test_a_malformed_space_is_refused(make, cause):
    with pytest.raises(gss.InputError, match=f"`actions`.*{cause}"):
        make()


@QUICK
@given(PAIR, PAIR, PAIR)
def test_a_box_contains_what_it_samples_and_clips(first, second, action):
    box = gss.Box(np.minimum(first, second), np.maximum(first, second))
    assert box.contains(np.asarray(box.clip(action), float))
    assert all(map(box.contains, np.asarray(box.sample(jax.random.key(0), (16,)), float)))
    assert not box.contains(box.high + 1e-3 + 1e-3 * np.abs([first, second]).max())


@QUICK
@given(st.lists(PAIR, min_size=3, max_size=3), PAIR)
def test_a_finite_set_clips_to_its_nearest_member(values, action):
    space = gss.Finite(values)
    nearest = np.asarray(space.clip(action), float)
    assert space.contains(nearest)
    assert np.linalg.norm(nearest - action) <= np.linalg.norm(values - action, axis=1).min() * (1 + 1e-5) + 0.2


def test_samples_are_uniform():
    draws = np.asarray(gss.Box([-5, 0], [5, 15]).sample(jax.random.key(0), (4000,)))
    assert stats.kstest((draws - [-5, 0]) / [10, 15], "uniform").pvalue.min() > 0.001
    picks = np.asarray(gss.Finite([[0], [1], [2]]).sample(jax.random.key(0), (4000,)), int)
    assert stats.chisquare(np.bincount(picks[:, 0], minlength=3)).pvalue > 0.001


@pytest.mark.parametrize("space", [gss.Box([0], [1]), gss.Finite([[0], [1]])])
@pytest.mark.parametrize("action", [[np.nan], [1.01], [1.0, 1.0]])
def test_no_space_contains_a_bad_action(space, action):
    assert not space.contains(np.array(action))


def test_bounds_whose_range_overflows_are_refused():
    limit = float(np.finfo(np.float32).max)
    with pytest.raises(gss.InputError, match="overflow float32"):
        gss.Box([-limit], [limit])
    assert np.isfinite(gss.Box([-limit / 2], [limit / 2]).sample(jax.random.key(0), (8,))).all()


@given(st.lists(st.integers(-40, 40), min_size=17, max_size=24), st.integers(-90, 90))
@settings(max_examples=25, derandomize=True, deadline=None, database=None)
def test_a_long_list_on_a_line_gives_the_earliest_nearest_action(values, halves):
    listed = np.array(values, float)[:, None]
    assert gss.Finite(listed).clip(np.array([halves / 2])) == listed[np.abs(listed - halves / 2).argmin()]
