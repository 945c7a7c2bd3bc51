"""Whether a domain's C, Numba and Julia forms compute what the environment does."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import gss
from baselines.trees import julia_setup
from baselines.trees.native.model import as_in_a_search
from benchmarks.checks.finding import Finding, vector
from benchmarks.checks.julia_run import run_in_julia
from benchmarks.checks.reference import as_in_the_environment, errors, tolerance
from benchmarks.checks.sample import Sample
from gss.compiler import building, fallback, loop
from gss.compiler.domains import lower_domain, planning_functions
from gss.compiler.printers.julia_source import julia_module
from gss.compiler.program import Call, LoweringError, walk

_INPUTS = 400
_NUDGES, _NUDGE = 16, 8  # of the arguments, each by about so many roundings
_MOST_AT_THRESHOLDS = 0.02  # the share of results that rounding may decide before that is worth advice


def agreement(domain: gss.Domain, sample: Sample) -> Iterator[Finding]:
    original = _Original(domain, sample)
    yield _in_c(original)
    try:
        programs = lower_domain(domain)
    except LoweringError as error:
        yield Finding("FAIL", "lowering", f"{error} Until then, `dpw`, `vpw` and `pomdps` cannot run on it.")
        return
    yield original.judge("numba", as_in_a_search(programs, original.arguments))
    yield _in_julia(domain, original)


def _in_c(original: "_Original") -> Finding:
    if obstacle := building.obstacle():
        return Finding("advice", "c", f"Rollouts run as plain JAX, which is slower: {obstacle}.")
    outputs = {}
    for name, function in original.functions.items():
        with fallback.obstacles() as obstacles:
            mapped = jax.jit(lambda *arrays, function=function: loop.map_rows(function, *arrays))
            outputs[name] = np.asarray(mapped(*original.arguments[name]), np.float64).reshape(original.count, -1)
        if obstacles:
            text = f"The JAX planners' rollouts cannot run in C, and are slower for it. In `{name}`, {obstacles[0]}."
            return Finding("advice", "c", text)
    return original.judge("c", outputs)


def _in_julia(domain: gss.Domain, original: "_Original") -> Finding:
    julia = julia_setup.any_executable()
    if julia is None:
        return Finding("skip", "julia", f"There is no Julia to run the exported module. {julia_setup.ADVICE}")
    # Julia's planners call an external step in their own process, and no other process can.
    bodies = {name: walk(program.body) for name, program in lower_domain(domain).items()}
    external = {name for name, body in bodies.items() if any(isinstance(statement, Call) for statement in body)}
    calls = {name: rows for name, rows in original.arguments.items() if name not in external}
    try:
        (results,) = run_in_julia(julia, [(julia_module(domain, portable=False), calls)])
    except (RuntimeError, OSError) as error:
        return Finding("FAIL", "julia", f"{julia}: {error}")
    finding = original.judge("julia", {name: result.outputs for name, result in results.items()})
    slow = [name for name, result in results.items() if result.allocated or not result.type_stable]
    if slow and finding.level == "ok":
        return Finding("advice", "julia", f"{finding.text} But `{slow[0]}` allocates, which slows Julia's planners.")
    return finding


class _Original:
    """A domain's functions as the environment computes them, on inputs from its episodes."""

    def __init__(self, domain: gss.Domain, sample: Sample) -> None:
        taken = sample.running.copy()
        taken[:, 0] = True  # so that there are inputs even if every start is terminal
        rows = np.random.default_rng(0).permutation(taken.sum())[:_INPUTS]
        inputs = {name: sample.values[name][taken][rows] for name in ("s", "a", "xi")}
        if isinstance(domain.actions, gss.Finite):  # as a tree holds them, before any rounding
            listed = domain.actions.values
            inputs["a"] = listed[np.abs(inputs["a"][:, None] - listed).sum(axis=2).argmin(axis=1)]
        inputs["left"] = np.resize(np.arange(domain.horizon + 1.0), (len(rows), 1))
        functions = planning_functions(domain)
        self.count = len(rows)
        self.functions: dict[str, Callable[..., Any]] = {name: function for name, (function, _) in functions.items()}
        self._truths = {name: as_in_the_environment(function) for name, function in self.functions.items()}
        inputs["sp"] = self._truths["step"](inputs["s"], inputs["a"], inputs["xi"])
        self.arguments = {name: [inputs[vector] for vector in sizes] for name, (_, sizes) in functions.items()}
        self.arguments["terminal"] = [inputs["sp"]]  # only a successor can be terminal

    def judge(self, form: str, outputs: dict[str, np.ndarray]) -> Finding:
        largest, sensitive = 0.0, 0
        for name, found in outputs.items():
            expected = self._truths[name](*self.arguments[name])
            error = errors(found, expected)
            beyond = error > tolerance()
            for i in np.flatnonzero(beyond):
                arguments = [argument[i] for argument in self.arguments[name]]
                if not self._rounding_explains(name, arguments, expected[i], error[i]):
                    return Finding(
                        "FAIL",
                        form,
                        f"`{name}`({', '.join(map(vector, arguments))}) is {vector(found[i])}, but "
                        f"{vector(expected[i])} in the environment. Please report this.",
                    )
            largest, sensitive = max(largest, error[~beyond].max(initial=0)), sensitive + beyond.sum()
        text = f"Agrees with the environment on {self.count} inputs, to {largest:.1g}"
        if sensitive:
            text += f", apart from {sensitive} results that rounding decides (at a threshold, say)"
        if sensitive > _MOST_AT_THRESHOLDS * self.count:
            return Finding("advice", form, f"{text}. Planners will misjudge those: move the threshold off the values.")
        return Finding("ok", form, f"{text}.")

    def _rounding_explains(self, name: str, arguments: list[np.ndarray], expected: np.ndarray, error: float) -> bool:
        """Whether the environment's own result moves about as far when the arguments move in their last digits."""
        rng, scale = np.random.default_rng(0), _NUDGE * float(jnp.finfo(jnp.result_type(float)).eps)
        nudged = [x + scale * (1 + np.abs(x)) * rng.normal(size=(_NUDGES, len(x))) for x in arguments]
        return bool(10 * errors(self._truths[name](*nudged), expected).max() >= error)
