"""Times: the sections of `gss-bench speed`, and a yardstick for the large models. Keep the machine idle."""

import timeit
from collections.abc import Iterator

import numpy as np

from benchmarks.experiments.speed.sections import SECTIONS
from docs.measure.records import ITSELF, Figure
from examples import large_models

_CALLS, _REPEATS = 1000, 20


def section(name: str) -> Iterator[Figure]:
    """The command indents a figure that belongs to the one above, which becomes its subject."""
    subject = ""
    for title, value, unit in SECTIONS[name]():
        if not title.startswith(" "):
            subject = title
        yield Figure(subject, ITSELF if title == subject else title.strip(), value, unit)


def products() -> Iterator[Figure]:
    """NumPy's product of a vector with each model's largest matrix, at best."""
    for name, matrix in ("linear-system", large_models.DRIFT), ("network", large_models.LAYERS[1]):
        timer = timeit.Timer("matrix @ vector", globals={"matrix": matrix, "vector": np.ones(len(matrix))})
        seconds = min(timer.repeat(_REPEATS, _CALLS)) / _CALLS
        yield Figure(name, "product", seconds, "s")
