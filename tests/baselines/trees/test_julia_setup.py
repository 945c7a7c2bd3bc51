"""Finding Julia, and what is asked of juliapkg. Nothing here downloads: juliapkg's resolver is replaced."""

import json
import os
import shutil
import subprocess
import sys

import pytest

import gss
from baselines.trees import julia_setup
from gss.adapters.julia import installation as finding


@pytest.fixture
def records(tmp_path, monkeypatch):
    """Where a Julia is noted. Whatever is found is taken to start."""
    monkeypatch.setattr(julia_setup, "fault_on_starting", lambda julia: None)
    monkeypatch.delenv("PYTHON_JULIACALL_EXE", raising=False)
    monkeypatch.delenv("PYTHON_JULIACALL_PROJECT", raising=False)
    paths = [tmp_path / "environment" / "julia.json", tmp_path / "user" / "julia.json"]
    monkeypatch.setattr(finding, "_record_paths", lambda: paths)
    return paths


@pytest.fixture
def installation(tmp_path):
    """Files laid out like an installation, with any program in Julia's place."""
    (tmp_path / "Project.toml").write_text('[deps]\nMCTS = ""\nPOMDPs = ""\nPOMDPTools = ""\nPythonCall = ""\n')
    return julia_setup.Installation(sys.executable, str(tmp_path))


def test_is_ready_once_recorded_and_until_it_is_removed(records, installation, tmp_path):
    assert not julia_setup.is_ready()
    finding.record(installation)
    assert julia_setup.find() == installation
    (tmp_path / "Project.toml").write_text('[deps]\nPOMDPs = ""\nPOMDPTools = ""\nPythonCall = ""\n')
    with pytest.raises(gss.InputError, match=r"lacks MCTS.*setup-julia"):
        julia_setup.find()


def test_an_environment_that_cannot_be_written_is_recorded_for_the_user(records, installation):
    records[0].parent.touch()
    finding.record(installation)
    assert records[1].exists()
    assert julia_setup.is_ready()


@pytest.mark.parametrize(
    ("change", "message"), [({"juliacall": "0.0"}, "another version"), ({"executable": "/gone"}, "no Julia at")]
)
def test_a_stale_record_is_explained(records, installation, change, message):
    finding.record(installation)
    records[0].write_text(json.dumps(json.loads(records[0].read_text()) | change))
    with pytest.raises(gss.InputError, match=f"{message}.*setup-julia"):
        julia_setup.find()


def test_a_record_whose_packages_are_not_in_the_depot_hides_no_other(records, installation, tmp_path, monkeypatch):
    monkeypatch.setenv("JULIA_DEPOT_PATH", str(tmp_path / "depot"))
    shared = julia_setup.Installation(sys.executable, str(tmp_path / "shared"))
    os.mkdir(shared.project)
    shutil.copy(tmp_path / "Project.toml", shared.project)
    (tmp_path / "shared" / "Manifest.toml").write_text('[[deps.MCTS]]\ngit-tree-sha1 = "0"\n')
    finding.record(shared)
    assert "MCTS of the Julia project" in julia_setup.usable()
    records[1].parent.mkdir()
    records[1].write_text(json.dumps(json.loads(records[0].read_text()) | installation._asdict()))
    assert julia_setup.find() == installation
    (tmp_path / "depot" / "packages" / "MCTS").mkdir(parents=True)
    finding.record(shared)
    assert julia_setup.find() == shared


def test_pythoncall_must_have_juliacalls_version(records, installation, tmp_path):
    finding.record(installation)
    (tmp_path / "Manifest.toml").write_text('[[deps.PythonCall]]\nversion = "0.9.1"\n')
    assert "has PythonCall 0.9.1, but juliacall" in julia_setup.usable()


def test_juliacalls_own_variables_name_a_julia(records, installation, monkeypatch):
    monkeypatch.setenv("PYTHON_JULIACALL_EXE", installation.executable)
    with pytest.raises(gss.InputError, match="Set both"):
        julia_setup.find()
    monkeypatch.setenv("PYTHON_JULIACALL_PROJECT", installation.project)
    assert julia_setup.find() == installation


