import base64
import csv
import gc
import html.parser
import json
import re
import shutil
import subprocess
import sys

import pandas as pd
import pytest
from markdown_it import MarkdownIt

import analysis

LABELS = ["<b>", "a_b$", "=1+1", r"[x]|\input{y} *50%* & é--α"]


class Page(html.parser.HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(source)
        self.text = " ".join(" ".join(self.texts).split())

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def page(folder):
    return Page((folder / "report.html").read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def report(tmp_path_factory, study, episodes):
    folder = tmp_path_factory.mktemp("a run é")
    odd = [episodes(label, [76, 77, None], domain="lander", error="<script>boom") for label in LABELS]
    old = episodes("gss", [999], domain="lander", planner_version="p0", current=False)
    analysis.write_csv(pd.concat([study, *odd, old]), folder / "episodes.csv")
    (folder / "provenance.json").write_text(json.dumps({"hosts": [{"cpu": "<i>Zen</i>", "cores": [0, 1]}]}))
    (folder / "figures").mkdir()
    for name in ("overview-2.png", "mine.png"):
        (folder / "figures" / name).touch()
    assert analysis.write_report([folder], folder) == folder / "report.html"
    return folder


def test_the_page_opens_with_winners_and_needs_no_other_file(report):
    found = page(report)
    order = ["gss (jax) has the best mean return in 6 of 6 contests", "Return by domain", "Every result", "<i>Zen</i>"]
    places = [found.text.index(text) for text in order]
    assert places == sorted(places)
    assert all(link.startswith(("#", "data:")) for link in found.links)
    assert sum(link.startswith("data:image/png") for link in found.links) == 8


def test_the_page_shows_what_went_wrong(report):
    for text in ("5 of 156 episodes failed", "missed budget: took 2.00 budgets", "1 superseded episode", "timeout"):
        assert text in page(report).text


def test_figures_come_as_png_and_pdf_and_only_our_stale_ones_go(report):
    names = (
        "overview",
        "domains",
        "regret",
        "regret-by-parameter",
        "differences",
        "distributions",
        "time-used",
        "profiles",
    )
    expected = {f"{name}.{kind}" for name in names for kind in ("png", "pdf")}
    assert {path.name for path in (report / "figures").iterdir()} == expected | {"mine.png"}
    assert b"/Type3" not in (report / "figures" / "overview.pdf").read_bytes()


def test_the_summary_file_is_the_librarys_table(report):
    table = pd.read_csv(report / "summary.csv")
    assert table["mean"].tolist() == pytest.approx(analysis.summarize(analysis.load(report))["mean"].tolist())


@pytest.mark.parametrize("name", ["summary", "differences"])
def test_tables_flag_a_missed_budget_and_name_the_backend(report, name):
    for kind, flagged in (("md", "dpw (native)†"), ("tex", r"dpw (native)$^\dagger$"), ("csv", "missed budget")):
        text = (report / "tables" / f"{name}.{kind}").read_text(encoding="utf-8")
        assert flagged in text


def test_labels_stay_text(report):
    markdown = (report / "tables" / "summary.md").read_text(encoding="utf-8")
    for found in (page(report), Page(MarkdownIt().enable("table").render(markdown))):
        assert not found.tags & {"b", "i", "em", "script"}
        assert all(f"{label} (jax)" in found.text for label in LABELS)
    for path in report.rglob("*.csv"):
        with path.open(newline="", encoding="utf-8") as file:
            assert not any(cell.startswith("=") for row in csv.reader(file) for cell in row)
    latex = (report / "tables" / "summary.tex").read_text(encoding="utf-8")
    for escaped in (r"\textless{}b\textgreater{}", r"a\_b\$", r"{[}x{]}\textbar{}\textbackslash{}input\{y\}"):
        assert escaped in latex


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_tables_compile(report, tmp_path):
    odd = analysis.to_latex(pd.DataFrame({"冰 #": ["ą ő ǘ 🚀 ~^", '`"x"\n'], "value": [-1.5, None]}), "100%")
    tables = "".join(path.read_text(encoding="utf-8") for path in (report / "tables").glob("*.tex"))
    source = rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{tables}{odd}\end{{document}}"
    (tmp_path / "tables.tex").write_text(source, encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-draftmode", "tables.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout


def test_three_columns_are_enough(tmp_path):
    (tmp_path / "theirs.csv").write_text("planner,seed,return\na,0,1\nb,0,2\nb,1,3\n")
    analysis.write_report(tmp_path / "theirs.csv", tmp_path / "new" / "report")
    assert "b has the best mean return on unnamed domain, but not clearly" in page(tmp_path / "new" / "report").text


@pytest.mark.parametrize(
    ("change", "expected"), [({"status": "error"}, "2 of 2 episodes failed"), ({"current": False}, "2 superseded")]
)
def test_a_run_with_nothing_to_compare_still_gets_a_report(tmp_path, episodes, change, expected):
    analysis.write_csv(episodes("gss", [1, 2], **change), tmp_path / "episodes.csv")
    analysis.write_report([tmp_path], tmp_path)
    assert "There is no winner" in page(tmp_path).text
    assert expected in page(tmp_path).text


def test_bad_destinations_and_empty_sources_are_refused(tmp_path):
    source = tmp_path / "summary.csv"
    source.write_text("planner,seed,return\na,0,1\n")
    with pytest.raises(analysis.InputError, match="overwrite its own source"):
        analysis.write_report([source], tmp_path)
    with pytest.raises(analysis.InputError, match="Cannot write the report"):
        analysis.write_report([source], source)
    assert source.read_text() == "planner,seed,return\na,0,1\n"
    source.write_text("planner,seed,return\n")
    with pytest.raises(analysis.InputError, match="no episodes"):
        analysis.write_report([source], tmp_path / "out")
    assert gc.isenabled()


def test_imports_are_lazy_and_never_reach_the_rest_of_the_project():
    script = (
        "import sys, analysis; analysis.write_csv; analysis.load; print(*sys.modules);"
        "[getattr(analysis, name) for name in analysis.__all__]; print(*sys.modules)"
    )
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    early, late = (set(re.findall(r"(?<!\S)\w+", line)) for line in output.splitlines())
    assert not early & {"matplotlib", "seaborn", "scipy"}
    assert "seaborn" in late
    assert not late & {"jax", "gss", "baselines", "benchmarks"}


def bare_report(folder, monkeypatch, *tables):
    """A report without its figures, on a file for each table."""
    monkeypatch.setattr("analysis.figures.sheets.report_figures", lambda *_: [])
    for number, table in enumerate(tables):
        analysis.write_csv(table, folder / f"{number}.csv")
    analysis.write_report(sorted(folder.glob("*.csv")), folder / "report")
    return folder / "report"


def test_rows_that_name_no_processor_are_given_none(tmp_path, episodes, monkeypatch):
    foreign = pd.concat([episodes("theirs", [1, 2]), episodes("ours", [3], first_seed=3)]).drop(columns="hardware")
    folder = bare_report(tmp_path, monkeypatch, episodes("ours", [1, 2, 3]), foreign)
    assert "one machine (3 episodes); processor not stated (3 episodes)" in page(folder).text
    assert "No processor is stated for 3 episodes of theirs, ours" in page(folder).text
    summary = pd.read_csv(folder / "summary.csv", keep_default_na=False)
    assert summary["hardware"].tolist() == ["one machine | processor not stated", ""]


def test_latex_says_why_a_lead_with_a_small_p_is_too_close_to_call(tmp_path, episodes, monkeypatch):
    returns = {"best": [10, 11, 12, 13], "steady": [9, 10.01, 11, 11.99], "wild_&": [-30, 40, -20, 30]}
    folder = bare_report(tmp_path, monkeypatch, pd.concat(episodes(*pair) for pair in returns.items()))
    table, notes = (folder / "tables" / "winners.tex").read_text().split(r"\end{tabular}")
    assert "too close to call" in table and r"\textless{}0.001 & (1)" in table
    assert r"(1) not separated from wild\_\& (jax)." in notes


def test_the_main_figure_stands_between_the_verdict_and_the_first_table(report):
    source = (report / "report.html").read_text(encoding="utf-8")
    overview = base64.b64encode((report / "figures" / "overview.png").read_bytes()).decode()
    assert source.index("has the best mean return") < source.index(overview) < source.index("<table")
    assert source.count(overview) == 1


def test_the_page_says_each_thing_once_and_a_file_says_what_it_needs(tmp_path, episodes, monkeypatch):
    known = {"best_known": 50, "best_known_kind": "best-found"}
    parts = [episodes(f"p{i}", [i, i + 1, None, i + 3], **known) for i in range(12)]
    frame = pd.concat([*parts, episodes("guide", [-5, -5.1, -5, -5], budget=None, **known)])
    folder = bare_report(tmp_path, monkeypatch, frame.assign(adjusted_return=frame["undiscounted_return"]))
    for sentence in ("luck of the episode taken out", "the true regret may be larger", "largest budget or size"):
        assert page(folder).text.count(sentence) == 1
        assert sentence in (folder / "tables" / "gap-closed.md").read_text(encoding="utf-8")
    gaps = (folder / "report.html").read_text(encoding="utf-8").split('id="gap-closed"')[1].split("</details>")[0]
    headers = [re.findall(r"<th [^>]*>([^<]*)", head) for head in re.findall("<thead>.*", gaps)]
    assert all(header[0] == "Domain" and len(header) <= 8 for header in headers)
    assert {f"p{i} (jax)" for i in range(12)} <= {name for header in headers for name in header}


def test_a_dataframe_gives_the_report_of_its_file_and_may_stand_beside_one(tmp_path, study, episodes, monkeypatch):
    from_file, before = bare_report(tmp_path, monkeypatch, study), study.copy()
    analysis.write_report(study, tmp_path / "frame")
    assert (tmp_path / "frame" / "summary.csv").read_bytes() == (from_file / "summary.csv").read_bytes()
    pd.testing.assert_frame_equal(study, before)
    analysis.write_report([tmp_path / "0.csv", study, episodes("new", [1, 2])], tmp_path / "both")
    assert pd.read_csv(tmp_path / "both" / "summary.csv")["episodes"].sum() == len(study) + 2
    with pytest.raises(analysis.InputError, match="no episodes in DataFrame"):
        analysis.write_report(study[:0], tmp_path / "none")
