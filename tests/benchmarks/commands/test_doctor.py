"""`doctor`, and `setup-julia` as far as it goes without downloading."""

import shutil

import pytest

from baselines.trees import julia_setup
from gss.adapters.julia import installation


@pytest.fixture
def record(monkeypatch, tmp_path):
    monkeypatch.delenv("PYTHON_JULIACALL_EXE", raising=False)
    monkeypatch.delenv("PYTHON_JULIACALL_PROJECT", raising=False)
    monkeypatch.setattr(installation, "_record_paths", lambda: [tmp_path / "julia.json"])
    return tmp_path / "julia.json"


def test_doctor_says_how_to_get_julia(command_line, record):
    status, output, _ = command_line("doctor")
    assert status == 0
    for text in ("JAX device", "Cores", "C kernel", "numba", "gss-bench setup-julia", '"auto" is "native"'):
        assert text in output


def test_a_julia_that_does_not_start_is_not_recorded(command_line, record, monkeypatch, tmp_path):
    broken = julia_setup.Installation(shutil.which("false"), str(tmp_path))
    monkeypatch.setattr(julia_setup, "install", lambda: broken)
    status, _, errors = command_line("setup-julia")
    assert status == 2
    assert "does not start" in errors and "Delete" not in errors
    assert not record.exists()


def test_a_julia_that_starts_is_recorded(command_line, request, monkeypatch):
    if not julia_setup.is_ready():
        pytest.skip("needs POMDPs.jl, MCTS.jl and juliacall")
    installed = julia_setup.find()
    request.getfixturevalue("record")
    monkeypatch.setattr(julia_setup, "install", lambda: installed)
    assert command_line("setup-julia")[0] == 0
    assert '"auto" is "julia"' in command_line("doctor")[1]
