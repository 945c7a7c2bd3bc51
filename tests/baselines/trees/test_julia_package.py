"""The Julia package's own tests."""

import os
import subprocess
import sys

from baselines.trees.julia_setup import PACKAGE


def run(executable, file, **variables):
    command = [executable, "--startup-file=no", str(PACKAGE / "test" / file), sys.executable]
    process = subprocess.run(command, capture_output=True, text=True, env=os.environ | variables)
    assert process.returncode == 0, process.stdout + process.stderr
    assert "Pass" in process.stdout


def test_what_needs_no_packages(julia):
    run(julia, "sampling.jl", JULIA_LOAD_PATH="@stdlib")


def test_julia_calls_gss_on_its_own_model(julia):
    run(julia, "remote.jl", JULIA_LOAD_PATH="@stdlib")


def test_the_mdp_and_solvers_on_pomdps_jl(julia_packages):
    load_path = os.pathsep.join([julia_packages.project, str(PACKAGE), "@stdlib"])
    run(julia_packages.executable, "solvers.jl", JULIA_LOAD_PATH=load_path)
