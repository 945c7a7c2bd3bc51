"""The Python side of GSSBench.jl's GSSSolver: `python -m benchmarks.julia_policy MEMORY_FILE`, which Julia starts.

Each text that it sends holds the outcome of Julia's last request, and Julia's answer is its next one.
"""

import dataclasses
import json
import os
import signal
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pydantic

import gss
from baselines.agent import Agent
from benchmarks.execution import cache, episodes
from benchmarks.planners import registry
from benchmarks.suites import loaded_domains
from benchmarks.suites.loaded_domains import LoadedDomain
from benchmarks.suites.suite_file import explain
from gss.adapters.julia import model
from gss.adapters.julia.channel import Channel
from gss.errors import number, suggest
from gss.loading import precision

_PLANNERS = ("gss", "gss-graph", "gss-paper")


def origin_of(loaded: LoadedDomain, params: dict[str, Any]) -> str:
    """What an exported module holds, so that its domain can be loaded again from any folder."""
    folder = str(Path.cwd()) if loaded.files else "."
    version = loaded.version.rounded
    return json.dumps({"name": loaded.reference, "params": params, "folder": folder, "version": version})


def _original(request: dict[str, Any]) -> LoadedDomain | None:
    """The JAX domain that Julia's MDP was exported from, if that is still the same."""
    if request["origin"] is None:
        return None
    origin, facts = json.loads(request["origin"]), request["facts"]
    try:
        loaded = loaded_domains.load(origin["name"], origin["params"], Path(origin["folder"]))
        if loaded.version.rounded != origin["version"]:
            raise gss.InputError("It has changed since the export. Export it again.")
    except gss.InputError as error:
        print(f"GSS steps the Julia code, which is slower than {origin['name']} itself. {error}", file=sys.stderr)
        return None
    with precision.switched(loaded.doubles):
        # The user may have changed these in Julia.
        stated = {"horizon": facts["horizon"], "discount": facts["discount"], "actions": model.actions_of(facts)}
        if all(repr(getattr(loaded.domain, name)) == repr(value) for name, value in stated.items()):
            return loaded
        return dataclasses.replace(loaded, domain=dataclasses.replace(loaded.domain, **stated))


class _Policy:
    def __init__(self, request: dict[str, Any], channel: Channel) -> None:
        name, seconds = request["planner"], number("seconds", request["seconds"])
        if name not in _PLANNERS:
            raise gss.InputError(f"Unknown planner '{name}'. {suggest(name, _PLANNERS)}")
        self._loaded = loaded = _original(request) or LoadedDomain(
            "mdp", model.domain_of("mdp", request["facts"], channel.address, None), [], False
        )
        with precision.switched(loaded.doubles):
            try:
                planner = registry.settle(name, request["options"], "auto", loaded, Path())
            except pydantic.ValidationError as error:
                fault, known = error.errors()[0], registry.built_in(name).options.model_fields
                raise gss.InputError(f"`options`: {explain(fault, known, 'option')}") from None
            setup = planner.setup(loaded, seconds if planner.kind.takes_budget(planner.options) else None, Path())
            if planner.kind.check:
                planner.kind.check(setup)
            self._agent: Agent = planner.kind.build(setup)
        self.respond(request)

    def respond(self, request: dict[str, Any]) -> list[float]:
        """To a seed, nothing. To a state, the simulator steps and the action."""
        domain = self._loaded.domain
        with precision.switched(self._loaded.doubles):
            if "seed" in request:
                self._agent.reset(request["seed"])
                return []
            state = np.zeros(domain.state_dim)  # a model's state ends in a reward and a flag, which are 0 here
            state[: len(request["state"])] = request["state"]
            decision = self._agent.act(state, request["steps_left"])
            action = np.asarray(decision.action, np.float64)
        if not np.isfinite(action).all():
            raise gss.InputError(f"The planner's action holds NaN, in the state {request['state']}. Check the model.")
        return [float(decision.work), *action.tolist()]


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is Julia's
    with open(sys.argv[1], "r+b") as memory:
        channel = Channel(os.dup(1), os.dup(0), memory.fileno())
    os.dup2(2, 1)  # the pipe is ours alone
    cache.keep_compilations()
    policy, outcome = None, "ok "
    try:
        while True:
            request = json.loads(channel.ask(outcome))
            try:
                if policy is None:
                    policy, outcome = _Policy(request, channel), "ok "
                else:
                    outcome = f"ok {' '.join(map(repr, policy.respond(request)))}"
            except Exception as error:
                outcome = f"error {episodes.describe(error)}"
    except EOFError:
        os._exit(0)


if __name__ == "__main__":
    main()
