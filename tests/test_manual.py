"""The manual's examples run, its suites are valid, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest

from benchmarks import cli
from benchmarks.suites import expansion, suite_file

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXTRAS = {'"gymnax/': "gymnax", '"rddl/': "pyRDDLGym_jax"}


def blocks(page):
    return re.findall(r"^```(python|toml|sh)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if any(kind != "sh" for kind, _ in blocks(page))], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path, monkeypatch, extra):
    monkeypatch.chdir(tmp_path)
    namespace, suites = {"__name__": "manual"}, []
    for language, code in blocks(page):
        for prefix, library in EXTRAS.items():
            if prefix in code and language != "sh":
                extra(library)
        if named := re.match(r"# (\S+\.(?:py|toml))\n", code):
            Path(named[1]).write_text(code, "utf-8")
        if language == "python":
            exec(compile(code, str(page), "exec"), namespace)
        elif language == "sh":
            for command in code.splitlines() if page.name == "tutorial.md" else ():
                with pytest.raises(SystemExit) as stop:
                    cli.main(shlex.split(command)[1:])
                assert stop.value.code == 0, command
        elif named:
            suites.append(named[1])
    for name in suites:
        assert expansion.make(*suite_file.read(name)).jobs
    if page.name == "tutorial.md":
        named = set(re.findall(r"results/[\w/.-]*\w", page.read_text("utf-8")))
        assert len(named) > 5 and all(any(Path().glob(f"{path}*")) for path in named)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
