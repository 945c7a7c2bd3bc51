"""The clashes over libstdc++ and OpenSSL, with a shell script in Julia's place."""

import os
import shutil
import ssl
import subprocess
import sys
from pathlib import Path

import pytest

from baselines.trees import julia_libraries, julia_setup

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the clashes are Linux's")


def pretend_julia(folder, version):
    (folder / "bin").mkdir()
    (folder / "bin" / "julia").write_text(f"#!/bin/sh\necho julia version {version}\n")
    (folder / "bin" / "julia").chmod(0o755)
    (folder / "Project.toml").write_text('[deps]\nMCTS = ""\nPOMDPs = ""\nPOMDPTools = ""\nPythonCall = ""\n')
    return julia_setup.Installation(str(folder / "bin" / "julia"), str(folder))


@pytest.mark.parametrize("newer", [True, False])
def test_the_newer_libstdcxx_is_the_one_that_jax_gets(tmp_path, newer):
    executable, project = pretend_julia(tmp_path, "1.10.4")
    bundled = tmp_path / "lib" / "julia" / "libstdc++.so.6"
    bundled.parent.mkdir(parents=True)
    shutil.copy(julia_libraries._default_cpp(), bundled)
    with bundled.open("ab") as file:
        file.write(b"GLIBCXX_3.4.999" * newer)
    code = "from baselines.trees import julia_libraries; julia_libraries.preload(); import jaxlib.xla_client\n"
    code += "print(open('/proc/self/maps').read())"
    settings = os.environ | {"PYTHON_JULIACALL_EXE": executable, "PYTHON_JULIACALL_PROJECT": project}
    maps = subprocess.check_output([sys.executable, "-c", code], env=settings, text=True)
    assert {str(bundled) in line for line in maps.splitlines() if "libstdc++" in line} == {newer}


@pytest.mark.parametrize(
    ("julia", "package", "python", "cause"),
    [
        ("1.12.1", "3.5.1+0", (3, 0), "Julia 1.12.1 needs OpenSSL 3.5"),
        ("1.11.7", "3.5.1+0", (3, 0), "has OpenSSL_jll 3.5.1+0"),
        ("1.11.7", "3.0.16+0", (3, 0), None),
        ("1.12.1", "3.5.1+0", (3, 5), None),
    ],
)
def test_the_openssl_clash_is_foreseen(tmp_path, monkeypatch, julia, package, python, cause):
    if "/libcrypto.so.3" not in Path("/proc/self/maps").read_text():
        pytest.skip("this Python shares no OpenSSL 3")
    monkeypatch.setattr(ssl, "OPENSSL_VERSION_INFO", python)
    (tmp_path / "Manifest.toml").write_text(f'[[deps.OpenSSL_jll]]\nversion = "{package}"\n')
    found = julia_libraries.foresee(pretend_julia(tmp_path, julia))
    assert cause in found and "held to 3.0" in found if cause else found is None


def test_the_loaders_errors_get_their_cure():
    assert "OpenSSL_jll held to" in julia_libraries.explain("libcrypto.so.3: version `OPENSSL_3.3.0' not found")
    assert "from conda" in julia_libraries.explain("libssl.so.3: version `OPENSSL_3.2.0' not found")
    assert "LD_PRELOAD" in julia_libraries.explain("libstdc++.so.6: version `GLIBCXX_3.4.26' not found")
    assert julia_libraries.explain("Package MCTS not found") is None
