"""The clashes over libstdc++ and OpenSSL."""

import os
import shutil
import subprocess
import sys

import pytest

from baselines.trees import julia_libraries

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the clashes are Linux's")

LATER = {"libstdc++.so.6": b"GLIBCXX_3.4.999", "libcrypto.so.3": b"OPENSSL_3.999.0", "libssl.so.3": b""}


def pretend_julia(root):
    """A launcher, away from the Julia whose place it tells."""
    launcher = root / "launcher"
    launcher.write_text(f"#!/bin/sh\necho {root}/julia/bin\necho {root}/julia/lib/libjulia.so\n")
    launcher.chmod(0o755)
    return str(launcher)


@pytest.mark.parametrize("newer", [True, False])
@pytest.mark.parametrize("folder", ["julia/lib/julia", "julia/lib", "depot/artifacts/0a/lib"])
def test_the_newer_libraries_are_the_ones_that_python_gets(tmp_path, monkeypatch, folder, newer):
    monkeypatch.setenv("JULIA_DEPOT_PATH", str(tmp_path / "depot"))
    monkeypatch.delenv("LD_PRELOAD", raising=False)
    (tmp_path / folder).mkdir(parents=True)
    for name, version in LATER.items():
        ours = julia_libraries._default(name) or pytest.skip(f"this system has no {name}")
        with open(shutil.copy(ours, tmp_path / folder / name), "ab") as file:
            file.write(version * newer)
    code = "import ctypes, ssl; ctypes.CDLL('libstdc++.so.6'); print(open('/proc/self/maps').read())"
    settings = os.environ | julia_libraries.environment(pretend_julia(tmp_path))
    maps = subprocess.check_output([sys.executable, "-c", code], env=settings, text=True).splitlines()
    for name in LATER:
        assert {str(tmp_path) in line for line in maps if name in line} == {newer}


def test_julias_own_openssl_loads_into_a_python_that_has_loaded_its_own(julia):
    root = julia_libraries.places_of(julia).binaries.parent
    if not (libraries := [str(path) for folder in ("lib/julia", "lib") for path in root.glob(f"{folder}/libssl.so.3")]):
        pytest.skip("this Julia brings no OpenSSL")
    command = [sys.executable, "-c", "import ctypes, hashlib, sys; list(map(ctypes.CDLL, sys.argv[1:]))", *libraries]
    process = subprocess.run(command, env=os.environ | julia_libraries.environment(julia), capture_output=True)
    assert process.returncode == 0, process.stderr


def test_a_julia_that_does_not_run_changes_nothing():
    assert julia_libraries.environment(shutil.which("false")) == {}


def test_the_loaders_errors_get_their_cure():
    assert "libssl.so.3 in LD_PRELOAD" in julia_libraries.explain("libcrypto.so.3: version `OPENSSL_3.3.0' not found")
    assert "LD_PRELOAD" in julia_libraries.explain("libstdc++.so.6: version `GLIBCXX_3.4.26' not found")
    assert julia_libraries.explain("Package MCTS not found") is None
