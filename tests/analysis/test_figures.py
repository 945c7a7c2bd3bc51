import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import LineCollection
from matplotlib.text import Text
from PIL import Image
from scipy import stats

import analysis

pytestmark = [pytest.mark.usefixtures("figures"), pytest.mark.filterwarnings("error")]


def words(ax):
    return " ".join(" ".join(text.get_text().split()) for text in ax.findobj(Text))


def looks(ax):
    legend = ax.get_legend()
    pairs = zip(legend.get_texts(), legend.legend_handles, strict=True)
    return {text.get_text(): (line.get_color(), line.get_marker()) for text, line in pairs}


def points(ax, name):
    """The lines that carry a planner's markers."""
    return [line for line in ax.lines if (line.get_color(), line.get_marker()) == looks(ax)[name]]


def test_return_against_time_draws_means_bars_sizes_and_the_limit(study):
    ax = analysis.plot_time(study, "lander")
    table = analysis.summarize(study).query("domain == 'lander'").set_index("planner")
    [dpw] = points(ax, "dpw (native)")
    np.testing.assert_allclose(dpw.get_xydata(), np.c_[[0.02, 0.1], table["mean"]["dpw"]])
    [sizes] = points(ax, "gss-paper (jax)")
    np.testing.assert_allclose(
        sizes.get_xydata(), np.c_[[0.02, 0.2, 2], table["mean"][["gss-xs", "gss-small", "gss-xl"]]]
    )
    [bars] = [item for item in ax.collections if isinstance(item, LineCollection)]
    lengths = sorted(np.ptp(segment[:, 1]) for segment in bars.get_segments())
    np.testing.assert_allclose(lengths, np.sort((2 * stats.t.ppf(0.975, table["n"] - 1) * table["se"]).drop("random")))
    assert any(list(line.get_ydata()) == [80, 80] for line in ax.lines)
    assert "n = 7 to 8 seeds" in words(ax)
    assert "95% t intervals" in words(ax)


def test_one_very_bad_planner_is_listed_and_does_not_flatten_the_rest(study):
    ax = analysis.plot_time(study, "lander")
    assert 70 < ax.get_ylim()[0] < 75
    assert "Below the scale: random (jax) −999" in words(ax)
    assert analysis.plot_distributions(study, "lander").get_xlim()[0] > 65
    assert analysis.plot_differences(study, "lander").get_xlim()[0] > -10


@pytest.mark.parametrize(
    "plot", ["plot_time", "plot_time_used", "plot_differences", "plot_distributions", "plot_profiles"]
)
def test_every_figure_shows_n_backends_failures_and_missed_budgets(study, figures, plot):
    given, settings = figures.figure().add_subplot(), dict(mpl.rcParams)
    at = {} if plot.startswith("plot_time") else {"budget": 0.01}
    assert getattr(analysis, plot)(study[study["domain"] == "lander"], ax=given, **at) is given
    for expected in ("n = ", "dpw (native)", "† missed its budget", "‡ has failed episodes"):
        assert expected in words(given)
    assert words(given).count("†") > 1
    assert dict(mpl.rcParams) == settings


def test_a_sweep_fades_the_lower_budgets(study):
    ax = analysis.plot_sweep(study)
    table = analysis.summarize(study).query("domain == 'ddi' and planner == 'dpw'")
    faded, solid = points(ax, "dpw (native)")
    assert faded.get_alpha() < 0.5 < solid.get_alpha()
    np.testing.assert_allclose(solid.get_xydata(), np.c_[[0, 1.5], table.query("budget == 0.1")["mean"]])
    assert ax.get_xlabel() == "alpha"


def test_a_hard_setting_is_not_mistaken_for_a_bad_planner(episodes):
    means = {"gss": (48.9, 48.1, 46), "dpw": (48, 46, 26), "vpw": (48.1, 46.2, 30), "random": (9, 5, 3)}
    parts = [
        episodes(label, [mean - 0.1, mean + 0.1], params={"alpha": alpha}, budget=None if label == "random" else 0.01)
        for label in means
        for alpha, mean in enumerate(means[label])
    ]
    assert analysis.plot_sweep(pd.concat(parts)).get_ylim()[0] < 26


