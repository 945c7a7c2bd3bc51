"""Result files that name their columns in their own way, and files that are not what they should be."""

import contextlib
import csv
import io

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import analysis

MONITOR = '#{"t_start": 1.5, "env_id": "cart"}\nr,l,t\n12.5,200,1.4\n9.0,180,2.9\n10.5,190,4.0\n'
SEEDED = settings(derandomize=True, max_examples=100, deadline=None, database=None)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.csv").write_text(MONITOR)
    (tmp_path / "b.csv").write_text("r,l,t\n2,9,1\n3,9,2\n1.5,9,3\n")
    (tmp_path / "named.csv").write_text("i,reward,solver\n1,10.0,tree\n2,12.0,tree\n1,7.0,greedy\n2,9.5,greedy\n")
    (tmp_path / "wide.csv").write_text("seed,gss,dpw\n0,48.9,47.1\n1,48.7,47.5\n")


def test_i_is_the_seed():
    (row,) = analysis.compare(analysis.load("named.csv")).itertuples()
    assert (row.planner, row.paired, row.difference) == ("tree", True, 2.75)


def test_files_without_seeds_are_compared_unpaired():
    frame = analysis.load("a.csv", "b.csv", columns={"r": "return", "steps": "L"}, planner={"a.csv": "a", "b.csv": "b"})
    (row,) = analysis.compare(frame).itertuples()
    assert not row.paired and frame["steps"].tolist() == [200, 180, 190, 9, 9, 9]
    assert row.p == pytest.approx(stats.ttest_ind([12.5, 9, 10.5], [2, 3, 1.5], equal_var=False).pvalue)
    assert any("has no seeds" in note for note in frame.attrs["notes"])


def test_one_name_serves_every_file_that_has_none():
    frame = analysis.load("a.csv", "b.csv", "named.csv", columns={"r": "return"}, planner="mine")
    assert frame["planner"].value_counts().to_dict() == {"mine": 6, "tree": 2, "greedy": 2}


@pytest.mark.parametrize(
    ("file", "hints", "message"),
    [
        ("a.csv", {}, "no column for planner or return .* Its columns are: r, l, t. Say which"),
        ("wide.csv", {}, "a column for each planner, reshape it"),
        ("named.csv", {"columns": {"rr": "steps"}}, "No file has a column 'rr'. The columns are: i, reward, solver"),
        ("named.csv", {"columns": {"i": "sed"}}, "Cannot read the column 'i' as 'sed'"),
        ("named.csv", {"columns": ["i"]}, "`columns` must be like"),
        ("named.csv", {"planner": "mine"}, "names its planners already"),
        ("named.csv", {"planner": {"other.csv": "mine"}}, "not among the CSV files"),
    ],
)
def test_what_is_missing_or_misspelt_is_named(file, hints, message):
    with pytest.raises(analysis.InputError, match=message):
        analysis.load(file, **hints)


def test_labels_that_look_the_same_are_one_and_those_in_another_case_are_noted():
    labels = ["tree search", "tree\xa0search", "tree  search\u200b", "é", "e\u0301", "É", "x²", "x2"]
    summary = analysis.summarize(pd.DataFrame({"planner": labels, "seed": range(8), "return": 1.0}))
    assert summary.set_index("planner")["n"].to_dict() == {"tree search": 3, "é": 2, "É": 1, "x²": 1, "x2": 1}
    notes = " ".join(summary.attrs["notes"])
    assert "'tree search' is spelled in 3 ways" in notes and "spelled differently" in notes


def test_the_conditions_of_a_row_are_noted():
    frame = pd.DataFrame({"planner": "gss", "seed": [0, 1], "return": 1.0, "cores": 1})
    same = {"jax_version": "0.10.0", "c_kernel": [True, None], "cpu_share": 1.0}
    assert not analysis.summarize(frame.assign(**same)).attrs["notes"]
    mixed = {"jax_version": ["0.10.0", "0.12.1"], "c_kernel": [True, False], "cpu_share": [1.0, 3.2]}
    versions, kernel, cores = analysis.summarize(frame.assign(**mixed)).attrs["notes"]
    assert "JAX 0.10.0 and 0.12.1" in versions and "1 episode of gss ran without" in kernel and "up to 3.2" in cores


