"""`gss-bench setup-julia`."""

import os
import subprocess
import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from baselines.trees.julia_setup import Installation

# The libraries must be loaded before the bridge imports JAX.
_TRIAL = """
from baselines.trees import julia_libraries
julia_libraries.preload()
from baselines.trees import julia_bridge
julia_bridge.try_out()
"""


def command() -> None:
    """Download Julia, POMDPs.jl and MCTS.jl, once for this Python environment. No other command downloads."""
    import gss
    from baselines.trees import julia_libraries, julia_setup

    own_julia = "PYTHON_JULIACALL_EXE" in os.environ or "PYTHON_JULIACALL_PROJECT" in os.environ
    if own_julia:
        installation = julia_setup.find()
        print("PYTHON_JULIACALL_EXE and PYTHON_JULIACALL_PROJECT name a Julia, so nothing is installed.")
    else:
        named = os.environ.get("PYTHON_JULIAPKG_EXE")
        if named and (clash := julia_libraries.foresee(julia_setup.Installation(os.path.expanduser(named), ""))):
            raise gss.InputError(clash)
        installation = julia_setup.install()
    if (errors := _errors_on_starting(installation)) is not None:
        usual = "Mend that Julia, and run this command again." if own_julia else "Run this command again to mend them."
        advice = julia_libraries.explain(errors) or julia_libraries.foresee(installation) or usual
        raise gss.InputError(f"Julia does not load its packages; see above. {advice}")
    if not own_julia:
        julia_setup.record(installation)
    print(f'Julia is ready at {installation.executable}. `dpw` and `vpw` with backend "auto" now run MCTS.jl.')


def _errors_on_starting(installation: "Installation") -> str | None:
    """Start Julia as a worker does, which also leaves nothing for workers to precompile. None if it starts."""
    names = {"PYTHON_JULIACALL_EXE": installation.executable, "PYTHON_JULIACALL_PROJECT": installation.project}
    sys.stdout.flush()
    command = [sys.executable, "-P", "-c", _TRIAL]
    process = subprocess.run(command, env=os.environ | names, stderr=subprocess.PIPE, text=True, errors="replace")
    sys.stderr.write(process.stderr)
    return process.stderr if process.returncode else None
