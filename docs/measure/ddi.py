"""The rotating DDI's bound, and the returns of its controllers."""

from collections.abc import Iterator

import gss
from docs.measure.records import Figure, mean_of
from docs.measure.simulation import returns
from gss.domains.rotating_ddi import upper_bound

_ALPHAS, _EPISODES = (0.0, 0.3, 0.6, 0.9, 1.2, 1.5), 20_000


def measure() -> Iterator[Figure]:
    for alpha in _ALPHAS:
        domain = gss.domains.load("rotating-ddi", alpha=alpha)
        yield Figure(f"{alpha:g}", "upper bound", upper_bound(alpha))
        for name in ("riccati", "riccati-nominal", "lqr"):
            yield mean_of(f"{alpha:g}", name, returns(domain, domain.controllers[name], _EPISODES))
