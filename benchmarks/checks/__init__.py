"""What `gss-bench check` finds out about a domain."""

from collections.abc import Iterator

import gss
from benchmarks.checks import advice, behaviour, forms, precision, value
from benchmarks.checks.finding import Finding
from benchmarks.checks.sample import simulate


def check(domain: gss.Domain) -> Iterator[Finding]:
    """Findings, each as soon as it is known."""
    yield behaviour.shapes(domain)
    sample = simulate(domain)
    basics = [behaviour.starts(sample), behaviour.finiteness(sample)]
    yield from basics
    yield from forms.agreement(domain, sample)
    if any(finding.level == "FAIL" for finding in basics):
        yield Finding("skip", "advice", "It needs episodes that run. Mend the failures above first.")
        return
    yield precision.rounding(domain, sample)
    yield behaviour.guide(domain, sample)
    yield behaviour.noise(domain, sample)
    if domain.model is not None:
        yield behaviour.model(sample)
    if domain.value is not None:
        yield value.adjustment(domain, sample)
    yield advice.exploration(domain, sample)
    yield advice.overlap(domain, sample)
