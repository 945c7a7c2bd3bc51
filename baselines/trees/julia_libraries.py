"""The shared libraries over which Julia and Python clash on Linux, since a process holds one of each name.

Python loads its own before any code of ours runs, so a process that is to hold Julia must start with the newer ones.
See PythonCall.jl's issues 437 (libstdc++), 612 and 682 (OpenSSL).
"""

import functools
import os
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from gss.adapters.julia import installation

_CPP, _CRYPTO, _SSL = "libstdc++.so.6", "libcrypto.so.3", "libssl.so.3"
# A library names each version whose symbols it has. With it come the others that must be of the same version.
_CLASHING = {_CPP: (rb"GLIBCXX_3\.4\.(\d+)", ()), _CRYPTO: (rb"OPENSSL_3\.(\d+)\.\d", (_SSL,))}
_OUT_OF_REACH = re.compile(r"[\s:]")  # LD_PRELOAD has no way to write these in a path
_WHERE = 'println(Sys.BINDIR); println(abspath(Libc.Libdl.dlpath("libjulia")))'


class Places(NamedTuple):
    binaries: Path
    libjulia: Path


def environment(executable: str) -> dict[str, str]:
    """The variables with which a Python must start, so that it can load this Julia."""
    newer = _newer_libraries(executable, tuple(installation.depots_of(executable))) if sys.platform == "linux" else []
    given = os.environ.get("LD_PRELOAD", "")
    return {"LD_PRELOAD": " ".join([given, *newer]).strip()} if newer else {}


@functools.cache
def _newer_libraries(executable: str, depots: tuple[Path, ...]) -> list[str]:
    """Than this process's. Julia has its own in lib/julia, a conda environment's in lib, and packages' in artifacts."""
    if (places := places_of(executable)) is None:
        return []
    root = places.binaries.parent
    folders = [
        root / "lib" / "julia",
        root / "lib",
        *(lib for depot in depots for lib in depot.glob("artifacts/*/lib")),
    ]
    newer: list[Path] = []
    for name, (pattern, companions) in _CLASHING.items():
        whole = [folder for folder in folders if all((folder / file).is_file() for file in (name, *companions))]
        versions = {
            folder: _version(folder / name, pattern) for folder in whole if not _OUT_OF_REACH.search(str(folder))
        }
        if versions and (ours := _default(name)):
            newest = max(versions, key=lambda folder: versions[folder])
            if versions[newest] > _version(ours, pattern):
                newer += [newest / file for file in (name, *companions)]
    return list(map(str, newer))


@functools.cache
def places_of(executable: str) -> Places | None:
    """Asked of Julia itself, since the executable may be a launcher, such as juliaup's. None if it does not run."""
    with suppress(OSError, subprocess.SubprocessError, TypeError):
        command = [executable, "--startup-file=no", "--compile=min", "-e", _WHERE]
        return Places(*map(Path, _output_of(command).splitlines()))
    return None


def explain(error: str) -> str | None:
    """The cause and the cure, if Julia's `error` is one of these clashes."""
    if re.search(r"OPENSSL_[\d.]+' not found", error):
        return f"Julia needs a newer OpenSSL than Python has loaded. Name its {_CRYPTO} and {_SSL} in LD_PRELOAD."
    if re.search(r"(GLIBCXX|CXXABI)_[\d.]+' not found", error):
        return f"Julia needs a newer libstdc++ than Python has loaded. Name its {_CPP} in LD_PRELOAD."
    return None


def _default(name: str) -> Path | None:
    """The library that Python takes for `name`. Asked of another process, as a library cannot be unloaded."""
    code = f"import ctypes, hashlib; ctypes.CDLL({name!r}); print(open('/proc/self/maps').read())"
    with suppress(OSError, subprocess.SubprocessError, IndexError):
        maps = _output_of([sys.executable, "-I", "-S", "-c", code])
        return Path(re.findall(rf"/.*/{re.escape(name)}\S*", maps)[0])
    return None


def _output_of(command: list[str]) -> str:
    return subprocess.check_output(command, stderr=subprocess.DEVNULL, text=True, timeout=installation.PROBE_SECONDS)


def _version(library: Path, pattern: bytes) -> int:
    return max(map(int, re.findall(pattern, library.read_bytes())), default=0)