@SEEDED
@given(
    st.lists(
        st.tuples(st.sampled_from(["a", "b c", 'd"e', "f,g;h", "é"]), st.floats(-1e6, 1e6)), min_size=1, max_size=5
    ),
    st.permutations(range(3)),
    st.sampled_from(",;\t|"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_any_dialect_gives_the_rows_that_were_written(tmp_path_factory, rows, order, delimiter, encoding, ending):
    text, path = io.StringIO(), tmp_path_factory.getbasetemp() / "dialect.csv"
    table = [("Solver", "i", "Reward"), *((label, i, f"{value:.4f}") for i, (label, value) in enumerate(rows))]
    csv.writer(text, delimiter=delimiter, lineterminator=ending).writerows([row[i] for i in order] for row in table)
    path.write_bytes(text.getvalue().encode(encoding))
    read = analysis.load(path)[["planner", "seed", "return"]]
    assert list(read.itertuples(index=False, name=None)) == [(label, i, float(x)) for label, i, x in table[1:]]


HEADERS = "planner seed return i reward budget params param_a status metric disturbed c_kernel cores source steps x"
CELLS = ["", "a", "1", "-1", "0", "1,5", "1.000", "1e999", "nan", "9" * 30, "total", '"', "\0", "{}", "[1]", "a=1"]
CELLS += ['{"a": [1]}', '{"a": NaN}', "true", "ok", "10 ms", "²", "٣", "#", "'", "discounted", "[" * 2000]


@settings(SEEDED, max_examples=150)
@given(
    st.lists(st.sampled_from(HEADERS.split()), max_size=3),
    st.lists(st.lists(st.sampled_from(CELLS), min_size=6, max_size=6), max_size=3),
    st.sampled_from(",;\t "),
    st.binary(max_size=2),
)
def test_any_file_gives_a_summary_or_an_input_error(tmp_path_factory, more, rows, delimiter, junk):
    path, header = tmp_path_factory.getbasetemp() / "fuzzed.csv", ["planner", "return", *more]
    lines = [header, ["a", "1", *["1"] * len(more)], *(["a", "2", *row][-len(header) :] for row in rows)]
    lines += [["b", "3", *row[: len(more)]] for row in rows]
    path.write_bytes("\n".join(map(delimiter.join, lines[:: 1 + len(junk) % 2])).encode() + junk[1:])
    with contextlib.suppress(analysis.InputError):
        frame = analysis.load(path)
        assert analysis.summarize(frame)["episodes"].sum() == frame["current"].sum()


def test_a_metric_that_only_names_the_files_one_quantity_is_ignored_with_a_note(tmp_path):
    (tmp_path / "own.csv").write_text("planner,seed,metric,return\na,0,avg_return,1.0\na,1,avg_return,2.0\n")
    summary = analysis.summarize(analysis.load("own.csv"))
    assert summary["mean"].tolist() == [1.5] and "ignored the column 'metric'" in summary.attrs["notes"][0]


@pytest.mark.parametrize("header", ["metric", "Status", "steps", "options", "current", "max_time"])
def test_a_column_that_means_something_else_can_be_ignored(tmp_path, header):
    (tmp_path / "own.csv").write_text(f"planner,seed,{header},return\na,0,this,1.0\na,1,that,2.0\n")
    with pytest.raises(analysis.InputError, match="--column HEADER=ignore"):
        analysis.load("own.csv")
    assert analysis.summarize(analysis.load("own.csv", columns={header: "ignore"}))["mean"].tolist() == [1.5]
