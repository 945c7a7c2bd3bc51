"""What each package may import."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
BARRED = {
    "gss": {"baselines", "benchmarks", "analysis"},
    "baselines": {"benchmarks", "analysis"},
    "benchmarks": set(),
    "analysis": {"gss", "baselines", "benchmarks", "jax"},
}


def imported(source):
    """The dotted name of all that `source` imports."""
    nodes = list(ast.walk(ast.parse(source)))
    names = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    return names | {f"{n.module}.{alias.name}" for n in nodes if isinstance(n, ast.ImportFrom) for alias in n.names}


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def private_uses(package, sources):
    """Private names of the other packages that `sources` import, and private attributes that they never set."""
    nodes = [node for source in sources for node in ast.walk(ast.parse(source))]
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef | ast.ClassDef)}
    own |= {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    own |= {node.attr for node in attributes if isinstance(node.ctx, ast.Store)}
    own |= {
        "_replace",
        "_asdict",
        "_fields",
        "_exit",
        "_address",
    }  # public in Python or MuJoCo, for all their underscores
    names = {name for source in sources for name in imported(source) if name.split(".")[0] in BARRED.keys() - {package}}
    uses = {name for name in names if any(map(is_private, name.split(".")))}
    return uses | {node.attr for node in attributes if is_private(node.attr) and node.attr not in own}


def sources_of(package):
    files = (ROOT / package).rglob("*.py")
    return {file.relative_to(ROOT / package).as_posix(): file.read_text("utf-8") for file in files}


@pytest.mark.parametrize("package", BARRED)
def test_packages_keep_to_their_layers_and_to_each_others_public_names(package):
    sources = sources_of(package).values()
    assert sources and not {name.split(".")[0] for source in sources for name in imported(source)} & BARRED[package]
    assert not private_uses(package, sources)


def test_a_use_of_a_private_name_would_be_seen():
    source = "from gss._validation import validate\nfrom baselines import _own\nplanner._settings, gss._aliases"
    assert private_uses("baselines", [source]) == {"gss._validation.validate", "_settings", "_aliases"}


def circle_in(sources):
    """Modules that import each other, be it inside a function or only for annotations; or None."""
    graph = {}
    for module, source in sources.items():
        names = {name if name in sources else name.rpartition(".")[0] for name in imported(source)}
        graph[module] = names & sources.keys() - {module}
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return error.args[1]
    return None


def test_no_modules_import_each_other():
    sources = {
        f"{package}/{file}".removesuffix(".py").removesuffix("/__init__").replace("/", "."): source
        for package in BARRED
        for file, source in sources_of(package).items()
    }
    assert circle_in(sources) is None


def test_a_circle_would_be_seen():
    sources = {"p.a": "from p import b", "p.b": "def f():\n    from p.c import g", "p.c": "import p.a"}
    assert set(circle_in(sources)) == set(sources)


def test_importing_starts_neither_julia_nor_mujoco():
    code = "import sys, gss, analysis, baselines.trees.widening, benchmarks.execution.runs\n"
    code += "print({'juliacall', 'mujoco'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
