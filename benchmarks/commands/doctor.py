"""`gss-bench doctor`."""

import importlib.metadata
from collections.abc import Iterator

from benchmarks.execution import machine

_EXTRAS = {"tune": ("optuna", "`gss-bench tune`"), "cluster": ("distributed", "`--scheduler`")}


def command() -> None:
    """Say what is installed, and how to get the rest. Downloads nothing."""
    for topic, text in (*_machine(), *_python(), *_julia()):
        print(f"{topic:<16}{text}")


def _machine() -> Iterator[tuple[str, str]]:
    import jax

    from gss.compiler import building, cache

    yield "Processor", machine.hardware()
    pinning = (
        "workers are pinned to them"
        if machine.CAN_PIN
        else "this system cannot pin workers, so only their threads are limited"
    )
    yield "Cores", f"{machine.core_limit()} may be used; {pinning}"
    try:
        devices = jax.devices()
    except RuntimeError as error:
        yield "JAX device", f"none ({error}). Check JAX_PLATFORMS and the GPU driver."
    else:
        advice = ' (for an NVIDIA GPU: pip install "jax[cuda12]")' if devices[0].platform == "cpu" else ""
        yield "JAX device", ", ".join(f"{device.platform}:{device.id}" for device in devices) + advice
        obstacle = building.obstacle()
        yield (
            "C kernel",
            f"not used, so planners in JAX are up to several times slower: {obstacle}" if obstacle else "works",
        )
    nowhere = "none, as there is no home folder. Name one in GSS_BENCH_CACHE"
    yield "Cache", nowhere if cache.folder() == cache.NOWHERE else str(cache.folder())


def _python() -> Iterator[tuple[str, str]]:
    yield "Packages", ", ".join(f"{name} {version}" for name, version in machine.versions().items())
    for extra, (package, purpose) in _EXTRAS.items():
        try:
            yield f"Extra: {extra}", f"{package} {importlib.metadata.version(package)}"
        except importlib.metadata.PackageNotFoundError:
            yield f"Extra: {extra}", f'missing. {purpose} needs it: in the checkout, pip install ".[{extra}]"'


def _julia() -> Iterator[tuple[str, str]]:
    import gss
    from baselines.trees import julia_libraries, julia_setup

    executable = julia_setup.any_executable()
    yield (
        "Julia",
        "not found"
        if executable is None
        else f"{julia_libraries.version_of(executable) or 'one that does not run'} at {executable}",
    )
    try:
        installation = julia_setup.find()
    except gss.InputError as error:
        yield "Julia packages", str(error)
        yield "Tree backend", '"auto" is "native", the embedded search'
    else:
        versions = ", ".join(map(" ".join, julia_setup.package_versions(installation).items()))
        yield "Julia packages", f"{versions} in {installation.project}"
        yield "Tree backend", '"auto" is "julia", MCTS.jl'
        if clash := julia_libraries.foresee(installation):
            yield "Julia libraries", clash
    yield "GSSBench.jl", str(julia_setup.PACKAGE)
