"""The shared libraries over which Julia and Python clash on Linux, since a process holds one of each name.

See PythonCall.jl's issues 437 (libstdc++), 612 and 682 (OpenSSL). This module never imports JAX.
"""

import ctypes
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from baselines.trees import julia_setup

_CPP = "libstdc++.so.6"
_FIRST_JULIA_WITH_OPENSSL, _ITS_OPENSSL = (1, 12), (3, 5)
_PROBE_SECONDS = 60


def preload() -> None:
    """Load Julia's libstdc++ if it is newer than the one that JAX would bring in first. The newer serves both."""
    found = julia_setup.usable()
    if sys.platform != "linux" or isinstance(found, str):
        return
    bundled = Path(found.executable).resolve().parents[1] / "lib" / "julia" / _CPP
    with suppress(OSError, subprocess.SubprocessError):
        if bundled.is_file() and _cpp_version(bundled) > _cpp_version(_default_cpp()):
            ctypes.CDLL(str(bundled), ctypes.RTLD_GLOBAL)


def foresee(installation: julia_setup.Installation) -> str | None:
    """The cause and the cure, if Julia will want a newer OpenSSL than Python has loaded."""
    import ssl

    if sys.platform != "linux" or "/libcrypto.so.3" not in Path("/proc/self/maps").read_text():
        return None
    julia, ours = version_of(installation.executable), ssl.OPENSSL_VERSION_INFO[:2]
    package = julia_setup.manifest_entry(installation, "OpenSSL_jll").get("version", "") if installation.project else ""
    if _numbers(julia) >= _FIRST_JULIA_WITH_OPENSSL and ours < _ITS_OPENSSL:
        return f"Julia {julia} needs OpenSSL {_dotted(_ITS_OPENSSL)}. {_openssl_cure()}"
    return f"The Julia project has OpenSSL_jll {package}. {_openssl_cure()}" if _numbers(package) > ours else None


def explain(error: str) -> str | None:
    """The cause and the cure, if Julia's `error` is one of these clashes."""
    if re.search(r"OPENSSL_[\d.]+' not found", error):
        return (
            f"Julia's packages need a newer OpenSSL. {_openssl_cure()} For a Julia from conda, set LD_PRELOAD to the "
            "libcrypto.so.3 and libssl.so.3 of its environment."
        )
    if re.search(r"(GLIBCXX|CXXABI)_[\d.]+' not found", error):
        return (
            f"Julia needs a newer libstdc++ than Python has loaded. Set LD_PRELOAD to the {_CPP} in the folder "
            "lib/julia of that Julia."
        )
    return None


def version_of(executable: str) -> str:
    """Such as "1.10.4"; empty for a Julia that does not run."""
    with suppress(OSError, subprocess.SubprocessError):
        printed = subprocess.check_output([executable, "--version"], text=True, timeout=_PROBE_SECONDS)
        return printed.strip().rpartition(" ")[2]
    return ""


def _openssl_cure() -> str:
    import ssl

    ours = _dotted(ssl.OPENSSL_VERSION_INFO[:2])
    return (
        f"This Python has loaded OpenSSL {ours}, and a process holds only one. Use Julia 1.10 or 1.11 with OpenSSL_jll "
        f"held to {ours}, as `gss-bench setup-julia` chooses when no variable names a Julia, or a Python with OpenSSL "
        f"{_dotted(_ITS_OPENSSL)}."
    )


def _default_cpp() -> Path:
    """Asked of another process, as a library cannot be unloaded."""
    code = f"import ctypes; ctypes.CDLL({_CPP!r}); print(open('/proc/self/maps').read())"
    maps = subprocess.check_output([sys.executable, "-I", "-S", "-c", code], text=True, timeout=_PROBE_SECONDS)
    return Path(re.findall(r"/.*/libstdc\+\+\S*", maps)[0])


def _cpp_version(library: Path) -> int:
    return max(map(int, re.findall(rb"GLIBCXX_3\.4\.(\d+)", library.read_bytes())), default=0)


def _numbers(version: str) -> tuple[int, ...]:
    """The major and the minor one."""
    return tuple(map(int, re.findall(r"\d+", version)[:2]))


def _dotted(numbers: tuple[int, ...]) -> str:
    return ".".join(map(str, numbers))
