"""Letting each user's file import its own neighbours, whatever other folders or installed packages call theirs.

Python keeps one module for each name. So a user's modules get an `__import__` of their own, which looks in their folder
first. A neighbour keeps its name if that is free, and otherwise is loaded under an alias.
"""

import builtins
import functools
import hashlib
import importlib
import importlib.util
import re
import sys
import types
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from typing import Any


class UserEntry(str):
    """An entry of `sys.path` that a user's file brought. Workers are not sent it, as they load that file themselves."""


class Folder:
    """The imports of the files in one folder."""

    def __init__(self, path: Path) -> None:
        self._places = [str(path)]  # and those that its files add to `sys.path`
        self._suffix = hashlib.sha256(bytes(path)).hexdigest()[:12]
        self._aliases: dict[str, str] = {}
        self._path_before: list[str] | None = None
        self._importlib = types.ModuleType("importlib")
        vars(self._importlib).update(
            import_module=self._import_module, __getattr__=functools.partial(getattr, importlib)
        )
        self._builtins = vars(builtins) | {"__import__": self._import}
        if str(path) not in sys.path:
            sys.path.append(UserEntry(path))  # for pickles and child processes; last, so that it hides nothing

    @contextmanager
    def running(self, module: types.ModuleType) -> Iterator[None]:
        """While the code of one of its modules is run."""
        vars(module)["__builtins__"] = self._builtins
        outer, self._path_before = self._path_before, self._path_before or list(sys.path)
        try:
            yield
        finally:
            added, self._path_before = self._added(), outer
            self._places = list(dict.fromkeys([*self._places, *added]))
            sys.path[:] = [UserEntry(entry) if entry in added else entry for entry in sys.path]

    def _added(self) -> list[str]:
        known = sys.path if self._path_before is None else self._path_before
        return [entry for entry in sys.path if isinstance(entry, str) and entry not in known]

    def _import(self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0) -> Any:
        module = builtins.__import__(name if level else self._aliased(name), globals, locals, fromlist, level)
        return self._importlib if module is importlib else module

    def _import_module(self, name: str, package: str | None = None) -> types.ModuleType:
        if name.startswith("."):
            return importlib.import_module(name, package and self._aliased(package))
        builtins.__import__(alias := self._aliased(name))
        return sys.modules[alias]

    def _aliased(self, name: str) -> str:
        top, dot, rest = name.partition(".")
        if top not in self._aliases and (alias := self._claim(top)):
            self._aliases[top] = alias
        return self._aliases.get(top, top) + dot + rest

    def _claim(self, name: str) -> str | None:
        """The name under which the neighbour `name` is loaded; None if there is none, and nothing else by that name."""
        if not name or name == "gss" or name in sys.stdlib_module_names:
            return name
        own = PathFinder.find_spec(name, [*self._added(), *self._places])
        other = getattr(sys.modules[name], "__spec__", None) if name in sys.modules else importlib.util.find_spec(name)
        if own is None or _stands_for_a_library(own, other):
            return name if other else None
        free = _location(other) == _location(own) if other else name not in sys.modules
        alias = name if free else f"{name}_{self._suffix}"
        _FINDER.claims.setdefault(alias, (self, own.origin, list(own.submodule_search_locations or [])))
        if _FINDER not in sys.meta_path:
            sys.meta_path.insert(0, _FINDER)
        return alias


@functools.cache
def of(path: Path) -> Folder:
    """For a resolved `path`."""
    return Folder(path)


def _location(spec: ModuleSpec) -> list[Path]:
    return [
        Path(place).resolve() for place in ([spec.origin] if spec.origin else spec.submodule_search_locations or [])
    ]


def _stands_for_a_library(own: ModuleSpec, other: ModuleSpec | None) -> bool:
    """Whether the neighbour is only named after one: a plain folder, or a file such as brax.py that imports brax."""
    if other is None or not other.origin or other.name in _FINDER.claims:
        return False
    if not own.origin:
        return True
    if own.submodule_search_locations or not own.origin.endswith(".py"):
        return False
    return bool(re.search(rf"^\s*(import|from)\s+{own.name}\b".encode(), Path(own.origin).read_bytes(), re.MULTILINE))


class _Loader(SourceFileLoader):
    def __init__(self, name: str, path: str, folder: Folder) -> None:
        super().__init__(name, path)
        self._folder = folder

    def exec_module(self, module: types.ModuleType) -> None:
        with self._folder.running(module):
            super().exec_module(module)


class _Finder:
    """Finds the neighbours that have been claimed, and the modules inside them."""

    def __init__(self) -> None:
        self.claims: dict[str, tuple[Folder, str | None, list[str]]] = {}  # the file, and a package's folders

    def find_spec(self, name: str, path: Sequence[str] | None, target: Any = None) -> ModuleSpec | None:
        if (claim := self.claims.get(name.partition(".")[0])) is None:
            return None
        folder, origin, locations = claim
        if "." in name:
            spec = PathFinder.find_spec(name, path)
        elif origin:
            spec = importlib.util.spec_from_file_location(name, origin, submodule_search_locations=locations or None)
        else:
            spec = ModuleSpec(name, None, is_package=True)
            spec.submodule_search_locations = locations
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _Loader(name, spec.loader.path, folder)
        return spec


_FINDER = _Finder()
