import sys

import pytest

import gss
from gss.loading.references import resolve

SOURCE = """\
import gss

def walk(horizon=3):
    return gss.Domain(
        name="walk", initial=lambda key: [0.0], step=lambda s, a, xi: s + a, noise_dim=0,
        reward=lambda s, a, s_next: 1.0, actions=gss.Box([-1], [1]), horizon=horizon,
    )

def anything(**params):
    return walk(len(params))

def nothing():
    pass

def broken(size):
    return 1 / size

ready = walk()
"""


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    path = tmp_path / "mes études" / "my_walk.py"
    path.parent.mkdir()
    path.write_text(SOURCE)
    return path


def test_every_built_in_domain_has_its_name():
    assert gss.domains.names() == [
        *("rotating-ddi", "lunar-lander", "reacher", "windy-cliff", "storage", "swing", "max-call", "lost-sales"),
        *("supply-chain", "fixed-cost-inventory", "dual-sourcing", "puddle-world"),
        *("noisy-mountain-car", "hill-car", "mountain-car"),
    ]
    assert all(gss.domains.load(name).name == name for name in gss.domains.names() if name != "reacher")
    assert gss.domains.load(" Lunar_Lander").name == "lunar-lander"


def test_a_file_or_a_module_with_parameters(file, monkeypatch):
    assert gss.domains.load(f"{file}:walk", horizon=5).horizon == 5
    assert gss.domains.load(f"{file}:anything", name=1, b=2).horizon == 2
    assert gss.domains.load("gss.domains.rotating_ddi:rotating_ddi", alpha=1.5).best_known < 47
    assert resolve("my_walk.py:walk", file.parent)().horizon == 3
    monkeypatch.chdir(file.parent)
    assert gss.domains.load("my_walk.py:walk").horizon == 3


def test_an_edited_file_is_read_again(file):
    first = resolve(f"{file}:walk")
    assert resolve(f"{file}:walk") is first
    file.write_text("\ufeff" + SOURCE.replace("horizon=3", "horizon=4"), "utf-8", newline="\r\n")
    assert gss.domains.load(f"{file}:walk").horizon == 4


def test_a_file_imports_its_neighbours_and_hides_no_package(file):
    (file.parent / "walk_neighbour.py").write_text("STEPS = 7")
    named_as_ours = file.with_name("gss.py")
    named_as_ours.write_text("from walk_neighbour import STEPS\n" + SOURCE.replace("horizon=3", "horizon=STEPS"))
    assert gss.domains.load(f"{named_as_ours}:walk").horizon == 7
    assert sys.modules["gss"] is gss


@pytest.mark.parametrize(
    ("name", "params", "cause"),
    [
        ("lunar-landr", {}, "Did you mean 'lunar-lander'"),
        ("rotating-ddi", {"alfa": 1}, "Did you mean 'alpha'"),
        ("{}", {}, "file.py:function"),
        ("{}:wlk", {}, "Did you mean 'walk'"),
        ("{}:ready", {}, "is a Domain. Name a function"),
        ("{}:nothing", {}, "returns NoneType"),
        ("{}:broken", {}, "missing 1 required"),
        ("{}:broken", {"size": 0}, "ZeroDivisionError at .*my_walk.py:16"),
        ("{}:walk", {"horizon": 0}, "`horizon`"),
        ("absent.py:walk", {}, "Cannot read"),
        ("absent_module:walk", {}, "Cannot import"),
        ("builtins:dict", {}, "not a Python function"),
    ],
)
def test_a_bad_name_gets_its_cause(file, name, params, cause):
    with pytest.raises(gss.InputError, match=cause):
        gss.domains.load(name.format(file), **params)


@pytest.mark.parametrize(("text", "cause"), [("def walk(:", "SyntaxError"), ("\nraise SystemExit", "my_walk.py:2")])
def test_a_file_that_cannot_run_is_refused_every_time(file, text, cause):
    file.write_text(text)
    for _ in range(2):
        with pytest.raises(gss.InputError, match=cause):
            gss.domains.load(f"{file}:walk")
