"""Whether a domain's Numba and Julia forms compute what its JAX functions do."""

from collections.abc import Iterator

import numpy as np

import gss
from baselines.trees import julia_setup
from baselines.trees.native.model import compile_programs
from benchmarks.checks.finding import Finding, vector
from benchmarks.checks.julia_run import run_in_julia
from benchmarks.checks.reference import errors, jax_original, tolerance
from benchmarks.checks.sample import Sample
from gss.compiler.domains import lower_domain, planning_functions
from gss.compiler.printers.julia_source import julia_module
from gss.compiler.program import LoweringError

_INPUTS = 400


def agreement(domain: gss.Domain, sample: Sample) -> Iterator[Finding]:
    try:
        original = _Original(domain, sample)
    except LoweringError as error:
        yield Finding("FAIL", "lowering", f"{error} Until then, `dpw`, `vpw` and `pomdps` cannot run on it.")
        return

    compiled = compile_programs(original.programs)
    calls = original.arguments
    yield original.judge("numba", {name: np.array(list(map(compiled[name], *calls[name]))) for name in calls})

    julia = julia_setup.any_executable()
    if julia is None:
        yield Finding("skip", "julia", f"There is no Julia to run the exported module. {julia_setup.ADVICE}")
        return
    try:
        (results,) = run_in_julia(julia, [(julia_module(domain), calls)])
    except (RuntimeError, OSError) as error:
        yield Finding("FAIL", "julia", f"{julia}: {error}")
        return
    finding = original.judge("julia", {name: result.outputs for name, result in results.items()})
    slow = [name for name, result in results.items() if result.allocated or not result.type_stable]
    if slow and finding.level == "ok":
        finding = Finding("advice", "julia", f"{finding.text} But `{slow[0]}` allocates, which slows Julia's planners.")
    yield finding


class _Original:
    """A domain's JAX functions on inputs from its episodes."""

    def __init__(self, domain: gss.Domain, sample: Sample) -> None:
        self.programs = lower_domain(domain)
        taken = sample.running.copy()
        taken[:, 0] = True  # so that there are inputs even if every start is terminal
        rows = np.random.default_rng(0).permutation(taken.sum())[:_INPUTS]
        inputs = {name: sample.values[name][taken][rows] for name in ("s", "a", "xi")}
        inputs["sp"] = sample.values["step"][taken][rows]
        functions = planning_functions(domain)
        self.arguments = {name: [inputs[vector] for vector in sizes] for name, (_, sizes) in functions.items()}
        self.arguments["terminal"] = [inputs["sp"]]  # only a successor can be terminal
        self._functions = {name: jax_original(f, list(sizes.values())) for name, (f, sizes) in functions.items()}

    def judge(self, form: str, outputs: dict[str, np.ndarray]) -> Finding:
        largest, sensitive = 0.0, 0
        for name, found in outputs.items():
            expected = self._functions[name](*self.arguments[name])
            error = errors(found, expected)
            beyond = error > tolerance(self.programs[name])
            for i in np.flatnonzero(beyond):
                arguments = [argument[i] for argument in self.arguments[name]]
                if not self._rounding_explains(name, arguments, expected[i], error[i]):
                    return Finding(
                        "FAIL",
                        form,
                        f"`{name}`({', '.join(map(vector, arguments))}) is {vector(found[i])}, but "
                        f"{vector(expected[i])} in JAX. Unless it relies on float32 rounding, please report this.",
                    )
            largest, sensitive = max(largest, error[~beyond].max(initial=0)), sensitive + beyond.sum()
        text = f"Agrees with JAX on {len(error)} inputs, to {largest:.1g}"
        if sensitive:
            text += f", apart from {sensitive} results that rounding decides (at a threshold, say)"
        return Finding("ok", form, f"{text}.")

    def _rounding_explains(self, name: str, arguments: list[np.ndarray], expected: np.ndarray, error: float) -> bool:
        """Whether JAX's own result moves about as far when the arguments move in their last few digits."""
        rng = np.random.default_rng(0)
        scale = 1e-6 if self.programs[name].single_precision else 1e-14
        nudged = [x + scale * (1 + np.abs(x)) * rng.normal(size=(16, len(x))) for x in arguments]
        return bool(10 * errors(self._functions[name](*nudged), expected).max() >= error)