def test_a_profile_leaves_out_a_fixed_size_that_does_not_fit_its_budget(study):
    lander = study[study["domain"] == "lander"]
    assert "gss-paper (jax)" not in looks(analysis.plot_profiles(lander, budget=0.01))
    assert "gss-xs (jax)" in words(analysis.plot_profiles(lander, budget=0.1))
    assert "gss-xl (jax)" in words(analysis.plot_profiles(lander))


def test_a_sweep_over_words_and_over_two_parameters(episodes):
    frame = pd.concat([episodes("gss", [k, 2], params={"model": m, "k": k}) for m in ("exact", "mjx") for k in (1, 2)])
    with pytest.raises(analysis.InputError, match="several sweeps"):
        analysis.plot_sweep(frame)
    ax = analysis.plot_sweep(frame, params={"k": 1})
    assert [label.get_text() for label in ax.get_xticklabels()] == ["exact", "mjx"]


def test_planners_keep_their_look_and_differ_by_marker(episodes):
    labels = ["gss", "gss-paper", "dpw", "vpw", "dpw-tuned", "vpw-tuned", "mppi", "cem", "mine", "yours", "theirs"]
    frame = pd.concat([*(episodes(label, [1, 2]) for label in labels), episodes("dpw", [1, 2], backend="julia")])
    everyone = looks(analysis.plot_time(frame))
    assert len({marker for _, marker in everyone.values()}) == len(labels) + 1
    assert looks(analysis.plot_time_used(frame)) == everyone
    assert looks(analysis.plot_time(episodes("vpw", [1, 2])))["vpw (jax)"] == everyone["vpw (jax)"]


def test_labels_are_not_mathematics_and_one_seed_draws(episodes):
    ax = analysis.plot_time(pd.concat([episodes(label, [1], domain="$^$") for label in (r"$\nope$", "_own")]))
    ax.figure.canvas.draw()
    assert {label.strip() for label in looks(ax)} == {r"\$\nope\$ (jax)", "_own (jax)"}


def test_a_planner_whose_episodes_all_failed_is_shown(episodes):
    frame = pd.concat([episodes("gss", [1, 2]), episodes("dpw", [None, None])])
    assert "Every episode failed: dpw (jax) at 10 ms" in words(analysis.plot_time(frame))


def test_a_choice_that_is_missing_lists_the_choices(study):
    with pytest.raises(analysis.InputError, match=r"several settings: ddi \(alpha = 0.0\); ddi \(alpha = 1.5\)"):
        analysis.plot_time(study, "ddi")
    with pytest.raises(analysis.InputError, match=r"0\.01, 0\.1"):
        analysis.plot_distributions(study, "ddi", {"alpha": 0}, budget=5)


def test_graph_draws_every_node_and_the_path():
    states = [np.zeros((1, 2)), np.array([[0, 1.0], [0, 2], [0, 3]]), np.array([[0, 5.0], [0, 7]])]
    values = [[4.0], [1.0, 3, np.nan], [2.0, 2]]
    ax = analysis.plot_graph(states, values, [0, 1, 1], coordinate=1)
    nodes = ax.collections[-1]
    assert nodes.get_offsets()[:, 1].tolist() == [0, 1, 2, 3, 5, 7]
    assert nodes.get_array().tolist() == [0.5, 0.5, 1, 0, 0.5, 0.5]
    assert ax.lines[0].get_ydata().tolist() == [0, 2, 7]
    with pytest.raises(analysis.InputError, match="node 3 of layer 1"):
        analysis.plot_graph(states, values, [0, 3, 0])


