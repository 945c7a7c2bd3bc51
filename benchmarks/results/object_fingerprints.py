"""Fingerprints of Python objects, such as a notebook's functions, which are the same in every process."""

import dis
import hashlib
import pickle
import sys
import types
from collections.abc import Iterator
from typing import Any

import cloudpickle
import jax
import numpy as np

from benchmarks.results import sources
from benchmarks.results.digests import digest
from gss.loading.references import is_library

# Attributes of a class that say where it was written, or that Python fills in as it goes.
_BOOKKEEPING = {"__dict__", "__weakref__", "__module__", "__doc__", "__firstlineno__", "__slotnames__", "_abc_impl"}
_COMPILERS = ("jaxlib", "numba")  # their wrappers of a function hold caches and source lines
_READS_A_GLOBAL = ("LOAD_GLOBAL", "LOAD_NAME")


class Description:
    """Covers an object's code and all that it refers to: defaults, closures, globals and the user's own modules."""

    def __init__(self, value: Any) -> None:
        self.unimportable: set[str] = set()  # modules that it comes from, and that another process would not find
        self._open: list[int] = []  # the objects that the present one is part of
        self._known: dict[int, tuple[Any, str]] = {}  # each object is kept, so that no other takes its id
        self._modules: dict[str, str | None] = {}
        self.fingerprint = self._of(value)

    def _of(self, value: Any) -> str:
        if value is None or type(value) in (bool, int, float, complex, str):
            return repr(value)
        if id(value) in self._open:
            return f"cycle {len(self._open) - self._open.index(id(value))}"
        if id(value) not in self._known:
            self._open.append(id(value))
            self._known[id(value)] = value, digest([self._of(part) for part in self._parts(value)])
            self._open.pop()
        return self._known[id(value)][1]

    def _parts(self, value: Any) -> list[Any]:
        kind = type(value)
        if kind in (bytes, bytearray):
            return [hashlib.sha256(value).hexdigest()]
        if kind in (list, tuple):
            return [kind.__name__, *value]
        if kind in (dict, types.MappingProxyType):
            return ["dict", *value.items()]
        if kind in (set, frozenset):
            return ["set", *sorted(map(self._of, value))]
        if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
            return [str(value.dtype), jax.random.key_data(value)]
        if isinstance(value, jax.Array) or (kind is np.ndarray and not value.dtype.hasobject):
            return [str(value.dtype), value.shape, np.asarray(value).tobytes()]
        if isinstance(value, types.ModuleType):
            module = self._module(value.__name__)
            return [module or {name: item for name, item in vars(value).items() if not name.startswith("__")}]
        if isinstance(value, types.CodeType):
            counts = value.co_argcount, value.co_kwonlyargcount, value.co_flags
            return [value.co_code, value.co_exceptiontable, value.co_consts, value.co_names, value.co_varnames, counts]
        if isinstance(value, type | types.FunctionType):
            return self._definition(value)
        if kind.__module__.startswith(_COMPILERS) and hasattr(value, "__wrapped__"):
            return [kind.__name__, value.__wrapped__]
        reducer = cloudpickle.Pickler.dispatch_table.get(kind)
        reduced = reducer(value) if reducer else value.__reduce_ex__(pickle.DEFAULT_PROTOCOL)
        if isinstance(reduced, str):  # the name of a global
            return [reduced, self._module(getattr(value, "__module__", None)), getattr(value, "__wrapped__", None)]
        return [list(part) if isinstance(part, Iterator) else part for part in reduced]

    def _definition(self, value: Any) -> list[Any]:
        """A class or a function. One that can be imported is known by its name and its module's code."""
        module = self._module(value.__module__)
        if module and "<" not in value.__qualname__:
            return [module, value.__qualname__, *_closure(value, named=True)]
        if isinstance(value, type):
            members = {name: member for name, member in vars(value).items() if name not in _BOOKKEEPING}
            return [value.__name__, value.__bases__, members]
        code = value.__code__
        if value.__doc__ and code.co_consts[:1] == (value.__doc__,):
            code = code.replace(co_consts=(None, *code.co_consts[1:]))
        names = [] if is_library(code.co_filename) else _global_names(code)
        used = {name: value.__globals__[name] for name in names if name in value.__globals__}
        return [code, value.__defaults__, value.__kwdefaults__, vars(value), used, *_closure(value)]

    def _module(self, name: str | None) -> str | None:
        """A module's name, with the fingerprint of its code unless it is a library. None if it cannot be imported."""
        if name is None:
            return None
        if name not in self._modules:
            top = name.partition(".")[0]
            file = getattr(sys.modules.get(name), "__file__", None)
            if top == "__main__" or not any(finder.find_spec(top, None) for finder in sys.meta_path):
                self.unimportable.add(name)
                self._modules[name] = None
            elif file and not is_library(file):
                self._modules[name] = name + sources.fingerprint(sources.module_files(name))
            else:
                self._modules[name] = name
        return self._modules[name]


def _closure(value: Any, named: bool = False) -> list[Any]:
    """What a function has closed over. A wrapper such as `jax.vmap`'s takes another's name, and is not that one."""
    if named and getattr(sys.modules.get(value.__module__), value.__qualname__, value) is value:
        return []
    return [cell.cell_contents for cell in getattr(value, "__closure__", None) or ()]


def _global_names(code: types.CodeType) -> list[str]:
    names = [step.argval for step in dis.get_instructions(code) if step.opname in _READS_A_GLOBAL]
    inner = [constant for constant in code.co_consts if isinstance(constant, types.CodeType)]
    return names + [name for nested in inner for name in _global_names(nested)]
