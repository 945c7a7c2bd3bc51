"""Each ingredient that an ablation leaves out is there by default, and gone with the ablation. No race is compiled."""

import dataclasses
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import gss
from gss import anytime_planner
from gss.anytime import ingredients, lineup, useful_box
from gss.anytime.comparison import Gap
from gss.graph.kept import metric
from gss.mpc import elites

KEY = jax.random.key(0)
DOMAIN = gss.Domain(
    name="walk",
    initial=lambda key: jnp.zeros(2),
    step=lambda s, a, xi: s + a + 0.1 * xi,
    noise_dim=2,
    reward=lambda s, a, x: -((x[0] - 1) ** 2),
    actions=gss.Box([-1.0, -1.0], [1.0, 1.0]),
    horizon=8,
    guide=lambda s: -s,
)
NARROWED = dataclasses.replace(DOMAIN, actions=gss.Box([-0.1, -0.1], [0.1, 0.1]))


class Part:
    """Stands in for what would be compiled, and keeps its arguments."""

    def __init__(self, *arguments):
        self.arguments, self.calls = arguments, []
        self.timed = types.SimpleNamespace(start_episode=lambda: None, values=list)

    def start(self, seed):
        self.calls.append("start")

    def shift(self):
        self.calls.append("shift")


def uncompiled(*without, domain=DOMAIN):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lineup, "Iterating", Part)
        patch.setattr(lineup, "Unchanging", Part)
        patch.setattr(lineup, "GraphRunner", Part)
        patch.setattr(anytime_planner, "Comparison", Part)
        patch.setattr(useful_box, "narrowed", lambda *_: NARROWED)
        return gss.AnytimePlanner(domain, lookahead=4, without=without)


def candidate(planner, name):
    return planner._runners[name].arguments[1]


def sampled(planner):
    """Around a nominal sequence far from the guide's."""
    near = candidate(planner, "near")
    params = near.start().params
    kept = params.kept._replace(actions=(params.kept.actions + 50).at[..., elites.GUIDE].set(0.0))
    return jax.jit(lambda: near.update.sample(DOMAIN, params._replace(kept=kept), KEY))()


def shares_noise(planner):
    drawn = candidate(planner, "near").draw(DOMAIN, KEY, 4, 2, 10)
    return bool((drawn == drawn[..., :1]).all())


def has_many_scales(planner):
    sizes = np.abs(candidate(planner, "near").update.bank).max(axis=(0, 1))
    return np.quantile(sizes, 0.9) > 20 * np.quantile(sizes, 0.1)


def ignores_what_does_not_matter(planner):
    learn = planner._runners["graph"].arguments[0].learn_metric
    axes = jax.jit(lambda pair: learn(DOMAIN, KEY, metric.plain(DOMAIN), *pair)[0].axes)(
        jax.random.normal(KEY, (2, 64, 2))
    )
    return np.abs(axes[:, 1]).max() < 0.3 * np.abs(axes[:, 0]).max()


def keeps_its_memory(planner):
    planner._shift()
    return planner._runners["near"].calls == ["start", "shift"]


def starves_a_loser(planner):
    shares = planner._race._shares
    for _ in range(5):
        shares.observe("near", Gap(1.0, 0.1), 8)
    return shares.standings["near"].share < 0.1


def has_pulses(planner):
    """A pulse holds one height, where smooth noise never does."""
    bank = np.asarray(candidate(planner, "far").update.bank)
    return ((bank[0] == bank[1]) & (bank[0] != 0)).any()


LARGE = dataclasses.replace(DOMAIN, initial=lambda key: jnp.zeros(50), step=lambda s, a, xi: s + a[0], guide=None)
SIGNS = {
    "descent": lambda planner: "descent" in planner._runners,
    "pulses": has_pulses,
    "graph-backup": lambda planner: "graph" in planner._runners,
    "control-sequences": lambda planner: bool({"near", "far", "ilqg"} & set(planner._runners)),
    "far-sequence": lambda planner: "far" in planner._runners,
    "ilqg": lambda planner: "ilqg" in planner._runners,
    "learned-policy": lambda planner: hasattr(candidate(planner, "policy"), "learner"),
    "tracking": lambda planner: planner._comparison.arguments[0].tracked_steps > 0,
    "late-endings": lambda planner: planner._comparison.arguments[0].averts_late_endings,
    "own-value": lambda planner: planner._runners["graph"].arguments[1],
    "head-starts": lambda planner: bool(planner._race._shares.head_starts),
    "time-sharing": starves_a_loser,
    "useful-box": lambda planner: candidate(planner, "policy").learner.domain is NARROWED,
    "warm-start": keeps_its_memory,
    "learned-metric": ignores_what_does_not_matter,
    "adaptation": lambda planner: float(jnp.median(sampled(planner).offsets)) > 25,
    "plain-actions": lambda planner: bool((sampled(planner).feedback == 0).any()),
    "shared-noise": shares_noise,
    "several-scales": has_many_scales,
}


@pytest.mark.parametrize("name", ingredients.SWAPS)
def test_an_ingredient_shows_unless_it_is_left_out(name):
    domain = LARGE if name == "descent" else DOMAIN
    assert SIGNS[name](uncompiled(domain=domain))
    assert not SIGNS[name](uncompiled(name, domain=domain))


def test_a_large_state_costs_the_graph_its_favour_unless_the_actions_are_few():
    def race(domain):
        shares = uncompiled(domain=domain)._race._shares
        return max(shares.standings, key=lambda name: shares.standings[name].share), shares.head_starts

    few = dataclasses.replace(LARGE, actions=gss.Finite([[-1.0], [1.0]]))
    assert race(DOMAIN) == race(few) == ("graph", ["far"])
    favourite, head_starts = race(LARGE)
    assert favourite != "graph" and "near" in head_starts


def test_without_the_learned_policy_and_the_others_it_plays_the_guide():
    planner = gss.AnytimePlanner(DOMAIN, without=["learned-policy", "graph-backup", "control-sequences"])
    assert list(planner.least_seconds) == ["comparison"]
    for limit in ({"passes": 2}, {"seconds": 0.002}):
        np.testing.assert_allclose(planner.plan([0.5, -0.25], 8, **limit).action, [-0.5, 0.25])
