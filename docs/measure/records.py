"""The committed measurements in docs/data/measurements: a file for each, with a line for each figure."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import analysis
from analysis.files import write_atomically
from benchmarks.execution import machine

FOLDER = Path(__file__).parents[1] / "data" / "measurements"
ITSELF = "itself"  # the quantity of a figure whose subject says it all


class Figure(NamedTuple):
    subject: str
    quantity: str
    value: float
    unit: str = ""
    se: float = math.nan  # where the value is a mean of samples


def mean_of(subject: str, quantity: str, samples: np.ndarray) -> Figure:
    return Figure(subject, quantity, samples.mean(), se=stats.sem(samples))


def write(name: str, figures: Iterable[Figure]) -> None:
    """The earlier file stays until every figure has been measured."""
    frame = pd.DataFrame(list(figures)).assign(hardware=machine.hardware())
    write_atomically(FOLDER / f"{name}.csv", frame.to_csv(index=False, float_format="%.8g"))


class Measurement:
    """One file, read back. Its figures go by subject and quantity."""

    def __init__(self, name: str) -> None:
        self.name, path = name, FOLDER / f"{name}.csv"
        if not path.is_file():
            raise self._lacks("is missing")
        frame = pd.read_csv(path, dtype={"subject": str, "quantity": str, "unit": str}).fillna({"unit": ""})
        self.hardware = ", ".join(frame["hardware"].unique())
        self.figures = [Figure(*row) for row in frame[list(Figure._fields)].itertuples(index=False)]
        self.subjects = list(frame["subject"].unique())
        self.quantities = list(frame["quantity"].unique())

    def __getitem__(self, key: tuple[str, str]) -> Figure:
        found = [figure for figure in self.figures if (figure.subject, figure.quantity) == key]
        if len(found) != 1:
            raise self._lacks(f"has {len(found)} figures for {key}, and a table needs one")
        return found[0]

    def value(self, subject: str) -> float:
        return self[subject, ITSELF].value

    def _lacks(self, fault: str) -> analysis.InputError:
        return analysis.InputError(
            f"docs/data/measurements/{self.name}.csv {fault}. Run `python -m docs.measure {self.name}`."
        )
