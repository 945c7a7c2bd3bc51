"""Runs printed Julia in a process of its own, to hold it against the JAX original. Needs no Julia packages."""

import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from baselines.trees.julia_setup import PACKAGE


class JuliaResult(NamedTuple):
    outputs: np.ndarray  # [count, size]
    allocated: int  # bytes, by all the calls
    type_stable: bool


def run_in_julia(
    executable: str, modules: Sequence[tuple[str, Mapping[str, Sequence[np.ndarray]]]]
) -> list[dict[str, JuliaResult]]:
    """Each module is its source, and for each of its functions the arguments [count, size] to call it on."""
    with tempfile.TemporaryDirectory() as name:
        folders = [Path(name) / str(i) for i in range(len(modules))]
        for folder, (source, calls) in zip(folders, modules, strict=True):
            folder.mkdir()
            (folder / "module.jl").write_text(source, encoding="utf-8")
            for function, arguments in calls.items():
                sizes = [len(arguments), *(argument.shape[1] for argument in arguments)]
                np.concatenate([sizes, np.hstack(arguments).ravel()]).tofile(folder / f"{function}.in")
        command = [executable, "--startup-file=no", str(PACKAGE / "scripts" / "evaluate.jl"), *map(str, folders)]
        process = subprocess.run(command, capture_output=True, text=True, errors="replace")
        if process.returncode:
            raise RuntimeError(f"Julia failed: {process.stderr.partition('Stacktrace')[0].strip()}")
        return [
            {function: _read(folder / f"{function}.out", len(arguments[0])) for function, arguments in calls.items()}
            for folder, (_, calls) in zip(folders, modules, strict=True)
        ]


def _read(path: Path, count: int) -> JuliaResult:
    numbers = np.fromfile(path)
    return JuliaResult(numbers[2:].reshape(count, -1), allocated=int(numbers[0]), type_stable=bool(numbers[1]))
