"""A suite's domain with its parameters set: loaded once in a process, and fingerprinted."""

import copy
import functools
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import gss
from benchmarks.results import fingerprints, sources
from benchmarks.suites import places
from gss.loading import precision


@dataclass(frozen=True, eq=False)
class LoadedDomain:
    reference: str
    domain: gss.Domain
    files: list[Path]  # the user's own
    doubles: bool  # whether loading it switched float64 on

    @property
    def name(self) -> str:
        """In results. An RDDL domain's own name holds its full path, by which a planner can read its files."""
        is_own_rddl = any(path.suffix == ".rddl" for path in self.files)
        return f"rddl/{self.reference.partition('/')[2]}" if is_own_rddl else self.domain.name

    def source_fingerprint(self) -> str:
        module = self.reference.rpartition(":")[0]
        return sources.fingerprint(self.files or (sources.module_files(module) if module else []))

    @functools.cached_property
    def version(self) -> fingerprints.Fingerprint:
        with precision.switched(self.doubles):
            return fingerprints.of_domain(self.domain, self.source_fingerprint)

    @functools.cached_property
    def without_value(self) -> gss.Domain:
        """What a controller or a user's planner is given. If there is a `model`, its `step` is that too."""
        return _with_fields(self.domain, value=None, step=self.domain.model or self.domain.step)

    @functools.cached_property
    def without_solutions(self) -> gss.Domain:
        """What a built-in planner is given: neither the value nor the controllers."""
        return _with_fields(self.without_value, controllers={})


def _with_fields(domain: gss.Domain, **fields: object) -> gss.Domain:
    """As `dataclasses.replace`, which would trace every function again to check it."""
    changed = copy.copy(domain)
    for field, value in fields.items():
        object.__setattr__(changed, field, value)
    return changed


def load(reference: str, params: dict[str, Any], folder: Path) -> LoadedDomain:
    """The domain that a suite in `folder` calls `reference`."""
    files = sources.user_files([reference, params], folder) + places.own_rddl_files(reference, folder)
    located = places.located(reference, folder)
    return _load(reference, located, json.dumps(params), tuple(files), sources.fingerprint(files))


@functools.lru_cache(maxsize=64)
def _load(reference: str, located: str, params: str, files: tuple[Path, ...], _content: str) -> LoadedDomain:
    with precision.confined():
        domain = gss.domains.load(located, **json.loads(params))
        return LoadedDomain(reference, domain, list(files), precision.is_double())
