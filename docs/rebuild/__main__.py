"""Rebuild the manual's tables and figures from docs/data."""

import argparse
import sys
from pathlib import Path

import analysis
from docs.rebuild import episodes, figures, pages


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m docs.rebuild", description=__doc__)
    parser.add_argument("data", nargs="?", choices=episodes.names(), help="First replace this file of docs/data")
    parser.add_argument("runs", nargs="*", type=Path, help="with the episodes in these runs' folders.")
    arguments = parser.parse_args()
    if arguments.data and not arguments.runs:
        parser.error(f"name the runs' folders too, as in `{arguments.data} results/{arguments.data}`")
    if arguments.data:
        episodes.keep(arguments.data, arguments.runs)
    for page, text in {page: pages.rebuilt(page) for page in pages.PAGES}.items():
        page.write_text(text, "utf-8")
    figures.write(episodes.ROOT / "docs" / "figures")


try:
    main()
except analysis.InputError as error:
    sys.exit(str(error))
