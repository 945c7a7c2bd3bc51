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
    from baselines.trees import julia_libraries, julia_setup
    from gss.adapters.julia import installation

    if (executable := julia_setup.any_executable()) is None:
        yield "Julia", "not found"
    else:
        yield "Julia", f"{installation.version_of(executable) or 'one that does not run'} at {executable}"
        if preloaded := julia_libraries.environment(executable).get("LD_PRELOAD"):
            yield "Julia libraries", f"workers that run Julia start with {preloaded}"
    if isinstance(julia := installation.look_up(), installation.Installation):
        julia_setup.fault_on_starting(julia, afresh=True)
    if isinstance(julia := julia_setup.usable(), str):
        yield "Julia packages", julia
        yield "Tree backend", '"auto" is "native", the embedded search'
    else:
        versions = ", ".join(map(" ".join, installation.package_versions(julia).items()))
        yield "Julia packages", f"{versions} in {julia.project}"
        yield "Tree backend", '"auto" is "julia", MCTS.jl'
    yield "GSSBench.jl", str(installation.PACKAGE)
