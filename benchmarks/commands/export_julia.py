"""`gss-bench export-julia`."""

from pathlib import Path
from typing import Annotated

import typer

from benchmarks.commands.domain_flags import DomainName, Params, parse


def command(
    domain: DomainName,
    out: Annotated[Path | None, typer.Option(help="The .jl file to write. Without it, the module is printed.")] = None,
    param: Params = None,
) -> None:
    """Write a domain as a Julia module, `Domain`, that needs no packages."""
    import gss
    from gss.compiler.printers.julia_source import julia_module

    if out is not None and out.suffix != ".jl" and out.is_file() and out.stat().st_size:
        raise gss.InputError(f"{out} exists and is not a Julia file. Give --out a name that ends in .jl.")
    source = julia_module(gss.domains.load(domain, **parse(param)))
    if out is None:
        print(source, end="")
        return
    out.parent.mkdir(parents=True, exist_ok=True)
    out.write_text(source, encoding="utf-8")
    print(f"Wrote {out}. In Julia, `include` it to get the module Domain.")
