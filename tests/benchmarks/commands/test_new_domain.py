import tomllib

import pytest

import gss


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_domain_passes_its_checks_and_its_suite_is_sound_and_fair(command_line, tmp_path):
    assert command_line("new-domain", "cart")[0] == 0
    status, output, _ = command_line("check", "cart.py:cart")
    assert status == 0
    assert "0 with advice" in output
    assert command_line("run", "cart.toml", "--dry-run")[0] == 0
    planners = {entry["name"]: entry for entry in tomllib.loads((tmp_path / "cart.toml").read_text())["planners"]}
    assert {"gss-paper", "cem", "guide"} <= set(planners)
    assert planners["dpw"]["options"] == planners["vpw"]["options"] == {"auto_scale": True}


@pytest.mark.parametrize("name", ["my-cart", "Cart_2.py", "sub folder/véhicule"])
def test_names_as_people_write_them(command_line, tmp_path, name):
    assert command_line("new-domain", name)[0] == 0
    (suite,) = tmp_path.rglob("*.toml")
    reference = tomllib.loads(suite.read_text(encoding="utf-8"))["domains"][0]["name"]
    assert gss.domains.load(str(suite.parent / reference)).name == suite.stem


@pytest.mark.parametrize("name", ["", "2fast", "class", "jax", "a b", 'x"; import os; "'])
def test_a_name_that_is_not_one_is_refused(command_line, tmp_path, name):
    assert command_line("new-domain", name)[0] == 2
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("existing", ["cart.py", "cart.toml"])
def test_nothing_is_overwritten(command_line, tmp_path, existing):
    (tmp_path / existing).write_text("mine")
    status, _, errors = command_line("new-domain", "cart")
    assert status == 2
    assert existing in errors
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
