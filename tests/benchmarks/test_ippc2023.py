"""The suite of the 2023 competition, against the returns that were published for doing nothing."""

import numpy as np
import pandas as pd
import pytest

import gss
from benchmarks.execution.episodes import Environment
from benchmarks.suites import suite_file
from benchmarks.suites.built_in import ippc2023

PUBLISHED = pd.read_csv(suite_file.BUILT_IN_FOLDER / "ippc2023.csv", index_col=["problem", "number"])
EPISODES = 20  # as were published


def test_it_has_every_published_instance():
    (entry,) = suite_file.read("ippc2023")[0].domains
    assert [(setting["problem"], setting["number"]) for setting in entry.settings()] == list(PUBLISHED.index)
    with pytest.raises(gss.InputError, match="Choose from HVAC, MarsRover"):
        ippc2023.instance("Hvac", 1)


@pytest.mark.parametrize("problem", ["HVAC", "Reservoir", "UAV"])
def test_doing_nothing_scores_what_was_published(problem, extra):
    extra("pyRDDLGym_jax")
    domain, published = ippc2023.instance(problem, 1), PUBLISHED.loc[problem, 1]
    environment, total = Environment(domain), 0.0
    for seed in range(EPISODES):
        state, _ = environment.start(seed)
        action = np.asarray(domain.controllers["noop"](state, domain.horizon))
        for step in range(domain.horizon):
            state, reward, ended = environment.step(state, action, seed, step)
            total += reward
            assert not ended
    assert total / EPISODES == pytest.approx(
        published.noop, rel=1e-4, abs=3 * published.noop_sd * (2 / EPISODES) ** 0.5
    )
    assert domain.best_known == published.best
