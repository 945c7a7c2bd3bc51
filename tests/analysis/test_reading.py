import csv
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import analysis

CLEAN = "planner,seed,return\ndpw,0,73.5\ndpw,1,-1000.25\ngss-é,0,1078.125\ngss-é,1,79\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "results.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return analysis.load(path)

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        GERMAN,
        GERMAN.replace("1000", "1.000").replace("1078", "1\u202f078"),
        GERMAN.replace(";", "\t").encode("utf-16"),
        "sep=;\r\n" + GERMAN.replace("\n", "\r\n"),
        CLEAN.replace(",", ";"),
        CLEAN.replace(",", " "),
        CLEAN.replace("\n", "\r"),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-32"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("planner,seed,return", " Planner , SEED ,Return "),
        CLEAN.replace("planner,seed,return", "Solver,Trial,Total reward"),
        CLEAN.replace("\n", "\n\n,,\n"),
        CLEAN.replace("\n", ",\n").replace("dpw", ' "dpw"'),
        CLEAN.replace("-1000.25", '"−1,000.25"').replace("73.5", "7.35E+01"),
        "Return, by planner; one seed a row\n\n" + CLEAN,
        "Return by planner, seed, domain and budget\n" + CLEAN,
        "Lunar results;;\n;;\n" + GERMAN,
        "# made by sim.jl\n" + CLEAN + "# the end\n",
        CLEAN.replace("gss-é,0", "planner,seed,return\ngss-é,0"),
        CLEAN + "Total,2,230.375\n",
        CLEAN + "dpw,mean,-463.375\n",
    ],
)
def test_files_as_people_save_them_read_alike(read, content):
    frame = read(content)
    assert frame["planner"].tolist() == ["dpw", "dpw", "gss-é", "gss-é"]
    assert frame["seed"].tolist() == [0, 1, 0, 1]
    assert frame["return"].tolist() == [73.5, -1000.25, 1078.125, 79]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("a,0,1.5\nb,0,2.5\n", "has no header"),
        (b"PK\x03\x04....", "workbook"),
        ("seed,return\n0,1\n", "no column for planner"),
        ("planner,seed,mean_return\na,1,2\n", "no column for return"),
        ("planner,seed,reward,score\na,0,1,2\n", "'reward' and 'score'"),
        ("planner,seed,return\na,0,73,5\n", "line 2: 4 cells under a header of 3"),
        ("planner,seed,return\n\na,0,about 3\n", "line 3: 'about 3' under 'return' is not a number"),
        ("planner,seed,return\na,,3\n", "line 2: `seed` is empty"),
        ("planner;seed;return\na;0;1,5\na;1;2.5\n", "line 2: '1,5' under 'return' has a decimal comma"),
        ("planner;seed;return\na;0;1.234\na;1;987\n", "line 2: '1.234' under 'return' is ambiguous"),
        ('planner,seed,return\na,0,"1,234"\n', "'1,234' under 'return' is ambiguous"),
        ('planner,seed,return,error\na,0,1,"oops\na,1,2,\n', "line 2: a quote"),
        ("planner,seed,return,status\na,0,1,landed\n", "line 2: `status` is 'landed'"),
        ("planner,seed,return,budget\na,0,1,-1\n", "`budget` is negative"),
        ("planner,seed,return,alpha\na,0,1,0\na,0,2,1\n", "lines 2 and 3: planner 'a' has two different returns"),
        ("planner,seed,return,alpha\na,0,1,0\na,0,2,1\n", "also differ in 'alpha'"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(read, content, message):
    with pytest.raises(analysis.InputError, match=re.escape(message)):
        read(content)


def test_a_decimal_mark_is_settled_by_the_other_columns(read):
    assert read("planner;seed;return;budget\na;0;1.234;0,1\n")["return"].tolist() == [1234]
    assert read("planner;seed;return;budget\na;0;1.234;0.1\n")["return"].tolist() == [1.234]
    assert read("planner;seed;return\na;0;48,194\n")["return"].tolist() == [48.194]


def test_guesses_are_noted(read):
    notes = " ".join(read("solver;seed;return;colour\né;0;48.194;red\n".encode("cp1252")).attrs["notes"])
    for guess in ("Windows-1252", "'48.194' under 'return' was read as a decimal", "'solver' as `planner`", "'colour'"):
        assert guess in notes


def test_units_and_parameters(read):
    frame = read(
        "planner,seed,return,Budget (ms),decision time,params,param_alpha\n"
        "a,0,1,10,9.5 ms,model=mjx,1.5\na,0,2,0.1 s,0.09,,0\n"
    )
    assert frame["budget"].tolist() == [0.01, 0.1]
    assert frame["decision_time_mean"].tolist() == [0.0095, 0.09]
    assert frame["params"].tolist() == ['{"alpha": 1.5, "model": "mjx"}', '{"alpha": 0}']


def test_an_episode_without_a_finite_return_has_failed(read):
    frame = read("planner,seed,discounted_return,score\nNA,0,NaN,1\nNA,1,-inf,1\nNA,2,,1\nNA,3,4,1\n")
    assert frame["status"].tolist() == ["error", "error", "error", "ok"]
    assert set(frame["planner"]) == {"NA"}


def test_missing_sources_are_named(tmp_path):
    with pytest.raises(analysis.InputError, match="holds no episodes"):
        analysis.load(tmp_path)
    with pytest.raises(analysis.InputError, match=r"Cannot read .*absent"):
        analysis.load(tmp_path / "absent.csv")


LABELS = st.text("=+-@\t\r\n',;\"a1<é ", max_size=6).map(lambda text: text.lstrip(" \n") + "x")


@settings(derandomize=True, max_examples=40, deadline=None, database=None)
@given(LABELS, st.floats(allow_nan=False, allow_infinity=False))
def test_what_is_written_is_read_back_and_is_never_a_formula(tmp_path_factory, label, value):
    path = tmp_path_factory.mktemp("csv") / "episodes.csv"
    analysis.write_csv(pd.DataFrame({"planner": [label], "seed": 2**40, "return": value, "current": np.False_}), path)
    with path.open(newline="", encoding="utf-8") as file:
        _, (cell, _, _, current) = csv.reader(file)
    assert not cell.startswith(tuple("=+-@\t\r"))
    assert current == "false"
    row = analysis.load(path).iloc[0]
    assert (row["planner"], row["seed"], row["return"], row["current"]) == (label, 2**40, value, False)


def test_a_failed_write_leaves_the_old_file_whole(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "episodes.csv"
    path.write_text("old")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="No space"):
        analysis.write_csv(pd.DataFrame({"a": [1]}), path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
