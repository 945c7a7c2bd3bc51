"""Numba as we use it, with machine code kept on disk so that only the first worker compiles."""

import functools
import hashlib
import sys
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any

import filelock
import numba

from gss.compiler import cache as kept

# Division by zero gives inf or NaN, as in JAX. Nothing allocates, so arrays need no reference counts.
# `contract` fuses multiplications with additions, as XLA does, and assumes nothing about NaN.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "fastmath": {"contract"}}

# For functions that only compiled code calls.
_INNER: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
inner: Any = numba.njit(**_OPTIONS, **_INNER)


def chosen_by_type(implementation: Callable[[Any], Callable[..., Any]]) -> Any:
    """A function for compiled code, which runs the `implementation` for the Numba type of its first argument."""

    def function(*arguments: Any) -> Any:
        raise TypeError("Only compiled code can call this function.")

    overload: Any = numba.extending.overload
    overload(function, jit_options=_OPTIONS | _INNER, strict=False)(lambda *types: _spread(implementation(types[0])))
    return function


def _spread(function: Callable[..., Any]) -> Callable[..., Any]:
    compiled = inner(function)
    return lambda *types: compiled(*types)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:20]


def cache_folder() -> Path:
    """Numba misses a change to a function that a cached one calls, so each version of the trees has its own."""
    sources = kept.digest_of_sources(Path(__file__).parents[1], Path(kept.__file__).parent)
    return kept.folder() / "numba" / _digest(f"{sources} {numba.__version__} {sys.version}".encode())


@functools.cache
def c_function(function: Callable[..., Any], *arguments: Any) -> Any:
    """A void C function with these argument types. It is kept for good, so its `address` stays valid."""
    return _compile(function, lambda cache: numba.cfunc(numba.void(*arguments), cache=cache, **_OPTIONS)(function))


@functools.cache
def entry_point(function: Callable[..., Any], *signature: Any) -> Any:
    """A function for Python to call on arguments of these types."""
    return _compile(function, lambda cache: numba.njit(signature, cache=cache, nogil=True, **_OPTIONS)(function))


def _compile(function: Callable[..., Any], build: Callable[[bool], Any]) -> Any:
    previous = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    try:
        folder = cache_folder()
        folder.mkdir(parents=True, exist_ok=True)
        numba.config.CACHE_DIR = str(folder)  # type: ignore[attr-defined]
        with filelock.FileLock(folder / f"{function.__module__}.lock", timeout=120):
            for path in _unchecked_files(folder, function):
                path.unlink()  # Numba would run damaged machine code, and never replaces a file that it cannot read
            built = build(True)
            for path in _unchecked_files(folder, function):
                kept.keep(path, path.read_bytes())  # a pickle ignores the checksum after it
            return built
    except Exception:  # a cache that is read-only or full only costs time; a real error comes again below
        return build(False)
    finally:
        numba.config.CACHE_DIR = previous  # type: ignore[attr-defined]


def _unchecked_files(folder: Path, function: Callable[..., Any]) -> list[Path]:
    """Numba's files for this function that have no valid checksum: those that are damaged, or that it just wrote."""
    module = Path(function.__code__.co_filename).stem
    name = function.__qualname__.replace("<locals>", "locals")
    return [path for path in folder.glob(f"*/{module}.{name}-*.nb[ic]") if kept.recall(path) is None]


def load_source(source: str) -> types.ModuleType:
    """Generated source as a module. The copy on disk only gives Numba a file to cache by; it is never run."""
    name = f"_gss_lowered_{_digest(source.encode())}"
    if name not in sys.modules:
        path = cache_folder() / f"{name}.py"
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("x", encoding="utf-8") as file:
                file.write(source)
        except OSError:
            pass  # it is there already, or there will be no caching
        module = sys.modules[name] = types.ModuleType(name)
        exec(compile(source, str(path), "exec"), vars(module))
    return sys.modules[name]
