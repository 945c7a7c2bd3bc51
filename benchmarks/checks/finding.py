"""One line of the output of `gss-bench check`."""

from typing import Literal, NamedTuple

import numpy as np


class Finding(NamedTuple):
    level: Literal["ok", "advice", "skip", "FAIL"]
    topic: str
    text: str


def vector(values: np.ndarray) -> str:
    return f"[{', '.join(f'{value:.6g}' for value in np.ravel(values))}]"
