"""Keeping what XLA has compiled, under two keys.

The first is the program's text, less the names of its C kernels. A domain sits inside those, so after one of its
constants has changed, a planner's program is found again and only given the new names. The second key is an `identity`
from the caller, which finds the program before anything is traced.
"""

import contextlib
import copyreg
import functools
import hashlib
import os
import pickle
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jaxlib

from gss.compiler import building, cache, fallback, tiles

_SOURCES = Path(__file__).parents[1]
_FORMAT = 2  # of what is kept; a change makes all that is older unseen


class _Kept(NamedTuple):
    executable: bytes
    kernels: list[str]  # in the order in which the program first names them
    results: Any = None  # their structure
    obstacles: tuple[str, ...] = ()  # to running its rollouts in C


def compiled(jitted: Any, arguments: tuple[Any, ...], identity: str | None) -> Callable[..., Any]:
    """A jitted function, for arguments like these. An `identity` must cover all but them and our own sources."""
    structure = jax.tree.structure((arguments, {}))
    types = [str(jax.typeof(leaf)) for leaf in jax.tree.leaves(arguments)]
    settings = repr(sorted(jax.config.values.items()))
    by_identity = identity and _path(identity, types, cache.digest_of_sources(_SOURCES), settings)
    if by_identity and (kept := _recall(by_identity)) and (found := _load(kept, structure)):
        fallback.note(*kept.obstacles)
        return found

    with fallback.obstacles() as obstacles:
        lowered = jitted.lower(*arguments)
    text = lowered.as_text()
    if "callback" in text:  # Python's functions cannot be kept
        return lowered.compile()
    kernels = list(dict.fromkeys(building.NAME.findall(text)))
    by_text = _path(building.NAME.sub(lambda name: f"kernel{kernels.index(name[0])}", text))
    kept = _renamed(_recall(by_text), kernels)
    found = kept and _load(kept._replace(results=lowered.out_tree), structure)
    if not found:
        with _out_of_jaxs_cache():
            found = lowered.compile()
        kept = _serialised(found, kernels)
        _keep(by_text, kept)
    if by_identity and kept:
        _keep(by_identity, kept._replace(results=lowered.out_tree, obstacles=tuple(obstacles)))
    return found


def _serialised(executable: Any, kernels: list[str]) -> _Kept | None:
    """None unless each kernel's name stands in it as text, where it can be replaced."""
    with contextlib.suppress(Exception):  # experimental, and its errors differ between versions of JAX
        from jax.experimental.serialize_executable import serialize

        if (layout := _automatic_layout()) is not None:
            copyreg.pickle(type(layout), lambda _: (_automatic_layout, ()))
        content = serialize(executable)[0]
        if all(name.encode() in content for name in kernels):
            return _Kept(content, kernels)
    return None


def _automatic_layout() -> Any:
    """What newer JAX puts in an array's type. It is compared by identity, so a copy would make types that differ."""
    return getattr(jax.core.ShapedArray((), jax.numpy.float32), "layout", None)


def _renamed(kept: _Kept | None, kernels: list[str]) -> _Kept | None:
    """All names are as long, so replacing one moves nothing."""
    if kept is None:
        return None
    names = {old.encode(): new.encode() for old, new in zip(kept.kernels, kernels, strict=True)}
    pattern = re.compile(building.NAME.pattern.encode())
    return _Kept(pattern.sub(lambda old: names.get(old[0], old[0]), kept.executable), kernels)


def _load(kept: _Kept, arguments: Any) -> Callable[..., Any] | None:
    with contextlib.suppress(Exception):  # whatever is wrong with it, compiling again mends
        from jax.experimental.serialize_executable import deserialize_and_load

        if b"lapack_" in kept.executable:  # JAX loads LAPACK when it first lowers a call, and crashes without it
            jax.jit(jax.lax.linalg.cholesky).lower(jax.ShapeDtypeStruct((1, 1), "float32"))
        if all(map(building.load, kept.kernels)):
            return deserialize_and_load(kept.executable, arguments, kept.results, execution_devices=jax.devices()[:1])
    return None


def _keep(path: Path, kept: _Kept | None) -> None:
    if kept:
        cache.keep(path, pickle.dumps(kept))


def _recall(path: Path) -> _Kept | None:
    content = cache.recall(path)
    return None if content is None else pickle.loads(content)


@contextlib.contextmanager
def _out_of_jaxs_cache() -> Iterator[None]:
    """It would hold a second copy, and what comes back from it cannot be serialised again."""
    option = "jax_persistent_cache_min_compile_time_secs"
    before = getattr(jax.config, option)
    jax.config.update(option, float("inf"))
    try:
        yield
    finally:
        jax.config.update(option, before)


def _path(*key: object) -> Path:
    """XLA compiles for a processor and a number of cores, and a cache may be shared."""
    machine = _processor(), building.toolchain(), tiles.cores(), os.environ.get("XLA_FLAGS"), jaxlib.__version__
    return cache.folder() / "programs" / hashlib.sha256(repr((_FORMAT, key, machine)).encode()).hexdigest()


@functools.cache
def _processor() -> list[str]:
    with contextlib.suppress(OSError):
        return re.findall(r"^(?:model name|flags|Features).*", Path("/proc/cpuinfo").read_text(), re.M)[:2]
    return []