def test_trajectories_stand_side_by_side_on_one_scale():
    short, long = np.array([[0, 1.0], [1, 2]]), np.array([[0, 1.0], [5, 2], [9, -4]])
    axes = analysis.plot_trajectories({"a": short, "b": long}, names=["x", "v"])
    assert axes[1, 1].lines[0].get_ydata().tolist() == [1, 2, -4]
    assert axes[1, 0].get_ylabel() == "v"
    assert (axes[0, 0].get_xlim(), axes[0, 0].get_ylim()) == (axes[0, 1].get_xlim(), axes[0, 1].get_ylim())
    with pytest.raises(analysis.InputError, match="2 coordinates"):
        analysis.plot_trajectories({"a": short}, names=["x"])


@pytest.mark.parametrize(("scene", "n"), [("lunar-lander", 6), ("reacher", 10)])
def test_an_animation_has_a_frame_for_each_step(tmp_path, scene, n):
    states = np.random.default_rng(0).normal(size=(3, n))
    with Image.open(analysis.animate({"a": states, "b": states[:2]}, scene, tmp_path / "new" / "both.gif")) as gif:
        assert gif.n_frames == 3
    with pytest.raises(analysis.InputError, match=f"length {n}"):
        analysis.animate({"a": states[:, :2]}, scene, tmp_path / "wrong.gif")


def test_a_users_scene_gets_empty_axes_and_a_short_episode_holds_its_last_state(tmp_path):
    seen = []

    def scene(ax, state):
        seen.append((len(ax.lines), state[0]))
        ax.plot(state, "o")

    analysis.animate({"a": [[1], [2]], "b": [[7]]}, scene, tmp_path / "own.gif")
    assert seen == [(0, 1), (0, 7), (0, 2), (0, 7)]


def test_a_planner_without_a_time_has_no_marker_on_the_time_axis():
    rows = [
        {"planner": planner, "budget": budget, "decision_time_mean": time, "seed": seed, "return": mean + seed % 2}
        for planner, budget, time, mean in (("mine", 0.01, 0.01, 5), ("mine", 0.1, 0.1, 6), ("guide", None, 1e-5, 4))
        for seed in range(6)
    ]
    ax = analysis.plot_time(pd.DataFrame(rows))
    marked = {x for line in ax.lines if line.get_marker() not in ("none", "None", "") for x in line.get_xdata()}
    assert sorted(marked) == pytest.approx([0.01, 0.1])
    assert any(text.get_text().startswith("guide") for text in ax.texts)


def test_a_swept_option_is_an_x_axis_with_a_curve_for_each_other_value(episodes):
    means = {(depth, shape): depth + len(shape) for depth in (20, 5, 10) for shape in ("flat", "smooth")}
    parts = [episodes(f"mine[depth={d}, shape={s}]", [mean - 1, mean + 1]) for (d, s), mean in means.items()]
    frame = pd.concat([*parts, episodes("cem", [14, 16])])
    ax = analysis.plot_sweep(frame, parameter="depth")
    [flat] = points(ax, "mine[shape=flat] (jax)")
    assert flat.get_xydata().tolist() == [[5, 9], [10, 14], [20, 24]] and ax.get_xlabel() == "depth"
    assert "cem (jax) at 10 ms" in words(ax) and any(list(line.get_ydata()) == [15, 15] for line in ax.lines)
    ticks = analysis.plot_sweep(frame, parameter="shape").get_xticklabels()
    assert [label.get_text() for label in ticks] == ["flat", "smooth"]
    with pytest.raises(analysis.InputError, match="swept options are: depth, shape"):
        analysis.plot_sweep(frame)


def test_a_sweep_up_to_infinity_is_drawn_as_one_over_words(episodes):
    ax = analysis.plot_sweep(pd.concat(episodes(f"mine[clip={clip}]", [1, 2]) for clip in ("1.0", "Infinity")))
    assert [label.get_text() for label in ax.get_xticklabels()] == ["1.0", "inf"]
