"""The source files behind a planner or a domain, found by following imports, and their fingerprint."""

import ast
import functools
import hashlib
import importlib.util
import os
import re
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import gss
from benchmarks.results.digests import digest
from gss.compiler.cache import digest_of_sources

_OWN_ROOT = Path(gss.__file__).resolve().parent.parent
_OWN_PACKAGES = ("gss", "baselines", "benchmarks")
# These say what a domain, an agent or a run is, and decide nothing about how a planner plays.
_INTERFACE = re.compile(
    r"gss(\.(domains?(\..*)?|errors|spaces|loading(\..*)?|_validation))?|baselines\.agent|benchmarks"
)
_C_FILE = re.compile(r"(\w+/)?\w+\.[ch]")  # a module that names such a neighbour builds it
# include("a.jl") and include(joinpath(@__DIR__, "folder", "a.jl"))
_INCLUDE = re.compile(r'\binclude\(\s*(?:joinpath\(\s*(?:@__DIR__(?:\(\))?\s*,)?)?((?:\s*"[^"$]+"\s*,?)+)\s*\)')
_DOCUMENTED = (ast.Module, ast.ClassDef, ast.FunctionDef, ast.AsyncFunctionDef)


def named_file(text: str) -> str | None:
    """The path in "file.py:function", "file.jl:function" or "file.jl"."""
    match = re.fullmatch(r"([^\0\n]+\.(?:py|jl)):\w+|([^\0\n]+\.jl)", text)
    return match and (match[1] or match[2])


def strings(value: Any) -> Iterator[str]:
    """Every string in a JSON value, keys apart."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from strings(item)


def user_files(value: Any, folder: Path) -> list[Path]:
    """The files that the strings in `value` name, and the neighbours that those import or include."""
    found: list[Path] = []
    for name in filter(None, map(named_file, strings(value))):
        path = (folder / Path(os.path.expanduser(name))).resolve()
        found += _closure(path, path.parent, own=False) if path.is_file() else []
    return list(dict.fromkeys(found))


def module_files(module: str) -> list[Path]:
    """The file of an importable module, and those that it imports from beside its top package."""
    spec = importlib.util.find_spec(module)
    if not spec or not spec.origin or not spec.origin.endswith(".py"):
        return []
    path = Path(spec.origin).resolve()
    root = path.parents[module.count(".") + (path.name == "__init__.py")]
    return _closure(path, root, own=module.partition(".")[0] in _OWN_PACKAGES)


def fingerprint(files: Iterable[Path]) -> str:
    """Changes with the code in `files`, but not with their place, or with Python's comments, docstrings and layout."""
    return digest(sorted(_parsed(path.read_bytes(), path.suffix)[0] for path in files))


def own_fingerprint() -> str:
    """Changes with any byte of the built-in planners' sources."""
    return digest_of_sources(*(_OWN_ROOT / name for name in ("gss", "baselines", "benchmarks/planners")))


def _closure(start: Path, root: Path, own: bool) -> list[Path]:
    found = [start]
    for path in found:
        for name in _parsed(path.read_bytes(), path.suffix)[1]:
            is_file = path.suffix == ".jl" or name.startswith("./")
            candidates = [path.parent / name] if is_file else _candidates(name, path, root, own)
            found += [file for file in map(Path.resolve, candidates) if file.is_file() and file not in found]
    return found


def _candidates(name: str, importer: Path, root: Path, own: bool) -> list[Path]:
    """The files that importing `name` may run."""
    if own and name.count(".") == 1 and name.startswith("gss."):  # gss.Planner stands for the module that defines it
        name = getattr(getattr(gss, name[4:], None), "__module__", name)
    parts = name.lstrip(".").split(".")
    is_other_library = root.name.endswith("-packages") and not own and not importer.is_relative_to(root / parts[0])
    is_ours = parts[0] in _OWN_PACKAGES and (root == _OWN_ROOT or parts[0] == "gss")  # else a neighbour of that name
    if dots := len(name) - len(name.lstrip(".")):
        root = importer.joinpath(*[".."] * dots).resolve()
    elif is_ours != own or parts[0] in sys.stdlib_module_names or is_other_library:
        return []
    modules = [parts[:n] for n in range(1, len(parts) + 1) if not (own and _INTERFACE.fullmatch(".".join(parts[:n])))]
    stems = [root.joinpath(*module) for module in modules]
    return [file for stem in stems for file in (Path(f"{stem}.py"), stem / "__init__.py")]


@functools.lru_cache(maxsize=512)
def _parsed(content: bytes, suffix: str) -> tuple[str, list[str]]:
    """A file's fingerprint, and the names that it imports or includes."""
    if suffix == ".jl":
        text = content.decode(errors="replace").replace("\r\n", "\n")
        return digest(text), ["/".join(re.findall(r'"([^"]*)"', parts)) for parts in _INCLUDE.findall(text)]
    try:
        tree = ast.parse(content) if suffix == ".py" else None
    except (SyntaxError, ValueError):  # running the file reports that, with its line
        tree = None
    if tree is None:
        return hashlib.sha256(content).hexdigest(), []
    names = []
    for node in ast.walk(tree):
        if isinstance(node, _DOCUMENTED) and ast.get_docstring(node, clean=False) is not None:
            del node.body[0]
        elif isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = "." * node.level + (f"{node.module}." if node.module else "")
            names += [module + alias.name for alias in node.names]
        elif isinstance(node, ast.Constant) and isinstance(node.value, str) and _C_FILE.fullmatch(node.value):
            names.append(f"./{node.value}")
        elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name) and node.value.id == "gss":
            names.append(f"gss.{node.attr}")
    return digest(ast.unparse(tree)), list(dict.fromkeys(names))
