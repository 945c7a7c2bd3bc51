"""Whether float32 is enough for a domain's steps."""

import jax
import numpy as np

import gss
from benchmarks.checks.finding import Finding
from benchmarks.checks.reference import as_in_the_environment
from benchmarks.checks.sample import Sample
from gss.loading import precision

_STEPS = 64  # that are taken again in float64
_NOTABLE, _RUINOUS = 0.01, 0.1  # the typical error, as a share of a typical step
_SWITCH = 'jax.config.update("jax_enable_x64", True)'


def rounding(domain: gss.Domain, sample: Sample) -> Finding:
    """A step is lost where it is not much larger than the gap between neighbouring floats of the state."""
    if precision.is_double():
        return Finding("ok", "precision", "It runs in float64.")
    rows = np.linspace(0, sample.running.sum() - 1, _STEPS).astype(int)
    s, a, xi = (sample.of(name)[rows] for name in ("s", "a", "xi"))
    single = np.asarray(jax.jit(jax.vmap(domain.simulate))(s, a, xi), np.float64)
    try:
        with jax.enable_x64(True):
            double = as_in_the_environment(domain.simulate)(s, a, xi)
    except (TypeError, ValueError, jax.errors.JaxRuntimeError):
        return Finding("skip", "precision", "Its step holds types that do not mix with float64.")
    moved = np.abs(double - s)
    # A larger error than a few such gaps is a threshold that rounding decided, which loses nothing.
    errors = np.minimum(np.abs(single - double), 2 * np.spacing(np.abs(single).astype(np.float32)))
    shares = errors.sum(axis=0) / np.where(moved.any(axis=0), moved.sum(axis=0), np.inf)
    i = int(shares.argmax())
    if shares[i] < _NOTABLE:
        return Finding("ok", "precision", f"float32 rounds a step by at most {shares[i]:.1g} of its size.")
    return Finding(
        "FAIL" if shares[i] >= _RUINOUS else "advice",
        "precision",
        f"float32 loses {shares[i]:.0%} of a step in s[{i}], which is about {np.abs(s[:, i]).mean():.3g} and moves by "
        f"{moved[:, i].mean():.2g}. Measure it from a nearer origin, or put {_SWITCH} at the top of the domain's file.",
    )
