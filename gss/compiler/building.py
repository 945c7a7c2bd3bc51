"""Building C code with the machine's compiler, where there is one, and making it known to XLA."""

import ctypes
import functools
import hashlib
import os
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import jax

from gss.compiler import cache

_HEADER = Path(__file__).with_name("vectors.h")
# None of these changes a result by more than a rounding, or loses a NaN.
_FLAGS = ("-O2", "-march=native", "-ffp-contract=fast", "-fno-math-errno", "-fno-trapping-math", "-fopenmp-simd")
_SWITCHES = ("GSS_BENCH_KERNEL", "GSS_BENCH_NATIVE")  # the second is an older name, which keeps working
_failures: list[str] = []  # why a build has failed in this process


def is_possible() -> bool:
    """Whether JAX runs on a CPU, there is a compiler, and `GSS_BENCH_KERNEL=0` has not turned C code off."""
    return not _lack()


def obstacle() -> str | None:
    """Why C code cannot be built, or why some could not."""
    return _lack() or next(iter(_failures), None)


def _lack() -> str | None:
    if switch := next((switch for switch in _SWITCHES if os.environ.get(switch) == "0"), None):
        return f"{switch}=0 turns it off"
    if jax.default_backend() != "cpu":
        return "JAX does not run on a CPU"
    return None if shutil.which(_compiler()[0]) else f"there is no compiler `{_compiler()[0]}`; install one, or set CC"


def register(name: str, source: str, flags: Sequence[str] = ()) -> None:
    """Make the function `handler` of `source` XLA's target `name`. An equal library built earlier is reused."""
    command = [*_compiler(), *_FLAGS, *flags, "-shared", "-fPIC"]
    inputs = [source, _HEADER.read_text("utf-8"), command, _target_of(_compiler()), jax.__version__]
    kept = cache.folder() / "kernels" / f"{hashlib.sha256(repr(inputs).encode()).hexdigest()}.so"
    if (library := _load(kept)) is None:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            built, includes = Path(folder, kept.name), [f"-I{jax.ffi.include_dir()}", f"-I{_HEADER.parent}"]
            _run([*command, *includes, "-x", "c", "-", "-o", str(built), "-lm"], source)
            library = ctypes.CDLL(str(built))
            _keep(built, kept)
    jax.ffi.register_ffi_target(name, jax.ffi.pycapsule(library.handler), platform="cpu")


def _compiler() -> tuple[str, ...]:
    return tuple(shlex.split(os.environ.get("CC", ""))) or ("cc",)


@functools.cache
def _target_of(compiler: tuple[str, ...]) -> list[str]:
    """The compiler's own macros, which name its version and this processor's instructions: a cache may be shared."""
    return sorted(_run([*compiler, *_FLAGS, "-dM", "-E", "-x", "c", "-"], "").splitlines())


def _run(command: list[str], source: str) -> str:
    done = subprocess.run(command, input=source, capture_output=True, text=True, errors="replace")
    if done.returncode:
        errors = [line for line in done.stderr.splitlines() if "error" in line]
        _failures.append(f"{command[0]} failed: {errors[0] if errors else f'exit status {done.returncode}'}")
        raise RuntimeError(_failures[-1])
    return done.stdout


def _load(kept: Path) -> ctypes.CDLL | None:
    """None unless the file ends in its own checksum: loading a library that is cut short kills the process."""
    with suppress(OSError):
        content, size = kept.read_bytes(), hashlib.sha256().digest_size
        if hashlib.sha256(content[:-size]).digest() == content[-size:]:
            return ctypes.CDLL(str(kept))
    return None


def _keep(built: Path, kept: Path) -> None:
    """Whole or not at all, since other processes may be reading. Without a cache, each process builds its own."""
    with suppress(OSError):
        kept.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=kept.parent) as folder:
            content, copy = built.read_bytes(), Path(folder, kept.name)
            copy.write_bytes(content + hashlib.sha256(content).digest())
            copy.replace(kept)
