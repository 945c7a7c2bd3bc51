"""Giving names to the Python objects in a suite, so that workers find them as they find any `module:function`.

Each object gets a module in a scratch folder, which loads it from a pickle. The module's code holds the object's
fingerprint, and so changes just when the object does. A pickle's own bytes differ from one process to the next.
"""

import functools
import importlib
import os
import pickle
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import cloudpickle
import jax
import numpy as np

import gss
from benchmarks.results.digests import digest
from benchmarks.results.object_fingerprints import Description
from benchmarks.suites.suite_file import Place, Source
from gss.errors import InputError
from gss.loading import precision

_MODULE = """from benchmarks.suites.objects import load

FINGERPRINT = {fingerprint!r}
globals()[{name!r}] = load(__file__, doubles={doubles})
"""
# By their modules' files. Unpickling a class in the process that defined it would replace the methods of the original.
_originals: dict[Path, Any] = {}


def load(file: str, doubles: bool) -> Any:
    """The function that the module in `file` stands for."""
    if doubles:
        jax.config.update("jax_enable_x64", True)
    path = Path(file)
    value = _originals[path] if path in _originals else pickle.loads(path.with_suffix(".pickle").read_bytes())
    return (lambda: value) if isinstance(value, gss.Domain) else value


@contextmanager
def named(table: Mapping[str, Any], scratch: Path, source: Source) -> Iterator[dict[str, Any]]:
    """A suite's keys as a file would hold them, with a name for each object. The names hold while this lasts."""
    with ExitStack() as cleanup:
        # Workers are sent `sys.path`, less the empty entry that stands for a notebook's folder.
        for entry in [str(scratch), *([os.getcwd()] if "" in sys.path else [])]:
            sys.path.append(entry)
            cleanup.callback(_remove_last, entry)

        def plain(value: Any, place: Place) -> Any:
            if isinstance(value, Mapping):
                return {key: plain(item, (*place, key)) for key, item in value.items()}
            if isinstance(value, np.ndarray | np.generic | jax.Array):
                return value.tolist()
            if isinstance(value, range) and place[-1] == "seeds" and value.step == 1:
                return value
            if isinstance(value, list | tuple | range):
                return [plain(item, (*place, index)) for index, item in enumerate(value)]
            if _holds_a_name(place) and (callable(value) or isinstance(value, gss.Domain)):
                try:
                    return _name(value, place, scratch, cleanup)
                except InputError as error:
                    raise InputError(source.fault(place, error)) from error
            return os.fspath(value) if isinstance(value, os.PathLike) else value

        yield plain(table, ())


def _remove_last(entry: str) -> None:
    del sys.path[max(index for index, other in enumerate(sys.path) if other == entry)]


def _holds_a_name(place: Place) -> bool:
    keys = [key for key in place if isinstance(key, str) and key != "name"]
    return keys in (["domains"], ["planners"], ["planners", "domains"])


def _name(value: Any, place: Place, scratch: Path, cleanup: ExitStack) -> str:
    if isinstance(value, gss.Domain) and "domains" not in place:
        raise InputError(f"'{value.name}' is a domain. Put it among the `domains`.")
    name = getattr(value.func if isinstance(value, functools.partial) else value, "__name__", "")
    if not name.isidentifier():
        name = "domain" if "domains" in place else "planner"
    try:
        description = Description(value)
        pickled = _pickled(value, description)
    except Exception as error:
        raise InputError(
            f"This {name} cannot be sent to a worker ({type(error).__name__}: {error}). Give a function that makes "
            "that thing when it is called, and does not take it from outside."
        ) from error
    doubles = precision.is_double()
    module = f"object_{digest([description.fingerprint, name, doubles])}"
    path = scratch / f"{module}.py"
    path.write_text(_MODULE.format(fingerprint=description.fingerprint, name=name, doubles=doubles), "utf-8")
    path.with_suffix(".pickle").write_bytes(pickled)
    importlib.invalidate_caches()
    _originals[path] = value
    cleanup.callback(_originals.pop, path, None)
    cleanup.callback(sys.modules.pop, module, None)
    return f"{module}:{name}"


def _pickled(value: Any, description: Description) -> bytes:
    """What a worker cannot import is sent whole."""
    with ExitStack() as stack:
        for name in description.unimportable & sys.modules.keys() - cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(sys.modules[name])
            stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
        return cloudpickle.dumps(value)
