import json

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest

mpl.use("Agg")


def _episodes(planner, returns, first_seed=0, params=None, **columns):
    """A planner's episodes as a run stores them. A return of None is a failed episode."""
    frame = pd.DataFrame({"undiscounted_return": np.array(returns, float)})
    defaults = {
        "domain": "cart",
        "params": json.dumps(params or {}),
        "planner": planner,
        "backend": "jax",
        "budget": 0.01,
        "seed": first_seed + frame.index,
        "status": np.where(frame["undiscounted_return"].isna(), "error", "ok"),
        "discounted_return": frame["undiscounted_return"] / 2,
        "decision_time_mean": columns.get("budget", 0.01) or 1e-5,
        "kind": planner,
        "hardware": "one machine",
        "domain_version": "d1",
        "planner_version": "p1",
        "current": True,
    }
    return frame.assign(**defaults | columns)


@pytest.fixture(scope="session")
def episodes():
    return _episodes


@pytest.fixture(scope="session")
def study():
    """A small run with a sweep, two budgets, fixed sizes, a hopeless controller, a failure and a missed budget."""
    rng = np.random.default_rng(0)
    parts = []
    for domain, params, best in (("ddi", {"alpha": 0.0}, 50.0), ("ddi", {"alpha": 1.5}, 46.0), ("lander", {}, 80.0)):
        where = {"domain": domain, "params": params, "best_known": best}
        for planner, backend, gap in (("gss", "jax", 1.0), ("dpw", "native", 4.0)):
            for budget, share in ((0.01, 1.0), (0.1, 0.5)):
                returns = best - gap * share + 0.2 * rng.normal(size=8)
                parts.append(_episodes(planner, returns, backend=backend, budget=budget, **where))
        parts.append(_episodes("random", rng.normal(size=8) - 1000, budget=None, **where))
    for label, time, mean in (("gss-small", 0.2, 77.0), ("gss-xs", 0.02, 75.0), ("gss-xl", 2.0, 78.0)):
        returns = mean + 0.2 * rng.normal(size=8)
        size = {"kind": "gss-paper", "options": json.dumps({"width": round(1000 * time)}), "decision_time_mean": time}
        parts.append(_episodes(label, returns, budget=None, **size, **where))
    frame = pd.concat(parts, ignore_index=True)
    hurried = (frame["domain"] == "lander") & (frame["budget"] == 0.01)
    frame.loc[hurried & (frame["planner"] == "dpw"), "decision_time_mean"] = 0.02
    frame.loc[hurried & (frame["planner"] == "gss") & (frame["seed"] == 3), "status"] = "timeout"
    return frame


@pytest.fixture
def figures():
    """Closes the figures that a test opens."""
    import matplotlib.pyplot as plt

    yield plt
    plt.close("all")
