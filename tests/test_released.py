"""Whatever has been released keeps working. data/released.json lists it by release: add to it, and never take away."""

import functools
import importlib
import inspect
import json
from pathlib import Path

import pytest
import typer.main

import analysis
import gss
from benchmarks import cli
from benchmarks.planners import registry
from benchmarks.results import folder
from benchmarks.suites import schema

RELEASES = json.loads((Path(__file__).parent / "data" / "released.json").read_text("utf-8"))
GROWING = {"Plan", "Choice", "Trajectories"}  # records that are documented as read by name


def released(kind):
    """Each distinct (name, what was released under it), over all releases."""
    return list(dict.fromkeys(item for release in RELEASES.values() for item in release.get(kind, {}).items()))


def find(path):
    module, _, names = path.partition(":")
    return functools.reduce(getattr, names.split("."), importlib.import_module(module))


@pytest.mark.parametrize(("path", "call"), released("calls"))
def test_every_released_call_is_still_understood(path, call):
    """A signature is written as its names, with = after an optional one, and * before those given by keyword only."""
    found = find(path)
    if call is None:
        return
    signature = inspect.signature(found)
    signature = signature.replace(parameters=[p for p in signature.parameters.values() if p.name != "self"])
    words = call.split()
    first_keyword = next((i for i, word in enumerate(words) if word.startswith("*")), len(words))
    positional = [word.rstrip("=") for word in words[:first_keyword]]
    keywords = {word.rstrip("="): None for word in words[first_keyword:] if not word.startswith("*")}
    assert list(signature.parameters)[: len(positional)] == positional
    assert {word for word in words if word.startswith("*") and word != "*"} <= {
        str(parameter).partition(":")[0] for parameter in signature.parameters.values()
    }
    signature.bind(*positional, **keywords)
    signature.bind(
        *(name for name in positional if name in words), **{name: None for name in keywords if name in words}
    )


def test_every_name_is_still_in_the_module_that_defined_it():
    for path, home in released("homes"):
        assert find(f"{home}:{path.partition(':')[2]}") is find(path), path
    assert gss.tails.Rollout is gss.Rollout and gss.anytime.planner.AnytimePlanner is gss.AnytimePlanner


def test_records_still_unpack():
    for path, fields in released("fields"):
        now, then = find(path)._fields, tuple(fields.split())
        assert (now[: len(then)] if path.partition(":")[2] in GROWING else now) == then


def test_flags_options_suite_keys_and_controllers_are_still_there():
    commands = typer.main.get_command(cli.application()).commands
    lookups = {
        "flags": lambda name: [flag for p in commands[name].params for flag in (*p.opts, *p.secondary_opts)],
        "options": lambda name: registry.built_in(name).options.model_fields,
        "suite_keys": lambda name: getattr(schema, name).model_fields,
        "controllers": lambda name: gss.domains.load(name).controllers,
    }
    for kind, lookup in lookups.items():
        for name, words in released(kind):
            assert set(words.split()) <= set(lookup(name)), (kind, name)


def test_built_in_domains_take_their_parameters():
    for name, parameters in released("parameters"):
        with pytest.raises(gss.InputError) as refusal:
            gss.domains.load(name, no_such_parameter=0)
        assert all(parameter in str(refusal.value) for parameter in parameters.split()), name


def test_columns_keep_their_places(tmp_path):
    with folder.opened(tmp_path) as store:
        exported = list(store.frame())
    (tmp_path / "own.csv").write_text("planner,seed,return\nmine,0,1\n")
    found = {"episodes.csv": exported, "analysis.load": list(analysis.load(tmp_path / "own.csv"))}
    for table, names in released("columns"):
        assert found[table][: len(names.split())] == names.split()