@pytest.mark.parametrize("prefix", ["", "deps."])
def test_versions_come_from_either_format_of_manifest(installation, tmp_path, prefix):
    (tmp_path / "Manifest.toml").write_text(f'[[{prefix}MCTS]]\nversion = "0.5.7"\n')
    assert finding.package_versions(installation)["MCTS"] == "0.5.7"


@pytest.mark.parametrize(
    ("julia", "version"), [("1.10.4", "0.5.1"), ("1.11.7", "0.5.1"), ("1.12.5", "0.5.3"), ("1.13.0", "0.5.4")]
)
def test_the_files_are_those_that_this_julia_reads(records, tmp_path, julia, version):
    executable = tmp_path / "julia"
    executable.write_text(f"#!/bin/sh\necho julia version {julia}\n")
    executable.chmod(0o755)
    (tmp_path / "JuliaProject.toml").write_text('[deps]\nMCTS = ""\nPOMDPs = ""\nPOMDPTools = ""\nPythonCall = ""\n')
    names = "Manifest", "JuliaManifest", "Manifest-v1.10", "Manifest-v1.12", "JuliaManifest-v1.13", "Manifest-v1.13"
    for i, name in enumerate(names):
        (tmp_path / f"{name}.toml").write_text(f'[[deps.MCTS]]\nversion = "0.5.{i}"\n')
    finding.record(julia_setup.Installation(str(executable), str(tmp_path)))
    assert finding.package_versions(julia_setup.find())["MCTS"] == version


def test_a_julia_that_cannot_load_its_packages_is_not_ready_and_tells_why(julia, installation, tmp_path, monkeypatch):
    names = ("MCTS", "POMDPs", "POMDPTools", "PythonCall")
    listing = "".join(f'{name} = "00000000-0000-0000-0000-00000000000{i}"\n' for i, name in enumerate(names, 1))
    (tmp_path / "Project.toml").write_text(f"[deps]\n{listing}")
    monkeypatch.setenv("PYTHON_JULIACALL_EXE", julia)
    monkeypatch.setenv("PYTHON_JULIACALL_PROJECT", installation.project)
    assert not julia_setup.is_ready()
    with pytest.raises(gss.InputError, match=r"does not start: ERROR: .*PythonCall.*does not seem to be installed"):
        julia_setup.require()


def test_install_asks_juliapkg_for_our_packages_and_explains_a_failure(tmp_path, monkeypatch):
    juliapkg = pytest.importorskip("juliapkg")
    deps = pytest.importorskip("juliapkg.deps")
    monkeypatch.setitem(deps.STATE, "deps", str(tmp_path / "juliapkg.json"))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHON_JULIAPKG_PROJECT", "mine")
    monkeypatch.setenv("PYTHON_JULIAPKG_EXE", "bin/julia")
    asked = {}

    def resolve(force):
        assert force and os.environ["PYTHON_JULIAPKG_PROJECT"] == str(tmp_path / "mine")
        assert os.environ["PYTHON_JULIAPKG_EXE"] == str(tmp_path / "bin" / "julia")
        asked.update({package.name: package.version for package in deps.find_requirements()[1]})
        raise ConnectionError("no network")

    def in_this_process(arguments, variables):
        for name, value in variables.items():
            monkeypatch.setenv(name, value)
        julia_setup.resolve(arguments[1])

    monkeypatch.setattr(juliapkg, "resolve", resolve)
    monkeypatch.setattr(julia_setup, "_python", in_this_process)
    with pytest.raises(gss.InputError, match=r"Cannot set up Julia \(no network\)"):
        julia_setup.install()
    assert {"MCTS", "POMDPs", "POMDPTools", "PythonCall"} <= set(asked)
    for name, version in (("MCTS", "0.5.7"), ("POMDPs", "1.0.0"), ("POMDPTools", "1.1.0")):
        assert deps.Version.parse(version) in deps.Compat.parse(asked[name])


def test_importing_the_planners_starts_no_julia():
    code = "import sys, baselines.trees.widening, baselines.trees.pomdps\n"
    code += "assert not {'juliacall', 'juliapkg'} & set(sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
