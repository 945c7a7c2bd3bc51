"""`gss-bench check`."""

import shutil
import textwrap

import typer

from benchmarks.commands.domain_flags import DomainName, Params, parse

_INDENT = 20


def command(domain: DomainName, param: Params = None) -> None:
    """Check a domain and that its compiled forms agree. Exits with 1 if a check fails; advice is no failure."""
    import gss
    from benchmarks import checks
    from gss.adapters.julia import failures

    width = max(shutil.get_terminal_size((1000, 0)).columns, 60)
    levels = []
    for level, topic, text in checks.check(gss.domains.load(domain, **parse(param))):
        levels.append(level)
        text = failures.explained(text) if level == "FAIL" else text
        lines = textwrap.wrap(text, width - _INDENT, break_long_words=False, break_on_hyphens=False)
        print(f"{level:<7}{topic}".ljust(_INDENT) + f"\n{'':{_INDENT}}".join(lines), flush=True)
    counts = [levels.count(level) for level in ("ok", "advice", "skip", "FAIL")]
    print("\n{} ok, {} with advice, {} skipped, {} failed.".format(*counts))
    if "FAIL" in levels:
        raise typer.Exit(1)
