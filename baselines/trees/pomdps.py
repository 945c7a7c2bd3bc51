"""A POMDPs.jl solver that needs only the generative interface: a Julia file defines its `build_solver`."""

import os
from pathlib import Path
from typing import Literal

import gss
from baselines.agent import Agent, Options, PlannerKind, Setup
from baselines.trees import julia_setup
from baselines.trees.julia_agent import solver_agent
from gss.adapters.julia import model as julia_model
from gss.compiler.domains import lower_domain
from gss.errors import CannotRun


class POMDPsOptions(Options):
    file: str  # relative to the suite file
    solve_per: Literal["decision", "episode"] = "decision"  # how often the solver is built and solved
    takes_budget: bool = True  # if not, it runs once for each seed, and `budget` is Inf


def _file(setup: Setup[POMDPsOptions]) -> Path:
    return (setup.folder / Path(os.path.expanduser(setup.options.file))).absolute()


def _check(setup: Setup[POMDPsOptions]) -> None:
    if not _file(setup).is_file():
        example = julia_setup.PACKAGE / "examples" / "random_shooting.jl"
        raise gss.InputError(
            f"`file`: there is no {_file(setup)}. Name a Julia file that defines build_solver(mdp, budget, rng), "
            f"like {example}."
        )
    if setup.step_budget and (julia_model.origin_of(setup.domain) or b"work_left" not in _file(setup).read_bytes()):
        raise CannotRun(
            "Under a budget of steps a solver must stop by `work_left(mdp)`, which counts the steps of a JAX domain. "
            "Use that in its file, or give its entry `budgets` of time."
        )
    julia_setup.require(alternative="")
    lower_domain(setup.domain)


def _build(setup: Setup[POMDPsOptions]) -> Agent:
    return solver_agent(setup, _file(setup), setup.options.solve_per == "decision")


POMDPS = PlannerKind(
    summary="A POMDPs.jl solver that needs only the generative interface, built by a Julia file of yours",
    options=POMDPsOptions,
    build=_build,
    takes_budget=lambda options: options.takes_budget,
    backends=("julia",),
    check=_check,
)
