"""Domain parameters on the command line: `--param name=value`, repeated."""

import tomllib
from typing import Annotated, Any

import typer

DomainName = Annotated[
    str, typer.Argument(help="A built-in domain, file.py:function, file.jl:function or module:function.")
]
Params = Annotated[
    list[str] | None,
    typer.Option("--param", metavar="NAME=VALUE", help="A parameter of the domain. Repeat it for each one."),
]


def parse(assignments: list[str] | None) -> dict[str, Any]:
    """Values are read as in a suite file (1.5, true, [1, 2], "text"); anything else is text as it stands."""
    from gss import InputError

    params = {}
    for assignment in assignments or []:
        name, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals or not name.isidentifier() or not text:
            raise InputError(f"Cannot read --param {assignment!r}. Write it as name=value, such as alpha=1.5.")
        if name in params:
            raise InputError(f"--param sets '{name}' twice. Keep one.")
        params[name] = _value(text)
    return params


def _value(text: str) -> Any:
    if text in ("True", "False"):
        return text == "True"
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        pass
    try:
        return float(text)  # TOML refuses .5 and 1.
    except ValueError:
        return text
