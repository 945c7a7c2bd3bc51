"""`gss-bench setup-julia`."""

import os


def command() -> None:
    """Download Julia, POMDPs.jl and MCTS.jl, once for this Python environment. No other command downloads."""
    import gss
    from baselines.trees import julia_setup
    from gss.adapters.julia import installation

    own_julia = "PYTHON_JULIACALL_EXE" in os.environ or "PYTHON_JULIACALL_PROJECT" in os.environ
    julia = installation.look_up() if own_julia else julia_setup.install()
    if isinstance(julia, str):
        raise gss.InputError(julia)
    if own_julia:
        print("PYTHON_JULIACALL_EXE and PYTHON_JULIACALL_PROJECT name a Julia, so nothing is installed.")
    print("Starting Julia and its packages, which the first time takes some minutes.", flush=True)
    if fault := julia_setup.fault_on_starting(julia, afresh=True):
        advice = "Mend that Julia, and run this command again." if own_julia else "Run this command again to mend it."
        raise gss.InputError(f"{fault} {advice}")
    if not own_julia:
        installation.record(julia)
    print(f'Julia is ready at {julia.executable}. `dpw`, `vpw` and `uct` with backend "auto" now run MCTS.jl.')
