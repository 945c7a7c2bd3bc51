"""The pages' generated blocks. Each stands between `<!-- data: NAME -->` and `<!-- end -->`."""

import re
from pathlib import Path

from docs.rebuild import (
    backends,
    competition,
    coverage,
    domains,
    graphs,
    harder,
    headline,
    paper,
    paper_budgets,
    results,
    speed,
)
from docs.rebuild.episodes import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
_SECTIONS = paper_budgets, headline, harder, competition, graphs, results, speed, paper, domains, backends, coverage
BLOCKS = {name: block for section in _SECTIONS for name, block in section.BLOCKS.items()}
BLOCK = re.compile(r"^<!-- data: (\S+) -->\n.*?^<!-- end -->$", re.DOTALL | re.MULTILINE)


def rebuilt(page: Path) -> str:
    """The page's text, with each block as the data has it."""
    text = page.read_text("utf-8")
    return BLOCK.sub(lambda found: f"<!-- data: {found[1]} -->\n{BLOCKS[found[1]]()}\n<!-- end -->", text)
