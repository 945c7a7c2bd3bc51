"""Planners by name: built in, a domain's controllers, or a user's own. Each is imported when it is first used."""

import functools
import importlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from baselines import counting
from baselines.agent import Options, PlannerKind, Setup
from baselines.controllers import controller_kind
from baselines.trees import julia_setup
from benchmarks.planners.user import user_kind
from benchmarks.results import fingerprints, sources
from benchmarks.results.digests import canonical, digest
from benchmarks.suites.loaded_domains import LoadedDomain
from benchmarks.suites.schema import normal_name
from gss.errors import InputError, suggest
from gss.loading.references import resolve

BUILT_IN = {
    "gss": "benchmarks.planners.anytime:GSS",
    "gss-graph": "benchmarks.planners.graph:GSS_GRAPH",
    "gss-paper": "benchmarks.planners.paper:GSS_PAPER",
    "dpw": "baselines.trees.widening:DPW",
    "vpw": "baselines.trees.widening:VPW",
    "uct": "baselines.trees.rivals.uct:UCT",
    "kr-uct": "baselines.trees.rivals.kr_uct:KR_UCT",
    "voot": "baselines.trees.rivals.voot:VOOT",
    "vg-uct": "baselines.trees.rivals.vg_uct:VG_UCT",
    "poly-hoot": "baselines.trees.rivals.poly_hoot:POLY_HOOT",
    "cmcgs": "baselines.trees.rivals.cmcgs:CMCGS",
    "pomdps": "baselines.trees.pomdps:POMDPS",
    "sparse-sampling": "baselines.sampling.sparse_sampling:SPARSE_SAMPLING",
    "mppi": "baselines.sampling.mppi:MPPI",
    "cem": "baselines.sampling.cem:CEM",
    "policy-gradient": "baselines.sampling.policy_gradient:POLICY_GRADIENT",
    "guide": "baselines.controllers:GUIDE",
    "random": "baselines.controllers:RANDOM",
}

# Suites from before these were built in may mean a domain's controller of the same name, so that comes first.
_YIELDING = ("uct", "kr-uct", "voot", "vg-uct", "poly-hoot", "cmcgs", "policy-gradient", "gss-graph")


@dataclass(frozen=True)
class ConfiguredPlanner:
    """A kind of planner with its options and backend settled, for one domain."""

    name: str
    kind: PlannerKind[Any]
    options: Options
    backend: str
    files: list[Path]  # the user's own
    code: Any  # fingerprints of the planner's code and of `files`

    @property
    def recorded_options(self) -> dict[str, Any]:
        return self.options.model_dump(mode="json")

    def version(self, cores: int, device: str) -> str:
        """The fingerprint of all that decides how this planner plays at a given budget."""
        return digest([self.code, canonical(self.recorded_options), self.backend, cores, device])

    def setup(self, loaded: LoadedDomain, budget: float | None, folder: Path, steps: int | None = None) -> Setup[Any]:
        domain = loaded.without_solutions if self.name in _built_in_names(loaded) else loaded.without_value
        return counting.with_steps(Setup(domain, self.options, budget, self.backend, folder), steps)


def built_in(name: str) -> PlannerKind[Any]:
    """The built-in planner `name`."""
    module, _, attribute = BUILT_IN[name].partition(":")
    return getattr(importlib.import_module(module), attribute)


def _built_in_names(loaded: LoadedDomain) -> list[str]:
    taken = set(map(normal_name, loaded.domain.controllers))
    return [name for name in BUILT_IN if name not in _YIELDING or name not in taken]


def spelling(name: str, loaded: LoadedDomain) -> str | None:
    """`name` as this domain knows it; None if it is no planner here."""
    if ":" in name or name.endswith(".py"):
        return name
    known = {normal_name(key): key for key in [*loaded.domain.controllers, *_built_in_names(loaded)]}
    return known.get(normal_name(name))


def find(name: str, loaded: LoadedDomain, folder: Path) -> tuple[PlannerKind[Any], Any]:
    """The kind of planner with this spelling, and the fingerprint of its code."""
    if name in _built_in_names(loaded):
        return built_in(name), [name, _module_fingerprint(BUILT_IN[name].partition(":")[0])]
    if name in loaded.domain.controllers:
        return controller_kind(name), fingerprints.of_controller(loaded.domain, name, loaded.source_fingerprint)
    kind = user_kind(resolve(name, folder))
    module, _, function = name.rpartition(":")
    code = [function, None if sources.named_file(name) else _module_fingerprint(module)]
    # Rows without this mark come from planners that could call the true `step`.
    return kind, code if loaded.domain.model is None else [*code, "given the model alone"]


def settle(name: str, options: dict[str, Any], backend: str, loaded: LoadedDomain, folder: Path) -> ConfiguredPlanner:
    """The planner with this spelling. Bad options raise pydantic's ValidationError, and other faults InputError."""
    kind, code = find(name, loaded, folder)
    merged = {**loaded.domain.planner_defaults.get(name, {}), **options}
    validated = kind.options.model_validate(merged)
    if kind.chosen_by_budget and kind.takes_budget(validated):
        merged = {key: value for key, value in merged.items() if key in options or key not in kind.chosen_by_budget}
        validated = kind.options.model_validate(merged)
    files = sources.user_files([name, merged], folder)
    backend = _backend(name, kind, backend)
    julia_code = sorted((julia_setup.PACKAGE / "src").glob("*.jl")) if backend == "julia" else []
    return ConfiguredPlanner(name, kind, validated, backend, files, [code, sources.fingerprint([*files, *julia_code])])


def _backend(name: str, kind: PlannerKind[Any], wanted: str) -> str:
    if wanted in kind.backends:
        return wanted
    if wanted != "auto":
        raise InputError(f"'{name}' has no backend '{wanted}'. {suggest(wanted, [*kind.backends, 'auto'])}")
    if {"julia", "native"} <= set(kind.backends):
        return "julia" if julia_setup.is_ready() else "native"
    return kind.backends[0]


@functools.cache
def _module_fingerprint(module: str) -> str:
    """Cached as the module itself is, so that it describes the code that this process runs."""
    return sources.fingerprint(sources.module_files(module))
