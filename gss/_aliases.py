"""The released paths of modules that have moved. Programs that import from them keep working."""

import importlib
import sys

MOVED = {
    "gss.action_proposals": "gss.graph.action_proposals",
    "gss.anytime.planner": "gss.anytime_planner",
    "gss.batches": "gss.compiler.batches",
    "gss.cache": "gss.compiler.cache",
    "gss.compiling": "gss.compiler.compiling",
    "gss.jaxprs": "gss.compiler.jaxprs",
    "gss.model": "gss.graph.model",
    "gss.neighbours": "gss.loading.neighbours",
    "gss.noise": "gss.sampling.noise",
    "gss.plan": "gss.graph.plan",
    "gss.policies": "gss.sampling.policies",
    "gss.precision": "gss.loading.precision",
    "gss.protocols": "gss.graph.protocols",
    "gss.random": "gss.sampling.random",
    "gss.references": "gss.loading.references",
    "gss.simulated_backups": "gss.graph.backups.simulated",
    "gss.state_proposals": "gss.graph.state_proposals",
    "gss.tails": "gss.graph.tails",
    "gss.weighted_backups": "gss.graph.backups.weighted",
}
MOVED_NAMES = {("gss.adapters.simulator", "SimulatorDomain"): "gss.domain"}  # out of a module that is still there


def install() -> None:
    """Make each old path name the same module as its new one, in `import` and as an attribute of its package."""
    for old, new in MOVED.items():
        package, _, name = old.rpartition(".")
        sys.modules[old] = importlib.import_module(new)
        setattr(importlib.import_module(package), name, sys.modules[old])
    for (old, name), new in MOVED_NAMES.items():
        setattr(importlib.import_module(old), name, getattr(importlib.import_module(new), name))
