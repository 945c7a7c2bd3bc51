"""Measure again what docs/data/measurements holds. `python -m docs.rebuild` then writes it into the manual."""

import argparse
import functools
from collections.abc import Callable, Iterable

from benchmarks.experiments.speed.sections import SECTIONS
from docs.measure import coverage, ddi, lost_sales, reacher, records, speed, storage, windy_cliff

MEASUREMENTS: dict[str, Callable[[], Iterable[records.Figure]]] = {
    "coverage": coverage.measure,
    "ddi": ddi.measure,
    "lost-sales": lost_sales.measure,
    "reacher": reacher.measure,
    "storage": storage.measure,
    "windy-cliff": windy_cliff.measure,
    "speed-products": speed.products,
    **{
        f"speed-{name}": functools.partial(speed.section, name)
        for name in SECTIONS
        if name not in ("compilation", "steps")
    },
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m docs.measure", description=__doc__)
    parser.add_argument("names", nargs="+", choices=MEASUREMENTS, metavar="NAME", help="Some of: %(choices)s.")
    for name in parser.parse_args().names:
        records.write(name, MEASUREMENTS[name]())
        print(f"Wrote docs/data/measurements/{name}.csv", flush=True)


if __name__ == "__main__":
    main()
