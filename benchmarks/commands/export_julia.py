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
    from benchmarks import julia_policy
    from benchmarks.suites import loaded_domains
    from gss.compiler.printers.julia_source import julia_module
    from gss.loading import precision

    if out is not None and out.suffix != ".jl" and out.is_file() and out.stat().st_size:
        raise gss.InputError(f"{out} exists and is not a Julia file. Give --out a name that ends in .jl.")
    loaded = loaded_domains.load(domain, parse(param), Path.cwd())
    with precision.switched(loaded.doubles):
        source = julia_module(loaded.domain, gradients=True, origin=julia_policy.origin_of(loaded, parse(param)))
    if out is None:
        print(source, end="")
        return
    out.parent.mkdir(parents=True, exist_ok=True)
    out.write_text(source, encoding="utf-8")
    print(f"Wrote {out}. In Julia, `include` it to get the module Domain.")
