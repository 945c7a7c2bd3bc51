"""Building C code with the machine's compiler, where there is one, and making it known to XLA."""

import ctypes
import functools
import hashlib
import os
import re
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import jax

from gss.compiler import cache, fallback

_FOLDER = Path(__file__).with_name("c")
# A planner's fingerprint finds the files that it is built from by these names.
_SOURCES = "c/functions.c", "c/handler.h", "c/lanes.h", "c/loop.c", "c/step.h", "c/vectors.h"
# None of these changes a result by more than a rounding, or loses a NaN.
_FLAGS = ["-O2", "-march=native", "-ffp-contract=fast", "-fno-math-errno", "-fno-trapping-math"]
_FLAGS += ["-fopenmp-simd", "-fPIC", "-pipe"]
_SWITCHES = ("GSS_BENCH_KERNEL", "GSS_BENCH_NATIVE")  # the second is an older name, which keeps working
_NAME_DIGITS = 24  # of a hash: too many for two sources to share by chance
NAME = re.compile(rf"gss_kernel_[0-9a-f]{{{_NAME_DIGITS}}}")
_registered: set[str] = set()

_TRIAL = """
#include "handler.h"
XLA_FFI_Error *handler(XLA_FFI_CallFrame *frame) {
  if (!answered_version(frame)) *(int32_t *)((XLA_FFI_Buffer *)frame->rets.rets[0])->data = 24;
  return NULL;
}
"""


def obstacle() -> str | None:
    """Why no C code can run in this process, or None."""
    if switch := next((switch for switch in _SWITCHES if os.environ.get(switch) == "0"), None):
        return f"{switch}=0 turns it off"
    if jax.default_backend() != "cpu":
        return "JAX does not run on a CPU"
    return _fault_of(_compiler())


@functools.cache
def _fault_of(compiler: tuple[str, ...]) -> str | None:
    """XLA may refuse a handler only when it compiles or runs a call, and by then a planner could not do without."""
    if not shutil.which(compiler[0]):
        return f"there is no compiler `{compiler[0]}`; install one, or set CC"

    def try_out() -> None:
        call = jax.ffi.ffi_call(build(_TRIAL), jax.ShapeDtypeStruct((), "int32"))
        # Compiled ahead of time, so that it runs even while a planner is being traced.
        if jax.jit(call).lower().compile()().item() != 24:
            raise ArithmeticError("a trial gave a wrong result")

    with fallback.obstacles() as faults:
        fallback.attempt("C code", try_out, lambda: None, noted=True)
    return next(iter(faults), None)


def build(source: str, flags: Sequence[str] = (), linked_with: str | None = None) -> str:
    """Make the function `handler` known to XLA. An equal library built earlier is reused.

    Returns its name there. That follows from the source, so JAX's own cache can never pair a name with other code.
    `linked_with` is more source, which many libraries share, and which is compiled only once and without the `flags`.
    """
    name = f"gss_kernel_{_digest(source, flags, linked_with)}"
    if not load(name):
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            built, shared = Path(folder, f"{name}.so"), Path(folder, "shared.o")
            if linked_with:
                shared.write_bytes(_object(_digest(linked_with), linked_with))
            _compile(source, built, [*flags, "-shared", "-x", "none", *([str(shared)] if linked_with else []), "-lm"])
            _register(name, built)
            cache.keep(_kept(name), built.read_bytes())
    return name


@functools.cache
def _object(digest: str, source: str) -> bytes:
    kept = cache.folder() / "kernels" / f"{digest}.o"
    if (content := cache.recall(kept)) is None:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            _compile(source, Path(folder, kept.name), ["-c"])
            cache.keep(kept, content := Path(folder, kept.name).read_bytes())
    return content


def _compile(source: str, output: Path, flags: Sequence[str]) -> None:
    includes = [f"-I{jax.ffi.include_dir()}", f"-I{_FOLDER}"]
    _run([*_compiler(), *_FLAGS, *includes, "-o", str(output), "-x", "c", "-", *flags], source)


def toolchain() -> tuple[object, ...]:
    """All that a library depends on, besides its own source."""
    return cache.digest_of_sources(_FOLDER), _compiler(), _FLAGS, _target_of(_compiler()), jax.__version__


def _digest(*inputs: object) -> str:
    return hashlib.sha256(repr((inputs, toolchain())).encode()).hexdigest()[:_NAME_DIGITS]


def load(name: str) -> bool:
    """Make a library that was built earlier known to XLA, if it is still there."""
    # Its checksum is tested first, as loading a library that is cut short kills the process.
    if name not in _registered and cache.recall(_kept(name)) is not None:
        with suppress(OSError):
            _register(name, _kept(name))
    return name in _registered


def _kept(name: str) -> Path:
    return cache.folder() / "kernels" / f"{name}.so"


def _register(name: str, library: Path) -> None:
    _load_libmvec()
    jax.ffi.register_ffi_target(name, jax.ffi.pycapsule(ctypes.CDLL(str(library)).handler), platform="cpu")
    _registered.add(name)


@functools.cache
def _load_libmvec() -> None:
    """glibc's functions of whole registers, which step.h uses where it finds them."""
    with suppress(OSError):
        ctypes.CDLL("libmvec.so.1", ctypes.RTLD_GLOBAL)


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
        raise RuntimeError(f"{command[0]} failed: {errors[0] if errors else f'exit status {done.returncode}'}")
    return done.stdout
