"""The continuous problems of the 2023 International Planning Competition, for the suite `ippc2023`.

ippc2023.csv holds mean returns on 20 episodes from Gimelfarb, Taitler and Sanner's experiments for ICAPS 2024
(mike-gimelfarb/ICAPS2024Exp, post/final_raw.csv): of doing nothing, with its deviation, of random actions, of the best
of their planners and budgets, and of JaxPlan at 3 s a decision.
"""

import csv
import dataclasses
from importlib import resources

import gss

# Where the problem states none. At these, a fan or a heater costs more in a step than a zone that is left cold.
_BOUNDS = {"HVAC": {"fan-in": [0, 200], "heat-input": [0, 20]}}


def instance(problem: str, number: int) -> gss.Domain:
    """With the best published return as its best known."""
    table = resources.files("benchmarks.suites").joinpath("built_in", "ippc2023.csv").read_text(encoding="utf-8")
    best = {(row["problem"], int(row["number"])): float(row["best"]) for row in csv.DictReader(table.splitlines())}
    if (problem, number) not in best:
        problems = ", ".join(dict.fromkeys(name for name, _ in best))
        raise gss.InputError(f"There is no instance {problem!r} {number!r}. Choose from {problems}, and from 1 to 5.")
    domain = gss.domains.load(f"rddl/{problem}_ippc2023/{number}", bounds=_BOUNDS.get(problem))
    return dataclasses.replace(domain, best_known=best[problem, number], best_known_kind="best-found")
