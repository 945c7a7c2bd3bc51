"""The measurements behind the manual's tables. What they compute is tested beside each domain and statistic."""

import math
import shutil

import pandas as pd
import pytest

import analysis
import gss
from docs.measure import lost_sales, records, speed
from docs.measure.__main__ import MEASUREMENTS
from docs.measure.records import Figure, Measurement
from docs.rebuild import pages
from examples import large_models


@pytest.fixture
def folder(tmp_path, monkeypatch):
    copy = shutil.copytree(records.FOLDER, tmp_path / "measurements")
    monkeypatch.setattr(records, "FOLDER", copy)
    return copy


def test_every_committed_file_can_be_measured_again():
    assert {path.stem for path in records.FOLDER.iterdir()} == set(MEASUREMENTS)


def test_a_new_measurement_reaches_its_table(folder):
    figures = [figure._replace(value=1234.0) for figure in Measurement("speed-harness").figures]
    records.write("speed-harness", figures)
    assert "| Time per decision | 1,200 µs |" in pages.BLOCKS["harness"]()


def test_a_measurement_that_fails_leaves_the_earlier_one(folder):
    def failing():
        yield Figure("0", "lqr", 1.0)
        raise KeyboardInterrupt

    before = (folder / "ddi.csv").read_bytes()
    with pytest.raises(KeyboardInterrupt):
        records.write("ddi", failing())
    assert (folder / "ddi.csv").read_bytes() == before


def test_what_is_missing_is_named_with_its_command(folder):
    pd.read_csv(folder / "ddi.csv").iloc[:-1].to_csv(folder / "ddi.csv", index=False)
    with pytest.raises(analysis.InputError, match=r"0 figures for \('1.5', 'lqr'\).*docs.measure ddi`"):
        pages.BLOCKS["ddi"]()
    (folder / "storage.csv").unlink()
    with pytest.raises(analysis.InputError, match=r"storage.csv is missing. Run `python -m docs.measure storage`"):
        pages.BLOCKS["feedback"]()


def test_an_indented_figure_belongs_to_the_one_above(folder, monkeypatch):
    printed = [("small", 1.0, "s"), ("  memory", 2.0, "MB"), ("large", 3.0, "s"), ("  memory", 4.0, "MB")]
    monkeypatch.setitem(speed.SECTIONS, "made-up", lambda: printed)
    records.write("made-up", speed.section("made-up"))
    data = Measurement("made-up")
    assert (data.value("large"), data["small", "memory"].value, data["large", "memory"].value) == (3, 2, 4)
    assert math.isnan(data["small", "memory"].se)


def test_the_committed_optima_are_those_of_todays_domains():
    for name in ("storage", "windy-cliff"):
        assert Measurement(name)["optimum", "return"].value == pytest.approx(
            gss.domains.load(name).best_known, abs=0.01
        )
    bounds, costs = Measurement("ddi"), Measurement("lost-sales")
    for alpha in bounds.subjects:
        domain = gss.domains.load("rotating-ddi", alpha=float(alpha))
        assert bounds[alpha, "upper bound"].value == pytest.approx(domain.best_known)
    cost = costs[lost_sales.subject(penalty=9, lead_time=4), "episode"].value
    assert cost == pytest.approx(-gss.domains.load("lost-sales").best_known, abs=0.01)


@pytest.mark.parametrize(("model", "size"), [(large_models.linear_system, 200), (large_models.network, 4)])
def test_the_large_models_that_need_no_further_library_load(model, size):
    assert model().state_dim == size
