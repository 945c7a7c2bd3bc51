"""What is averaged together, and what never is."""

import pandas as pd
import pytest

import analysis


@pytest.fixture
def load(tmp_path):
    def load(*frames):
        folders = [tmp_path / f"run{index}" / "results" for index in range(len(frames))]
        for folder, frame in zip(folders, frames, strict=True):
            folder.mkdir(parents=True)
            analysis.write_csv(frame, folder / "episodes.csv")
        return analysis.load(*folders, folders[0] / "episodes.csv")

    return load


def test_an_episode_in_several_runs_counts_once(load, episodes):
    frame = load(episodes("dpw", [1, None, 3]), episodes("dpw", [9, 2, 9, 4]))
    assert frame.sort_values("seed")["undiscounted_return"].tolist() == [1, 2, 3, 4]
    assert set(frame["source"]) == {"run0/results", "run1/results"}
    [note] = analysis.summarize(frame).attrs["notes"]
    assert "3 repeated episodes" in note
    assert "1 had failed" in note


def test_repeats_in_a_table_count_once_too(episodes):
    twice = pd.concat([episodes("dpw", [1, 3])] * 2)
    assert analysis.summarize(twice)[["n", "se"]].values.tolist() == [[2, 1]]


@pytest.mark.parametrize(
    "change",
    [
        {"backend": "julia"},
        {"planner_version": "p2"},
        {"domain_version": "d2"},
        {"domain_version": ""},
        {"options": '{"c": 1}'},
        {"cores": 2},
        {"device": "cuda:0"},
        {"hardware": "another machine"},
    ],
)
def test_different_experiments_are_never_pooled(load, episodes, change):
    table = analysis.summarize(load(episodes("dpw", [1, 3]), episodes("dpw", [11, 13], **change)))
    assert sorted(table["mean"]) == [2, 12]
    assert not table.duplicated(["setting", "planner", "backend", "variant"]).any()


def test_versions_that_start_alike_stay_apart(episodes):
    frame = pd.concat([episodes("dpw", [1], 10 * k, planner_version=f"abcdefgh{k}") for k in range(2)])
    assert analysis.summarize(frame)["n"].tolist() == [1, 1]


def test_files_without_fingerprints_that_disagree_stay_apart(load):
    plain = [pd.DataFrame({"planner": "dpw", "seed": [0, 1], "return": returns}) for returns in ([1, 3], [11, 13])]
    assert analysis.summarize(load(*plain))[["variant", "mean"]].values.tolist() == [
        ["run0/results", 2],
        ["run1/results", 12],
    ]


def test_spellings_of_one_experiment_are_pooled(episodes):
    first = episodes("gss", [1], params={"alpha": 0}, device="cuda:0")
    second = episodes("gss", [3], 1, params={"alpha": 0.0}, device="cuda:1")
    assert analysis.summarize(pd.concat([first, second]))["mean"].tolist() == [2]


def test_a_file_from_elsewhere_joins_a_run(load, episodes):
    theirs = pd.DataFrame({"domain": "cart", "planner": "theirs", "seed": [0, 1], "return": [5, 8]})
    table = analysis.compare(load(episodes("gss", [1, 2]), theirs), "gss")
    assert table[["rival", "difference"]].values.tolist() == [["theirs", -5]]
    assert any("taken as undiscounted" in note for note in table.attrs["notes"])


def test_superseded_rows_are_left_out_with_a_note(episodes):
    frame = pd.concat([episodes("dpw", [50, 70], planner_version="p0", current=False), episodes("dpw", [1, 3])])
    table = analysis.summarize(frame)
    assert table[["mean", "variant", "notes"]].values.tolist() == [[2, "", "superseded episodes left out"]]
    assert "2 superseded episodes" in table.attrs["notes"][0]


def test_other_hardware_and_disturbance_are_marked(episodes):
    mixed = episodes("dpw", [1, 2], hardware=["one machine", "laptop"], disturbed=[True, False])
    table = analysis.summarize(pd.concat([mixed, episodes("gss", [1, 2])]))
    assert table["notes"].tolist() == ["1 of 2 episodes disturbed; timed on different hardware", ""]
    assert table["hardware"].tolist() == ["laptop | one machine", "one machine"]


@pytest.mark.parametrize("function", ["summarize", "compare", "winners", "budget_to_reach", "interquartile_means"])
def test_a_table_without_current_rows_gives_an_empty_answer(episodes, function):
    for frame in (episodes("dpw", []), episodes("dpw", [1], current=False)):
        table = getattr(analysis, function)(frame)
        assert table.empty
        assert "planner" in table
